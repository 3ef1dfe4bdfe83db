"""Rate a plan against the photosensitivity guidance. No rating says that a stimulus is safe."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from protocols.stimulus import Exposure, Stimulus

CAUTION = (
    "No stimulus is safe for everyone. These guidelines are for screens and room lighting, and "
    "most people who have a first seizure from flicker do not know that they are susceptible."
)


@dataclass(frozen=True)
class Rating:
    provocative: bool
    findings: tuple[str, ...]

    @property
    def label(self) -> str:
        if self.provocative:
            return "PROVOCATIVE: screen each participant for photosensitivity"
        return "outside the range known to provoke seizures"


def _depth(light: Exposure) -> float:
    total = light.bright_cd_m2 + light.dark_cd_m2
    return (light.bright_cd_m2 - light.dark_cd_m2) / total if total else 0.0


def _in_range(light: Exposure) -> bool:
    return 1 <= light.flashes_hz <= 65


def _in_worst_range(light: Exposure) -> bool:
    return 15 <= light.flashes_hz <= 25


def _patterned(light: Exposure) -> bool:
    return light.patterned


def _harding(light: Exposure) -> bool:
    change_cd_m2 = light.bright_cd_m2 - light.dark_cd_m2
    return change_cd_m2 >= 20 and light.flashes_hz >= 3 and light.solid_angle_sr >= 0.006


def _broadcast(light: Exposure) -> bool:
    if light.dark_cd_m2 < 160:
        flash = light.bright_cd_m2 - light.dark_cd_m2 >= 20
    else:
        flash = _depth(light) > 1 / 17
    return flash and light.flashes_hz > 3


def _lighting(light: Exposure) -> bool:
    per_cent_per_hz = 0.025 if light.flashes_hz < 90 else 0.08
    return not light.patterned and 100 * _depth(light) > per_cent_per_hz * light.flashes_hz


_CRITERIA: dict[Callable[[Exposure], bool], str] = {
    _in_range: "flicker at 1 to 65 Hz, the range that provokes seizures (Fisher 2005)",
    _in_worst_range: "flicker at 15 to 25 Hz, the worst part of that range",
    _patterned: "a changing pattern, which can provoke seizures by itself",
    _harding: "a possible hazard: 20 cd/m2, 3 Hz and 0.006 sr are all reached (Harding 2005)",
    _broadcast: "flashes stronger and faster than broadcasting allows (ITU-R BT.1702)",
    _lighting: "modulation above the low-risk line for lighting (IEEE 1789, unconfirmed)",
}


def rate(stimuli: Sequence[Stimulus]) -> Rating:
    exposures = [light for stimulus in stimuli if (light := stimulus.exposure())]
    counts = {criterion: sum(map(criterion, exposures)) for criterion in _CRITERIA}
    findings = tuple(
        f"{count} of {len(stimuli)} conditions: {_CRITERIA[criterion]}"
        for criterion, count in counts.items()
        if count
    )
    return Rating(any(counts[each] for each in (_in_range, _patterned, _harding)), findings)
