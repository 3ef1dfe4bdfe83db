"""One channel of an Agilent or Keysight 33522A waveform generator.

The channel always waits in burst mode at the first point of an arbitrary waveform. That point is
code 0, the offset, so steady light and flicker need no change of function between them.
"""

from collections.abc import Iterable

import numpy as np

from drivers.led.waveform import FULL_CODE, FULL_SCALE_V, MEMORY_POINTS, Arb, Waveform
from drivers.scpi import Instrument

MODELS = ("33522A", "33522B")
HIGH_IMPEDANCE = 9.9e37
NAME_EXISTS = 786
# The generator's own limits lie this far outside ours, to leave room for its rounding.
LIMIT_MARGIN_V = 0.02
# Selected while the light is steady, at the least amplitude. It is never triggered.
REST = Arb(np.array([0, FULL_CODE, -FULL_CODE, 0, 0, 0, 0, 0], np.int16))


def reset(link: Instrument) -> None:
    """Switch both outputs off and end any modulation, sweep or coupling left by someone else."""
    # Every error would beep at the participant.
    link.send("*RST", "SYST:BEEP:STAT OFF", "FORM:BORD NORM")


def switch_output_off(link: Instrument, number: int) -> bool:
    """Whether the output reads back as off. Old errors in the queue do not get in the way."""
    return link.query(f"OUTP{number} OFF", f"OUTP{number}?") == "0"


def trigger(link: Instrument, channels: list["GeneratorChannel"]) -> None:
    # *TRG starts both channels together. No *OPC? follows: it would wait for the burst's end.
    link.send("*TRG" if len(channels) > 1 else f"TRIG{channels[0].number}")


class GeneratorChannel:
    def __init__(self, link: Instrument, number: int, max_v: float) -> None:
        self.number = number
        self.range_vpp = 0.0
        """The largest amplitude for which the attenuators are fixed; 0 until they are."""
        self.least_vpp = 0.0
        self._link = link
        self._max_v = max_v
        self._source = f"SOUR{number}:"
        self._stored: dict[str, int] = {}
        self._expected: dict[str, float | str] = {}

    def set_up(self) -> None:
        """Follows `reset`. Wipes the channel's memory, so the output must be off."""
        source, output = self._source, f"OUTP{self.number}"
        self._stored, self._expected, self.range_vpp = {}, {}, 0.0
        # Told of 50 ohm, the generator would give the load twice the volts. The assumed load can
        # change only while the limits are off.
        self._link.send(f"{source}VOLT:LIM:STAT OFF", f"{output}:LOAD INF", f"{source}DATA:VOL:CLE")
        self._expected |= {f"{output}?": 0, f"{output}:LOAD?": HIGH_IMPEDANCE}
        self._upload(REST)
        self._set(
            {
                f"{output}:POL": "NORM",
                f"{source}VOLT:UNIT": "VPP",
                f"{source}FUNC:ARB": REST.name,
                f"{source}FUNC": "ARB",
                f"{source}FUNC:ARB:ADV": "SRAT",
                f"{source}VOLT": "MIN",
                f"{source}VOLT:OFFS": 0,
                f"{source}VOLT:LIM:HIGH": _digits(min(self._max_v + LIMIT_MARGIN_V, FULL_SCALE_V)),
                f"{source}VOLT:LIM:LOW": -LIMIT_MARGIN_V,
                f"{source}VOLT:LIM:STAT": 1,
                # With the default source, bursts would repeat by themselves once they are on.
                f"TRIG{self.number}:SOUR": "BUS",
                f"{source}BURS:MODE": "TRIG",
                f"{source}BURS:NCYC": 1,
                f"{source}BURS:PHAS": 0,
                f"{source}BURS:STAT": 1,
            }
        )

    def has_room_for(self, arbs: Iterable[Arb]) -> bool:
        wanted = self._stored | {arb.name: arb.memory_points for arb in arbs}
        return sum(wanted.values()) <= MEMORY_POINTS

    def store(self, arb: Arb) -> None:
        if arb.name not in self._stored:
            self._upload(arb)
            self._stored[arb.name] = arb.memory_points

    def fix_range(self, largest_vpp: float) -> None:
        """Set the attenuators once, in the dark: their relays disturb the output."""
        source = self._source
        self.range_vpp = 0.0
        self.rest()
        self._link.send(
            f"{source}VOLT:RANG:AUTO ON",
            # As high as allowed, in case the range also depends on the offset.
            f"{source}VOLT:OFFS {_digits(self._max_v - largest_vpp / 2)}",
            f"{source}VOLT {_digits(largest_vpp)}",
        )
        self._set({f"{source}VOLT:RANG:AUTO": 0, f"{source}VOLT": "MIN", f"{source}VOLT:OFFS": 0})
        self.least_vpp = self._link.number(f"{source}VOLT? MIN")
        self.range_vpp = largest_vpp

    def rest(self) -> None:
        """End any flicker. The amplitude goes first: where ABORt leaves the level is unknown."""
        source = self._source
        self._set({f"{source}FUNC:ARB": REST.name}, f"{source}VOLT MIN", "ABOR")

    def set_level(self, volts: float) -> None:
        """Follows `rest`."""
        self._set({f"{self._source}VOLT:OFFS": _digits(volts)})

    def arm(self, waveform: Waveform) -> None:
        source = self._source
        self.store(waveform.arb)
        self._set(
            {
                # A waveform may bring its own rate, filter and levels, so they come after it.
                f"{source}FUNC:ARB": waveform.arb.name,
                f"{source}FUNC:ARB:FILT": "OFF",
                f"{source}FUNC:ARB:SRAT": waveform.rate_hz,
                f"{source}VOLT:OFFS": _digits(waveform.rest_v),
                f"{source}VOLT": _digits(waveform.span_v),
            },
            # The last amplitude with the new shape or offset could cross a limit.
            f"{source}VOLT MIN",
        )

    def switch_on(self) -> None:
        self._set({f"OUTP{self.number}": 1})

    def switch_off(self) -> bool:
        self._expected[f"OUTP{self.number}?"] = 0
        return switch_output_off(self._link, self.number)

    def verify(self) -> None:
        self._link.expect(self._expected)

    def _upload(self, arb: Arb) -> None:
        # The name exists if only the reply to an earlier upload was lost. It has the same content.
        self._link.upload(f"{self._source}DATA:ARB:DAC {arb.name},", arb.data, [NAME_EXISTS])

    def _set(self, settings: dict[str, float | str], *first: str) -> None:
        """Send the settings in order, read them back, and remember them for `verify`."""
        commands = [*first, *(f"{header} {_text(value)}" for header, value in settings.items())]
        wanted = {f"{header}?": value for header, value in settings.items() if value != "MIN"}
        if f"{self._source}VOLT MIN" in commands:
            self._expected.pop(f"{self._source}VOLT?", None)
        self._expected |= wanted
        self._link.expect(wanted, *commands)


def _digits(volts: float) -> float:
    """The generator resolves four digits."""
    return float(f"{round(volts, 6):.4g}")


def _text(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.12g}"
