"""A simulated N3300A with two N3302A modules, which sink the panels' currents."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from drivers.clock import Clock
from drivers.sim.led_settings import SimLoadSettings
from drivers.sim.scpi import Command, Reply, ScpiError, ScpiTwin
from protocols.stimulus import Floats

LOW_RANGE_A, HIGH_RANGE_A = 3.0, 30.0
STEPS_PER_RANGE = 60_000
FULL_SCALE_V = 10.0
MEASURING_S = 0.010
# Commands that only store a value: the header, the module's field, and how the value is read.
PLAIN: tuple[tuple[str, str, Callable[[Command], Reply]], ...] = (
    ("FUNCtion", "function", lambda c: c.word("CURRent", "VOLTage", "RESistance")),
    ("CURRent:MODE", "mode", lambda c: c.word("FIXed", "LIST")),
    ("TRANsient[:STATe]", "transient", Command.flag),
    ("INPut:SHORt[:STATe]", "short", Command.flag),
    ("CURRent:PROTection[:LEVel]", "trip_a", lambda c: c.number(0, HIGH_RANGE_A * 1.02)),
    ("CURRent:PROTection:DELay", "trip_delay_s", lambda c: c.number(0, 60)),
    ("CURRent:PROTection:STATe", "protected", Command.flag),
    ("SENSe:CURRent:RANGe", "sense_range_a", lambda c: _range_for(c.number(0, HIGH_RANGE_A))),
)


@dataclass
class Module:
    """The defaults are the reset state at its worst: the high range, unprotected, input on."""

    on: bool = True
    function: str = "CURR"
    mode: str = "FIX"
    transient: bool = False
    short: bool = False
    level_a: float = 0.0
    range_a: float = HIGH_RANGE_A
    sense_range_a: float = HIGH_RANGE_A
    protected: bool = False
    trip_a: float = HIGH_RANGE_A
    trip_delay_s: float = 0.0
    tripped: bool = False


@dataclass(frozen=True)
class Transfer:
    """From volts at the programming input to the current that the module tries to draw."""

    base_a: float = 0.0
    amps_per_v: float = 0.0

    def current_a(self, volts: Floats) -> Floats:
        return np.maximum(self.base_a + self.amps_per_v * volts, 0.0)


class SimulatedLoad(ScpiTwin):
    def __init__(
        self,
        clock: Clock,
        settings: SimLoadSettings,
        measure: Callable[[int, float, float], tuple[float, float]],
    ) -> None:
        """`measure` gives a channel's mean current and voltage between two times."""
        super().__init__(clock, f"Agilent Technologies,{settings.model},0,SIMULATED", settings)
        self.modules = [Module(on=False), Module(on=False)]
        self._settings = settings
        self._measure = measure
        self._selected = 1
        for header, name, read in PLAIN:
            self.on(header, partial(self._store, name, read), partial(self._recall, name))
        for header in ("CHANnel[:LOAD]", "INSTrument"):
            self.on(header, self._select, lambda c: str(self._selected))
        for header in ("INPut[:STATe]", "OUTPut[:STATe]"):
            self.on(header, partial(self._store, "on", Command.flag), lambda c: self._draws())
        self.on("*RDT", get=lambda c: "CHAN1:N3302A;CHAN2:N3302A")
        self.on("CURRent[:LEVel]", self._set_level, partial(self._recall, "level_a"))
        self.on("CURRent:RANGe", self._set_range, lambda c: self._range_a(self._module))
        self.on("INPut:PROTection:CLEar", partial(self._store, "tripped", lambda c: False))
        self.on("MEASure:CURRent[:DC]", get=self._measure_current)
        self.on("MEASure:VOLTage[:DC]", get=lambda c: round(self._reading(c)[1], 3))

    def reset(self) -> None:
        self.modules, self._selected = [Module(), Module()], 1

    def transfer(self, number: int) -> Transfer:
        module, errors = self.modules[number - 1], self._settings
        if not module.on or module.tripped:
            return Transfer()
        if module.short or module.function != "CURR":
            return Transfer(HIGH_RANGE_A)  # Only the supply then bounds the current.
        gain = 1 + errors.gain_error
        return Transfer(
            errors.offset_error_a + (module.level_a * gain if errors.summing else 0.0),
            self._range_a(module) / FULL_SCALE_V * gain * errors.input_gain,
        )

    def protect(self, number: int, peak_a: float) -> float:
        """Trip if this current is too much, at once whatever the delay. Returns what flows."""
        module = self.modules[number - 1]
        if module.protected and peak_a > module.trip_a:
            module.tripped = True
            return module.trip_a
        return peak_a

    @property
    def _module(self) -> Module:
        return self.modules[self._selected - 1]

    def _draws(self) -> bool:
        return self._module.on and not self._module.tripped

    def _range_a(self, module: Module) -> float:
        return self._settings.stuck_range_a or module.range_a

    def _store(self, name: str, read: Callable[[Command], Reply], command: Command) -> None:
        setattr(self._module, name, read(command))

    def _recall(self, name: str, command: Command) -> Reply:
        value: Reply = getattr(self._module, name)
        return value

    def _select(self, command: Command) -> None:
        if command.number() not in (1, 2):
            raise ScpiError(-222, "Data out of range; no module in that channel")
        self._selected = int(command.number())

    def _set_level(self, command: Command) -> None:
        """A level picks its own range: the low one where they overlap."""
        level_a = command.number(0, HIGH_RANGE_A)
        self._module.range_a = _range_for(level_a)
        self._module.level_a = _in_steps(level_a, self._module.range_a)

    def _set_range(self, command: Command) -> None:
        self._module.range_a = _range_for(command.number(0, HIGH_RANGE_A))
        self._module.level_a = min(self._module.level_a, self._module.range_a)

    def _reading(self, command: Command) -> tuple[float, float]:
        return self._measure(self._selected, command.now_s, command.now_s + MEASURING_S)

    def _measure_current(self, command: Command) -> float:
        current_a, range_a = self._reading(command)[0], self._module.sense_range_a
        return _in_steps(current_a, range_a) if current_a <= range_a * 1.02 else 9.9e37


def _range_for(current_a: float) -> float:
    return LOW_RANGE_A if current_a <= LOW_RANGE_A else HIGH_RANGE_A


def _in_steps(current_a: float, range_a: float) -> float:
    return round(current_a / range_a * STEPS_PER_RANGE) * range_a / STEPS_PER_RANGE
