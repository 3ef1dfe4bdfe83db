"""The analysis section of a protocol."""

from typing import Literal

from pydantic import Field

from protocols.settings import Settings

Paper = Literal["berumen-salazar", "derzsi", "miranda-de-sa", "wu", "zheng"]


class AnalysisSettings(Settings):
    window_s: tuple[float, float] | None = None
    """From the onset. By default the whole stimulus."""
    channels: tuple[str, ...] = ()
    """Those that the verdicts use. By default the occipital ones, or all if there are none."""
    harmonics: int = Field(2, ge=1, le=12)
    method: str = "default"
    """The detector of single trials."""
    segment_s: float | None = Field(None, gt=0)
    """Cut each window into epochs of this length, for protocols with few long trials."""
    mains_hz: float | None = Field(None, gt=0)
    """By default the rig's, or else the stronger of 50 and 60 Hz in the recording."""
    published: tuple[Paper, ...] = ()
