"""A frame's pixels without OpenGL, for the simulated display and for previews."""

import numpy as np

from drivers.screen.frames import (
    SHADE_ROWS,
    SHADE_STEPS,
    Box,
    DotLayer,
    Frame,
    Layer,
    Levels,
    Picture,
    origin_px,
)
from drivers.screen.settings import DisplaySettings


def render_view(frame: Frame, eye: int, size_px: tuple[int, int]) -> Levels:
    """The middle of the left (0) or right (1) eye's view, as [height, width]."""
    view = np.full(size_px[::-1], frame.background, np.uint8)
    for layer in frame.eyes[eye]:
        left, top = origin_px(size_px, layer.size_px)
        target = view[max(top, 0) : top + layer.size_px[1], max(left, 0) : left + layer.size_px[0]]
        source = _levels(layer, frame.background)[max(-top, 0) :, max(-left, 0) :]
        target[:] = source[: target.shape[0], : target.shape[1]]
    return view


def render_window(frame: Frame, settings: DisplaySettings) -> Levels:
    """The whole screen, as [height, width, 3]. Of a quad buffer, the left eye's."""
    view_px = settings.screen().view_px
    window = np.full((settings.height_px, settings.width_px, 3), frame.background, np.uint8)
    window[:, : view_px[0]] = render_view(frame, 0, view_px)[..., None]
    if settings.stereo == "side-by-side":
        window[:, -view_px[0] :] = render_view(frame, 1, view_px)[..., None]
    elif settings.stereo == "anaglyph":
        window[..., 1:] = render_view(frame, 1, view_px)[..., None]
    left, top = settings.patch_origin_px
    window[top : top + settings.patch_px, left : left + settings.patch_px] = frame.patch
    return window


def _levels(layer: Layer, background: int) -> Levels:
    if isinstance(layer, Picture):
        return layer.levels
    if isinstance(layer, Box):
        return np.full(layer.size_px[::-1], layer.level, np.uint8)
    return _dot_levels(layer, background)


def _dot_levels(dots: DotLayer, background: int) -> Levels:
    width, height = dots.size_px
    x, y, sign = dots.places.astype(np.float64).T[..., None, None]
    x = x + dots.shift_px
    columns = np.floor(x) + np.arange(dots.dot_px + 1)
    rows = y + np.arange(dots.dot_px)[:, None]
    covered = np.clip(np.minimum(columns + 1 - x, x + dots.dot_px - columns), 0, 1)
    shade = np.rint((1 + sign * covered) * SHADE_STEPS)
    row, column, step = (a.astype(np.intp) for a in np.broadcast_arrays(rows, columns, shade))
    seen = (row >= 0) & (row < height) & (column >= 0) & (column < width)
    levels = np.full((height, width), background, np.uint8)
    levels[row[seen], column[seen]] = dots.shades.levels[row[seen] % SHADE_ROWS, step[seen]]
    return levels
