"""The LED panels as one device: steady light, a flicker on a trigger, and a confirmed off."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Self

from drivers.clock import Clock
from drivers.led import generator, load
from drivers.led.settings import LedSettings, PanelSettings
from drivers.led.waveform import (
    MEMORY_POINTS,
    MIN_SPAN_V,
    Waveform,
    check_level,
    check_waveform,
    max_volts,
)
from drivers.limits import Limits
from drivers.scpi import Instrument, Log, SerialLine, SettingError
from protocols.errors import DeviceError, InputError
from protocols.settings import suggest

RELAY_S = 0.02
# A burst starts a little after its trigger, and ends as much later.
TAIL_S = 0.02
# Rounding must not make the largest amplitude miss the range that was fixed for it.
RANGE_SLACK = 1.001

Switches = Mapping[Instrument, list[Callable[[], bool]]]


@dataclass
class _Panel:
    settings: PanelSettings
    output: generator.GeneratorChannel
    sink: load.LoadChannel
    rest_v: float = 0.0
    loaded_vpp: list[float] = field(default_factory=list)


class Panels:
    """Opening checks both instruments' identity and leaves the light off. Panels go by name."""

    def __init__(
        self, settings: LedSettings, limits: Limits, clock: Clock, log: Log | None = None
    ) -> None:
        self._limits = limits
        self._clock = clock
        self._generator, self._load = _links(settings, log)
        self._panels = {
            panel.name: _Panel(
                panel,
                generator.GeneratorChannel(
                    self._generator, panel.generator_channel, max_volts(panel, limits)
                ),
                load.LoadChannel(self._load, panel, limits.max_current_a),
            )
            for panel in settings.panels
        }
        self._armed: dict[str, Waveform] = {}
        self._flicker_ends_s = -math.inf
        self._lit = self._trusted = self._closed = False
        try:
            if problems := _try_switches(self._switches(), attempts=1):
                raise DeviceError("\n".join(problems.values()))
            self._set_up()
            self.identities = {
                "generator": self._generator.identity,
                "load": self._load.identity,
                "load_modules": self._load.query("*RDT?"),
            }
        except BaseException:
            self._release()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def load(self, waveforms: Iterable[Mapping[str, Waveform]]) -> None:
        """Store every flicker to come. If memory has to be cleared, the light goes off."""
        wanted: dict[str, list[Waveform]] = {name: [] for name in self._panels}
        for flicker in waveforms:
            for name, waveform in flicker.items():
                self._check(name, waveform)
                wanted[name].append(waveform)
        for name, group in wanted.items():
            points = sum({w.arb.name: w.arb.memory_points for w in group}.values())
            if points > MEMORY_POINTS:
                raise InputError(
                    f"The flickers of panel {name!r} need {points:,} points together, but the "
                    f"generator holds {MEMORY_POINTS:,}. Use fewer conditions or shorter trials."
                )
        if not self._trusted or not all(
            self._panels[name].output.has_room_for(w.arb for w in group)
            for name, group in wanted.items()
        ):
            self._set_up()
        for name, group in wanted.items():
            self._panels[name].loaded_vpp = [waveform.span_v for waveform in group]
            for waveform in group:
                self._panels[name].output.store(waveform.arb)

    def hold(self, volts: Mapping[str, float], largest_vpp: float = 0) -> None:
        """Come to steady light; a panel not named goes to 0 V.

        The generator's range is fixed for `largest_vpp` and all that was loaded. If that needs a
        larger range than the present one, the light goes off for a moment.
        """
        for name, level_v in volts.items():
            panel = self._panel(name)
            check_level(level_v, panel.settings, self._limits, panel.sink.base_a)
        if not self._trusted:
            self._set_up()
        self.verify()
        with self._dark_if_wrong():
            self.stop()
            for name, panel in self._panels.items():
                self._fix_range(panel, largest_vpp)
                panel.rest_v = volts.get(name, 0.0)
                panel.output.set_level(panel.rest_v)
            if not self._lit:
                self._switch_on()
        self.verify()

    def arm(self, waveforms: Mapping[str, Waveform]) -> None:
        """Make ready for `fire`. The light does not move, unless `rest_v` is a new level."""
        if not self._lit:
            raise DeviceError("The panels are off. They must hold steady light before a flicker.")
        for name, waveform in waveforms.items():
            self._check(name, waveform)
            output = self._panels[name].output
            if waveform.span_v > output.range_vpp * RANGE_SLACK:
                raise InputError(
                    f"A flicker of {waveform.span_v:.4g} Vpp is beyond the {output.range_vpp:.4g} "
                    "Vpp for which the generator's range is fixed. Hold with a larger largest_vpp."
                )
            if not output.has_room_for([waveform.arb]):
                raise InputError("The generator's memory is full. Load the flickers beforehand.")
        self._await_flicker_end()
        self._armed = {}
        with self._dark_if_wrong():
            for name, waveform in waveforms.items():
                self._panels[name].rest_v = waveform.rest_v
                self._panels[name].output.arm(waveform)
        self._armed = dict(waveforms)

    def fire(self) -> float:
        """Start the armed flicker, which the generator ends by itself. Returns the clock time."""
        if not self._armed:
            raise DeviceError("No flicker is armed.")
        self._await_flicker_end()
        length_s = max(len(w.arb.codes) / w.rate_hz for w in self._armed.values())
        fired_s = self._clock.now()
        self._flicker_ends_s = fired_s + length_s + TAIL_S
        with self._dark_if_wrong():
            generator.trigger(self._generator, [self._panels[name].output for name in self._armed])
        return fired_s

    def stop(self) -> None:
        """End any flicker now. If the generator does not obey, the load ends it in darkness."""
        self._armed = {}
        try:
            for panel in self._panels.values():
                panel.output.rest()
        except DeviceError:
            if self._clock.now() < self._flicker_ends_s:
                self._lit = False
                _confirm_off({self._load: self._switches()[self._load]})
            raise
        self._flicker_ends_s = -math.inf

    def verify(self) -> None:
        """Read the error queues and the settings. If one is wrong, the light goes off."""
        with self._dark_if_wrong():
            for panel in self._panels.values():
                panel.sink.verify()
                panel.output.verify()

    def set_base_current(self, panel: str, current_a: float) -> None:
        """Program the load's own current, to which the generator's volts should add."""
        chosen = self._panel(panel)
        if not 0 <= current_a <= chosen.settings.current_range_a:
            raise InputError(f"A base current of {current_a:g} A is outside the load's range.")
        check_level(chosen.rest_v, chosen.settings, self._limits, current_a)
        with self._dark_if_wrong():
            self.stop()
            chosen.sink.set_base(current_a)

    def measure_current_a(self, panel: str) -> float:
        """The mean over about 10 ms, so for steady light only."""
        return self._panel(panel).sink.measure_current_a()

    def measure_voltage_v(self, panel: str) -> float:
        """Across the load. It needs 3 V to follow its programming input in full."""
        return self._panel(panel).sink.measure_voltage_v()

    def reconnect(self) -> None:
        """Open fresh links. Steady light stays if all settings held; otherwise it goes off."""
        self._generator.close()
        self._load.close()
        if self._trusted:
            with contextlib.suppress(SettingError):
                self.stop()
                self.verify()
                return
        self._set_up()

    def off(self) -> None:
        """Switch everything off and confirm it, or tell the operator what to do by hand."""
        self._lit, self._armed = False, {}
        _confirm_off(self._switches())

    def close(self) -> None:
        if not self._closed:
            try:
                self.off()
            finally:
                self._release()

    def _release(self) -> None:
        self._closed = True
        self._generator.close()
        self._load.close()

    def _set_up(self) -> None:
        self._trusted = False
        self.off()
        generator.reset(self._generator)
        for panel in self._panels.values():
            panel.rest_v = 0.0
            panel.output.set_up()
            panel.sink.set_up()
        self._trusted = True

    def _fix_range(self, panel: _Panel, largest_vpp: float) -> None:
        ceiling_v = max_volts(panel.settings, self._limits)
        largest_vpp = min(max(largest_vpp, MIN_SPAN_V, *panel.loaded_vpp), ceiling_v)
        if largest_vpp > panel.output.range_vpp:
            if self._lit:
                self.off()
            panel.output.fix_range(largest_vpp)
        if min(panel.loaded_vpp, default=math.inf) < panel.output.least_vpp:
            raise InputError(
                f"In its range for {panel.output.range_vpp:.4g} Vpp the generator cannot go below "
                f"{panel.output.least_vpp:.4g} Vpp, but a flicker needs {min(panel.loaded_vpp):.4g}"
                " Vpp. Put the smallest and the largest depths in separate protocols."
            )

    def _switch_on(self) -> None:
        for panel in self._panels.values():
            panel.output.switch_on()
        # The output relay may glitch as it closes. The load's input is still off.
        self._clock.sleep(RELAY_S)
        for panel in self._panels.values():
            panel.sink.switch_on()
        self._lit = True

    def _switches(self) -> Switches:
        return {
            self._generator: [panel.output.switch_off for panel in self._panels.values()],
            self._load: [panel.sink.switch_off for panel in self._panels.values()],
        }

    @contextlib.contextmanager
    def _dark_if_wrong(self) -> Iterator[None]:
        """A wrong setting can mean ten times the current, so it is never left shining."""
        try:
            yield
        except SettingError:
            self._trusted = False
            self.off()
            raise

    def _await_flicker_end(self) -> None:
        self._clock.sleep(max(0.0, self._flicker_ends_s - self._clock.now()))

    def _check(self, name: str, waveform: Waveform) -> None:
        panel = self._panel(name)
        check_waveform(waveform, panel.settings, self._limits)
        check_level(waveform.high_v, panel.settings, self._limits, panel.sink.base_a)

    def _panel(self, name: str) -> _Panel:
        if name not in self._panels:
            raise InputError(f"The rig has no panel {name!r}. {suggest(name, self._panels)}")
        return self._panels[name]


