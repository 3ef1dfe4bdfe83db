"""The protocol's options for sessions that steer themselves."""

from typing import Literal

from protocols.settings import Settings


class AdaptiveSettings(Settings):
    vary: str
    """The key whose listed values are the levels to choose from."""
    source: Literal["answers", "eeg"] = "answers"


class StoppingSettings(Settings):
    pass
