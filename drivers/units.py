"""The unit of a channel, as streams and files spell it."""

import math
import re

_MICROVOLTS = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}


def microvolts_per(unit: str) -> float | None:
    """None if this is no unit of voltage."""
    short = re.sub(r"[\s_-]", "", unit.casefold())
    for long, letter in (("micro", "u"), ("\u03bc", "u"), ("milli", "m"), ("nano", "n")):
        short = short.replace(long, letter)
    return _MICROVOLTS.get(re.sub("volts?$", "v", short))


def units_per_count(scaling_factor: str, integers: bool) -> float:
    """Some LSL programs, BrainAmp's among them, send raw counts with a `scaling_factor`.

    Streams of floats may carry the field although it has been applied.
    """
    try:
        factor = float(scaling_factor.replace(",", "."))
    except ValueError:
        return 1.0
    return factor if integers and 0 < factor < math.inf else 1.0
