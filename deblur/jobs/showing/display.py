"""Any image, of any depth and with any axes, as a picture for the screen."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from PIL import Image

from deblur.restoration.levels import nominal_scale

Display = Callable[[np.ndarray], Image.Image]


def shown_plane(pixels: np.ndarray, axes: str) -> np.ndarray:
    """Rows, columns and 1, 3 or 4 samples: of a stack, the middle plane of the first time point and channel."""
    index = tuple(
        slice(None) if axis in "YXS" else length // 2 if axis in "ZQ" else 0
        for axis, length in zip(axes, pixels.shape, strict=True)
    )
    kept = [axis for axis in axes if axis in "YXS"]
    plane = np.atleast_3d(pixels[index].transpose([kept.index(axis) for axis in "YXS" if axis in kept]))
    return plane if plane.shape[2] in (3, 4) else plane[..., :1]


def thinned(plane: np.ndarray, side: int) -> np.ndarray:
    """A view of every nth pixel, so that a huge image is never copied."""
    step = -(-max(plane.shape[:2]) // side)
    return plane[::step, ::step]


def _fractions(plane: np.ndarray) -> np.ndarray:
    return np.asarray(plane / np.float64(nominal_scale(plane.dtype)))


def black_and_white(before: np.ndarray, after: np.ndarray) -> tuple[float, float]:
    """Black and white, the same for both. Only 8-bit data can be trusted to be ready for display."""
    if before.dtype == np.uint8:
        return 0.0, 1.0
    values = np.concatenate([_fractions(thinned(plane, 512)).ravel() for plane in (before, after)])
    values = values[np.isfinite(values)]
    for tail in (0.1, 0.0) if values.size else ():  # the second is for a few stars on a flat sky
        black, white = np.percentile(values, [tail, 100 - tail])
        if white > black:
            return black, white
    return 0.0, 1.0


def make_display(black: float, white: float) -> Display:
    def display(plane: np.ndarray) -> Image.Image:
        shown = np.clip(np.nan_to_num((_fractions(plane) - black) / (white - black)), 0, 1)
        if shown.shape[2] == 4:  # CMYK
            shown = (1 - shown[..., :3]) * (1 - shown[..., 3:])
        return Image.fromarray(np.rint(255 * shown).astype(np.uint8).repeat(3 // shown.shape[2], axis=2))

    return display
