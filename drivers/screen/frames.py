"""A frame as the display gets it: raw 8-bit levels, with the calibration already applied.

Every layer is centred in one eye's view. Arrays have their top row first.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from protocols.paradigms.drawings import Places

Levels = NDArray[np.uint8]
WHITE = 255
SHADE_ROWS = 32
SHADE_STEPS = 255
"""From the mean to a whole white dot, and as many to a whole black one."""


@dataclass(frozen=True, eq=False)
class Picture:
    levels: Levels

    @property
    def size_px(self) -> tuple[int, int]:
        return self.levels.shape[1], self.levels.shape[0]


@dataclass(frozen=True)
class Box:
    size_px: tuple[int, int]
    level: int


@dataclass(frozen=True, eq=False)
class DotLayer:
    size_px: tuple[int, int]
    dot_px: int
    places: Places
    shift_px: float
    shades: Picture
    """The level of a pixel: across by how much of it a black or white dot covers, from -1 to 1,
    and down by its row in the field, which dithers it."""


Layer = Picture | Box | DotLayer


@dataclass(frozen=True, eq=False)
class Frame:
    background: int
    eyes: tuple[tuple[Layer, ...], tuple[Layer, ...]] = ((), ())
    """The left and right eye's layers, bottom first. Without stereo the left's are shown."""
    patch: int = 0
    number: int | None = None
    """Counted from 0 at a stimulus's onset. None outside a stimulus."""


def origin_px(view_px: tuple[int, int], size_px: tuple[int, int]) -> tuple[int, int]:
    """The left and top edge of something centred in a view."""
    return view_px[0] // 2 - size_px[0] // 2, view_px[1] // 2 - size_px[1] // 2
