"""The [led] section of a rig file."""

from pydantic import Field

from protocols.settings import Settings


class PanelSettings(Settings):
    name: str = "main"
    generator_channel: int = Field(1, ge=1, le=2)
    load_channel: int = Field(1, ge=1, le=6)
    current_range_a: float = Field(3.0, gt=0)


class LedSettings(Settings):
    generator: str
    """VISA resource of the 33522A."""
    load: str
    """VISA resource of the N3300A."""
    visa_library: str = "@py"
    timeout_s: float = Field(2.0, gt=0, le=30)
    calibration: str | None = None
    """Path of the calibration file, relative to the rig file."""
    panels: tuple[PanelSettings, ...] = Field((PanelSettings(),), min_length=1, max_length=2)
