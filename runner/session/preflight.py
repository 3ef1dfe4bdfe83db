"""Open the rig and check it. Every part is tried, so that one pass names all that is wrong."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from calibration.files import DisplayCalibration, LedCalibration
from drivers.amplifier import Amplifier
from drivers.led.panels import Panels
from drivers.lock import take_rig
from drivers.screen.display import Display
from drivers.screen.window import PsychopyDisplay
from drivers.signals import uninterrupted
from protocols.errors import DeviceError, InputError, SsvepError
from protocols.plan import Plan
from runner.engine.capture import RESERVE_BYTES
from runner.presenters.interface import Presenter
from runner.presenters.led import LedPresenter
from runner.presenters.screen import ScreenPresenter
from runner.recorder.link import Recorder
from runner.session import signal_checks
from runner.session.fit import plan_for
from runner.session.journal import finished_trials, read_journal
from runner.session.record import Check
from runner.session.setup import Setup

# For repeated trials, slow answers and long breaks.
DISK_MARGIN = 1.5
SAME_REFRESH = 0.0005

Source = TypeVar("Source", bound=Panels | Display)


@dataclass(frozen=True)
class Station:
    """A rig that has passed its preflight, with steady light on."""

    plan: Plan
    presenter: Presenter
    recorder: Recorder
    amplifier: Amplifier
    identities: dict[str, str]
    checks: list[Check]


@contextmanager
def open_station(
    setup: Setup, folder: Path, report: Callable[[Check], None], *, replay: bool = False
) -> Iterator[Station]:
    """However it is left, the outputs are off. A replay's calibration is another rig's."""
    with ExitStack() as stack:
        stack.enter_context(take_rig(setup.rig))
        recorder = Recorder(setup.rig.led if setup.protocol.device == "led" else None)
        stack.callback(recorder.close)
        stack.callback(setup.bench.close)
        yield _Preflight(setup, stack, report, replay).run(recorder, folder)


class _Preflight:
    def __init__(
        self, setup: Setup, stack: ExitStack, report: Callable[[Check], None], replay: bool
    ) -> None:
        self._setup = setup
        self._stack = stack
        self._report = report
        self._replay = replay
        self._checks: list[Check] = []
        self._errors: list[SsvepError] = []
        self._identities: dict[str, str] = {}
        self._plan = plan_for(setup.protocol, setup.source, setup.rig, setup.seed, setup.refresh_hz)

    def run(self, recorder: Recorder, folder: Path) -> Station:
        rig = self._setup.rig
        setup_light = self._panels if self._setup.protocol.device == "led" else self._display
        lit = (
            self._try(self._setup.protocol.device, setup_light)
            and self._try("calibration", self._calibration)
            and self._try("light", self._light)
        )
        self._try("keys and triggers", self._bench)
        if self._try("amplifier", self._stream):
            self._try("disk", lambda: self._disk(folder))
            if self._try("samples", lambda: self._read(flash=lit and rig.photodiode is not None)):
                self._try("channels", self._channels)
                if lit:
                    self._try("photodiode", self._photodiode)
        if self._errors:
            failures = [f"{c.name}: {c.text}" for c in self._checks if c.outcome == "failed"]
            bad_input = all(isinstance(error, InputError) for error in self._errors)
            kind = InputError if bad_input else SsvepError
            raise kind("\n  ".join(["The preflight failed, and nothing was recorded.", *failures]))
        self._amplifier.close()
        return Station(
            self._plan, self._presenter, recorder, self._amplifier, self._identities, self._checks
        )

    def _try(self, name: str, step: Callable[[], str | list[str]]) -> bool:
        """A step returns what it found, or a list of warnings."""
        try:
            found = step()
        except SsvepError as error:
            self._errors.append(error)
            self._note(Check(name=name, outcome="failed", text=str(error)))
            return False
        if isinstance(found, str):
            self._note(Check(name=name, outcome="ok", text=found))
        else:
            for warning in found:
                self._note(Check(name=name, outcome="warning", text=warning))
        return True

    def _note(self, check: Check) -> None:
        self._checks.append(check)
        self._report(check)

    def _panels(self) -> str:
        rig, bench = self._setup.rig, self._setup.bench
        assert rig.led is not None
        panels = self._keep(Panels(rig.led, rig.limits, bench.clock, bench.log_command))
        self._identities.update(panels.identities)
        return f"{panels.identities['generator']}; {panels.identities['load']}"

    def _display(self) -> str:
        setup, settings = self._setup, self._setup.rig.display
        assert settings is not None
        display = self._keep(setup.display or PsychopyDisplay(settings, setup.bench.clock))
        setup.bench.keyboards.append(display)
        measured_hz = display.measure_refresh_hz()
        if setup.refresh_hz is None:
            self._plan = plan_for(setup.protocol, setup.source, setup.rig, setup.seed, measured_hz)
        elif abs(measured_hz / setup.refresh_hz - 1) > SAME_REFRESH:
            raise DeviceError(
                f"The display runs at {measured_hz:.5g} Hz, but the session began at "
                f"{setup.refresh_hz:.5g} Hz. Set it as it was."
            )
        return f"{settings.width_px} x {settings.height_px} pixels at {measured_hz:.5g} Hz"

    def _keep(self, source: Source) -> Source:
        def off() -> None:
            with uninterrupted():
                source.close()

        self._stack.callback(off)
        self._source: Panels | Display = source
        return source

    def _calibration(self) -> str | list[str]:
        if self._replay:
            return "that of the stored session"
        warnings = self._setup.calibrations.check(self._setup.rig, self._plan, self._identities)
        calibration, rig = self._setup.calibrations.light, self._setup.rig
        if (
            isinstance(calibration, LedCalibration)
            and rig.led
            and not rig.simulation
            and rig.led.warm_up_s < calibration.warm_up_s
        ):
            warnings.append(
                f"The panels took {calibration.warm_up_s:.0f} s to warm up for the calibration, "
                f"but led.warm_up_s = {rig.led.warm_up_s:g}. Unless they are warm already, the "
                "first trials are a little too bright."
            )
        return warnings or "fits these instruments and every condition"

    def _light(self) -> str:
        source, calibration = self._source, self._setup.calibrations.light
        clock, settings = self._setup.bench.clock, self._setup.rig.display
        self._presenter: Presenter
        if isinstance(source, Panels):
            assert isinstance(calibration, LedCalibration)
            self._presenter = LedPresenter(source, calibration, clock, not self._replay)
        else:
            assert isinstance(calibration, DisplayCalibration) and settings is not None
            luminance_cd_m2 = np.array(calibration.luminance_cd_m2)
            self._presenter = ScreenPresenter(source, settings, luminance_cd_m2, clock)
        self._presenter.start(self._plan.stimuli)
        return self._presenter.rehearse(self._plan.stimuli)

    def _bench(self) -> str | list[str]:
        bench, protocol = self._setup.bench, self._setup.protocol
        bench.connect()
        if protocol.answer or protocol.trial.beep:
            bench.beeper()
        keys = bench.attended or bench.keyboards or bench.rig.keypad
        if protocol.answer and not keys:
            raise DeviceError(
                "The protocol asks for answers, but no key can be read. Run it from a terminal, "
                "or add a [keypad] to the rig file."
            )
        if not keys:
            return ["No stop key can be read without a terminal. Use Ctrl-C, or --console."]
        trigger = bench.rig.trigger
        return f"trigger box on {trigger.port}" if trigger else "no trigger box"

    def _stream(self) -> str:
        rig = self._setup.rig
        assert rig.amplifier is not None
        self._amplifier = Amplifier(rig.amplifier, self._setup.bench.clock)
        self._stack.callback(self._amplifier.close)
        self._identities["amplifier"] = self._amplifier.identity
        return signal_checks.layout(self._amplifier, rig, self._setup.protocol.analysis.channels)

    def _disk(self, folder: Path) -> str:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        free_bytes = min(shutil.disk_usage(existing).free, self._setup.disk_bytes("free_mb"))
        finished = finished_trials(read_journal(folder))
        done_s = sum(self._plan.trial_s(t) for t in self._plan.trials if t.number in finished)
        left_s = self._plan.duration_s - done_s
        sample_bytes = 9 + self._amplifier.value_bytes * len(self._amplifier.channel_names)
        planned_bytes = sample_bytes * self._amplifier.rate_hz * left_s
        needed_bytes = DISK_MARGIN * planned_bytes + RESERVE_BYTES
        text = f"{needed_bytes / 1e6:,.0f} MB needed, {free_bytes / 1e6:,.0f} MB free"
        if free_bytes < needed_bytes:
            raise SsvepError(f"{text} in {existing}. Free some space, or choose another --out.")
        return text

    def _read(self, flash: bool) -> str:
        clock = self._setup.bench.clock

        def show_flash() -> None:
            clock.sleep(signal_checks.READ_S / 2)
            self._flash_s = self._presenter.test_flash()

        self._samples = self._amplifier.read(signal_checks.READ_S, show_flash if flash else None)
        return signal_checks.rate(self._samples, self._amplifier)

    def _channels(self) -> str | list[str]:
        return signal_checks.channels(self._samples, self._amplifier, self._setup.rig)

    def _photodiode(self) -> str | list[str]:
        sensor = self._setup.rig.photodiode
        if sensor is None:
            return ["The rig has none, so the timing and the light of each trial stay unverified."]
        return signal_checks.flash(self._samples, self._amplifier, sensor.channel, self._flash_s)