def switch_off(settings: LedSettings) -> None:
    """Switch the light off from fresh connections and confirm it. Nothing else is set."""
    source, sink = _links(settings, None)
    outputs = [panel.generator_channel for panel in settings.panels]
    inputs = [panel.load_channel for panel in settings.panels]
    with contextlib.closing(source), contextlib.closing(sink):
        _confirm_off(
            {
                source: [partial(generator.switch_output_off, source, n) for n in outputs],
                sink: [partial(load.switch_input_off, sink, n) for n in inputs],
            }
        )


def _links(settings: LedSettings, log: Log | None) -> tuple[Instrument, Instrument]:
    link = partial(
        Instrument, visa_library=settings.visa_library, timeout_s=settings.timeout_s, log=log
    )
    return (
        link("generator", settings.generator, generator.MODELS),
        link("load", settings.load, load.MODELS, line=SerialLine(settings.load_baud)),
    )


def _confirm_off(switches: Switches) -> None:
    if problems := _try_switches(switches, attempts=2):
        names = " and the ".join(link.name for link in problems)
        raise DeviceError(
            f"THE LIGHT MAY STILL BE ON. Switch off the {names} by hand, or the panels' power "
            "supply.\n" + "\n".join(problems.values())
        )


def _try_switches(switches: Switches, attempts: int) -> dict[Instrument, str]:
    """What went wrong with each instrument that is not confirmed off."""
    problems = dict.fromkeys(switches, "")
    interruption: BaseException | None = None
    # Each has its turn before any has a second, so that a dead one does not hold up the other.
    for link in [*switches] * attempts:
        if link not in problems:
            continue
        try:
            confirmed = [switch() for switch in switches[link]]
            problems[link] = f"The {link} does not read back as off."
            if all(confirmed):
                del problems[link]
        except DeviceError as error:
            problems[link] = str(error)
        except (KeyboardInterrupt, SystemExit) as error:
            problems[link] = f"Switching off the {link} was interrupted."
            interruption = error
    if interruption and not problems:
        raise interruption
    return problems
