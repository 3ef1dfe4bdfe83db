"""Key presses, from whichever keyboard or keypad."""

import typing
from dataclasses import dataclass


@dataclass(frozen=True)
class KeyPress:
    key: str
    """A lower-case character ("6" on the number pad too), "space", "return" or "escape"."""
    time_s: float


class Keys(typing.Protocol):
    def poll(self) -> list[KeyPress]:
        """The presses since the last call. Never blocks."""
