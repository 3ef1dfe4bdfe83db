"""The `--sim meter.*` keys."""

from typing import Literal

from pydantic import Field

from protocols.settings import Settings


class SimMeterSettings(Settings):
    model: Literal["T-10A", "LS-100", "LS-110", "PR-655", "PR-670"] | None = None
    """By default a T-10A faces LED panels and an LS-100 faces a display."""
    gain: float = Field(1.0, gt=0)
    """Reading over true light. Large values drive the meter over its range."""
    noise: float = Field(0.0003, ge=0, le=0.2)
    """Standard deviation of a reading, as a fraction of it."""
    unplug_after: int | None = Field(None, ge=0)
    """The meter falls silent after so many readings."""
    low_battery: bool = False
    multimeter: bool = False
    """Read the photodiode with a multimeter instead of the amplifier."""
    multimeter_v_per_lux: float = Field(0.002, gt=0)
