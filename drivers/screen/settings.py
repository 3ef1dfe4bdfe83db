"""The [display] section of a rig file."""

from pydantic import Field

from protocols.settings import Settings
from protocols.stimulus import Screen, StereoMode


class DisplaySettings(Settings):
    width_px: int = Field(gt=0, le=16384)
    height_px: int = Field(gt=0, le=16384)
    width_cm: float = Field(gt=0)
    distance_cm: float = Field(gt=0)
    refresh_hz: float = Field(ge=20, le=1500)
    stereo: StereoMode = "none"
    calibration: str | None = None
    """Path of the calibration file, relative to the rig file."""

    def screen(self, measured_refresh_hz: float | None = None) -> Screen:
        refresh_hz = measured_refresh_hz or self.refresh_hz
        return Screen(
            self.width_px, self.height_px, self.width_cm, self.distance_cm, refresh_hz, self.stereo
        )
