"""Any image, of any depth and with any axes, as a picture for the screen."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from PIL import Image, ImageChops

from deblur.restoration.prepare.levels import nominal_scale

Display = Callable[[np.ndarray], Image.Image]
Box = tuple[int, int, int, int]  # left, top, right and bottom
Level = float | np.ndarray  # one for all samples, or one for each

_BAND = 1 << 18  # pixels converted at a time
_CELLS = 8  # steps in which a spot moves by its own size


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
    return np.asarray(plane / np.result_type(plane, np.float32).type(nominal_scale(plane.dtype)))


def black_and_white(before: np.ndarray, after: np.ndarray) -> tuple[float, float]:
    """Black and white, the same for both. Only 8-bit data can be trusted to be ready for display."""
    if before.dtype == np.uint8:
        return 0.0, 1.0
    for side, tail in ((160, 0.1), (2048, 0.0)):  # the second is for a few stars on a flat sky
        samples = (_fractions(thinned(plane, side)) for plane in (before, after))
        finite = (each[np.isfinite(each)] for each in samples)
        if ends := [np.percentile(each, [tail, 100 - tail]).tolist() for each in finite if each.size]:
            # Rings below the input's black are to show, but not to turn a whole sky grey.
            black = max(min(low for low, _ in ends), ends[0][0] - 0.1 * (ends[0][1] - ends[0][0]))
            if spans := [high - black for _, high in ends if high > black]:
                # Restored stars and beads can be so bright that, at their white, the input would be black.
                return black, black + min(max(spans), 2 * min(spans))
    return 0.0, 1.0


def make_display(black: Level, white: Level) -> Display:
    is_plain = np.all(black == 0) and np.all(white == 1)

    def display(plane: np.ndarray) -> Image.Image:
        if not (is_plain and plane.dtype == np.uint8 and plane.shape[2] != 4):
            shown = np.fmin(np.fmax((_fractions(plane) - black) / (white - black), 0), 1)  # NaN is black
            if shown.shape[2] == 4:  # CMYK
                shown = (1 - shown[..., :3]) * (1 - shown[..., 3:])
            plane = np.rint(255 * shown).astype(np.uint8)
        return Image.fromarray(plane[..., 0] if plane.shape[2] == 1 else plane)

    return display


def shrunk(plane: np.ndarray, display: Display, side: int) -> Image.Image:
    """At most `side` long. Averaged, since thinning would fake sharpness, and by bands, so that nothing is copied."""
    height, width = plane.shape[:2]
    factor = -(-max(height, width) // side)
    if factor == 1:
        return display(plane)
    rows = factor * max(1, _BAND // (factor * width))
    whole = Image.new("L" if plane.shape[2] == 1 else "RGB", (-(-width // factor), -(-height // factor)))
    for top in range(0, height, rows):
        whole.paste(display(plane[top : top + rows]).reduce(factor), (0, top // factor))
    return whole


def telling_spot(before: Image.Image, after: Image.Image, shape: tuple[int, ...], side: int) -> Box:
    """The part of a frame that changed most or, if none did, has most detail. The pictures may be shrunk."""
    height, width = shape[:2]
    if max(height, width) <= side:
        return 0, 0, width, height
    grey = after.convert("L")
    change = ImageChops.difference(before.convert("L"), grey)
    if not change.getbbox():
        change = ImageChops.difference(ImageChops.offset(grey, 1, 1), grey)
    grid = [max(1, round(_CELLS * length / side)) for length in (width, height)]
    cells = np.asarray(change.convert("F").resize((grid[0], grid[1]), Image.Resampling.BOX))
    windows = np.lib.stride_tricks.sliding_window_view(cells, np.minimum(cells.shape, _CELLS).tolist())
    down, across = (np.hanning(length + 2)[1:-1] for length in windows.shape[2:])
    sums = windows @ across @ down  # the middle counts most, as a slider starts there
    row, column = divmod(int(sums.argmax()), sums.shape[1])
    top = max(0, min(row * height // grid[1], height - side))
    left = max(0, min(column * width // grid[0], width - side))
    return left, top, min(left + side, width), min(top + side, height)
