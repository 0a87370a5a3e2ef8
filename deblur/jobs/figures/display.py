"""Renders an image of any type and with any axes as an 8-bit picture, for previews, plots and the review page.

A plane here is an array of shape (rows, columns, samples), with 1 sample for grey, 3 for RGB or 4 for CMYK.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from PIL import Image, ImageChops

from deblur.jobs.figures.colours import cmyk_to_rgb
from deblur.restoration.prepare.levels import nominal_scale

Renderer = Callable[[np.ndarray], Image.Image]  # It turns a plane into an 8-bit grey or RGB picture.
Box = tuple[int, int, int, int]  # These are the left, top, right and bottom edges, in pixels.
Level = float | np.ndarray  # A black or white level is one number, or one for each sample.

_BAND_PIXELS = 1 << 18  # About this many pixels are rendered at a time, which bounds the memory.
_DARKEST_WHITE = 0.25  # A picture with a colour profile is stretched only if it is darker than this share of white.
_CELLS_PER_CROP = 8  # The search for a crop moves in steps of the crop's side divided by this.


def shown_plane(pixels: np.ndarray, axes: str) -> np.ndarray:
    """Return the plane that represents the image `pixels`, whose axes have the letters `axes`.

    For a stack, it is the middle plane of the first time point and channel. The letter S stands for colour samples, and
    Q for an axis of unknown meaning, which is treated like Z.
    """
    index = tuple(
        slice(None) if axis in "YXS" else length // 2 if axis in "ZQ" else 0
        for axis, length in zip(axes, pixels.shape, strict=True)
    )
    plane_axes = [axis for axis in axes if axis in "YXS"]
    plane = np.atleast_3d(pixels[index].transpose([plane_axes.index(axis) for axis in "YXS" if axis in plane_axes]))
    return plane if plane.shape[2] in (3, 4) else plane[..., :1]


def subsampled(plane: np.ndarray, side: int) -> np.ndarray:
    """Return a view of every nth row and column of `plane`, at most `side` pixels long, without copying it."""
    step = -(-max(plane.shape[:2]) // side)
    return plane[::step, ::step]


def _normalised(plane: np.ndarray) -> np.ndarray:
    """Return the values as floats on a scale where 1 is the type's nominal white: the largest integer, or 1."""
    return np.asarray(plane / np.result_type(plane, np.float32).type(nominal_scale(plane.dtype)))


def display_range(before: np.ndarray, after: np.ndarray, icc: bytes | None = None) -> tuple[float, float]:
    """Choose one black level and one white level with which to show the planes `before` and `after` restoration.

    8-bit data are taken to be ready for display. So are data with the colour profile `icc`, unless they are too dark to
    judge. Other data are stretched between their percentiles.

    Returns:
        Black and white, as fractions of the type's nominal white (the largest integer, or 1).
    """
    if before.dtype == np.uint8:
        return 0.0, 1.0
    black, white = _stretched_range(before, after)
    return (0.0, 1.0) if icc and _DARKEST_WHITE < white < 1 / _DARKEST_WHITE else (black, white)


def _stretched_range(before: np.ndarray, after: np.ndarray) -> tuple[float, float]:
    """Return black and white levels that span nearly all the values of both planes."""
    # The first pass cuts 0.1 % from each tail of a coarse sample. For a few stars on a flat sky that leaves no range,
    # so the second pass takes the extremes of a finer sample.
    for side, tail_percent in ((160, 0.1), (2048, 0.0)):
        samples = (_normalised(subsampled(plane, side)) for plane in (before, after))
        finite = (each[np.isfinite(each)] for each in samples)
        if ranges := [np.percentile(each, [tail_percent, 100 - tail_percent]).tolist() for each in finite if each.size]:
            # Ringing below the input's black should be visible, but must not turn a whole sky grey. So black lies at
            # most a tenth of the input's range below it.
            input_low, input_high = ranges[0]
            black = max(min(low for low, _ in ranges), input_low - 0.1 * (input_high - input_low))
            if spans := [high - black for _, high in ranges if high > black]:
                # Restored stars and beads can be so bright that the input would look black on their scale. So the
                # span is at most twice the smaller one.
                return black, black + min(max(spans), 2 * min(spans))
    return 0.0, 1.0


def make_renderer(black: Level, white: Level, icc: bytes | None = None) -> Renderer:
    """Return a function that renders a plane in 8 bits, mapping `black` to 0 and `white` to 255 linearly.

    Both levels are fractions of the type's nominal white. CMYK is converted to sRGB through the colour profile `icc`.
    Grey and RGB keep their colour space, so the file that holds them needs the profile too: see `profile_to_embed`.
    """
    is_full_range = np.all(black == 0) and np.all(white == 1)

    def render(plane: np.ndarray) -> Image.Image:
        """Stretch and clip `plane`, and convert CMYK to RGB. 8-bit grey or RGB at full range is used as it is."""
        if not (is_full_range and plane.dtype == np.uint8):
            shown = np.fmin(np.fmax((_normalised(plane) - black) / (white - black), 0), 1)  # NaN becomes black.
            plane = np.rint(255 * shown).astype(np.uint8)
        if plane.shape[2] == 4:
            return cmyk_to_rgb(plane, icc)
        return Image.fromarray(plane[..., 0] if plane.shape[2] == 1 else plane)

    return render


def downscaled(plane: np.ndarray, render: Renderer, side: int) -> Image.Image:
    """Render a plane at a reduced size.

    Blocks of pixels are averaged, because subsampling would make the picture look sharper than it is. The work is done
    in bands of rows, so that a huge plane is never copied whole.

    Args:
        plane: The pixels to show.
        render: The conversion to 8 bits.
        side: The greatest length of the result, in pixels.

    Returns:
        The picture, reduced by the smallest whole factor that makes it fit.
    """
    height, width = plane.shape[:2]
    factor = -(-max(height, width) // side)
    if factor == 1:
        return render(plane)
    band_rows = factor * max(1, _BAND_PIXELS // (factor * width))
    picture = Image.new("L" if plane.shape[2] == 1 else "RGB", (-(-width // factor), -(-height // factor)))
    for top in range(0, height, band_rows):
        picture.paste(render(plane[top : top + band_rows]).reduce(factor), (0, top // factor))
    return picture


def most_changed_region(before: Image.Image, after: Image.Image, shape: tuple[int, ...], side: int) -> Box:
    """Choose the crop to show at full size: where the restoration changed most, or else where there is most detail.

    Args:
        before: The rendered input, which may be downscaled.
        after: The rendered output, of the same size.
        shape: The frame's full shape, beginning with its height and width.
        side: The side of the square crop, in pixels of the frame.

    Returns:
        The crop's edges in the full-size frame. It is smaller than `side` only where the frame is.
    """
    height, width = shape[:2]
    if max(height, width) <= side:
        return 0, 0, width, height
    grey = after.convert("L")
    change = ImageChops.difference(before.convert("L"), grey)
    if not change.getbbox():  # Nothing changed, so the difference between diagonal neighbours measures detail instead.
        change = ImageChops.difference(ImageChops.offset(grey, 1, 1), grey)
    cell_columns, cell_rows = (max(1, round(_CELLS_PER_CROP * length / side)) for length in (width, height))
    cells = np.asarray(change.convert("F").resize((cell_columns, cell_rows), Image.Resampling.BOX))
    windows = np.lib.stride_tricks.sliding_window_view(cells, np.minimum(cells.shape, _CELLS_PER_CROP).tolist())
    # A Hann window weights the middle of a crop most, because the page's before-and-after slider starts there.
    row_weights, column_weights = (np.hanning(length + 2)[1:-1] for length in windows.shape[2:])
    scores = windows @ column_weights @ row_weights
    row, column = divmod(int(scores.argmax()), scores.shape[1])
    top = max(0, min(row * height // cell_rows, height - side))
    left = max(0, min(column * width // cell_columns, width - side))
    return left, top, min(left + side, width), min(top + side, height)
