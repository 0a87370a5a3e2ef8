"""Chooses the window of an image from which the blur is estimated.

An edge shows the blur only across itself, so a good window has strong edges in every direction. The window chosen
maximises the determinant of the structure tensor, Σ∇f∇fᵀ over the window, where ∇f is the image's gradient. Clipped
highlights do not follow the convolution model, so they are left out of that sum.
"""

import math
from functools import partial

import numpy as np

from deblur.estimate.blind.grey_image import GreyImage
from deblur.estimate.scene import FrameReader, grey_of
from deblur.model.filters import dilated, window_sums

Box = tuple[slice, slice]  # These are the rows and the columns of a rectangle.

_MAX_PROBES = 250_000  # A large frame's gradient is measured at about this many pixels.
# Differences span this many pixels, which is long enough to rise above the noise and short enough to respond to blur.
_DIFFERENCE_SPAN = 3
_HIGHLIGHT_MARGIN = 3  # This many pixels around a clipped highlight are left out with it.
# If highlights cover this fraction of the image, they are white paper or a backdrop, whose edges are usable.
_MAX_HIGHLIGHT_FRACTION = 0.6


def whole_box(shape: tuple[int, ...]) -> Box:
    """Return the slices of a whole frame of this `shape`."""
    return slice(0, shape[0]), slice(0, shape[1])


def highlight_mask(clipped: np.ndarray, margin: int = _HIGHLIGHT_MARGIN) -> np.ndarray:
    """Return the pixels to leave out of the estimate: those marked in `clipped`, and `margin` pixels around them.

    The mask is empty if it would cover most of the image, since the clipped area is then paper or a backdrop.
    """
    mask = dilated(clipped, margin)
    return mask if mask.mean() < _MAX_HIGHLIGHT_FRACTION else np.zeros_like(mask)


def best_window_in_frame(reader: FrameReader, side: int) -> Box:
    """Find the window with the strongest edges in every direction, reading only a sparse lattice of pixels.

    Args:
        reader: A 2-D frame, which may be too large to read whole.
        side: The window has at most `side`² pixels, and is square if the frame allows.

    Returns:
        The window, in the frame's coordinates.
    """
    shape = reader.shape[0], reader.shape[1]
    size = _window_size(shape, side)
    if size == shape or min(shape) <= _DIFFERENCE_SPAN:
        return _box_at(0, 0, size)
    step = math.ceil(math.sqrt(math.prod(shape) / _MAX_PROBES))

    def read_lattice(*offsets: int) -> np.ndarray:
        """Read every `step`th grey value of the frame, shifted by (rows, columns), with NaN at clipped highlights."""
        rows, columns = (
            slice(offset, length - _DIFFERENCE_SPAN + offset, step)
            for length, offset in zip(shape, offsets, strict=True)
        )
        pixels = reader.read((rows, columns))
        clipped = np.asarray((pixels >= reader.ceiling).any(axis=0))
        return np.where(highlight_mask(clipped, 1), np.nan, grey_of(pixels))

    unshifted = read_lattice(0, 0)
    dy = read_lattice(_DIFFERENCE_SPAN, 0) - unshifted
    dx = read_lattice(0, _DIFFERENCE_SPAN) - unshifted
    top, left = _best_top_left(dy, dx, size, step)
    return _box_at(min(top, shape[0] - size[0]), min(left, shape[1] - size[1]), size)


def best_window(grey: GreyImage, side: int) -> Box:
    """Return the window of at most `side`² pixels in `grey` that has the strongest edges in every direction.

    Solves are cropped to it, to save time.
    """
    pixels = grey.with_nans
    size = _window_size(pixels.shape, side)
    if size == pixels.shape:
        return _box_at(0, 0, size)
    step = 4
    shifted, unshifted = slice(_DIFFERENCE_SPAN, None, step), slice(None, -_DIFFERENCE_SPAN, step)
    dy = pixels[shifted, unshifted] - pixels[unshifted, unshifted]
    dx = pixels[unshifted, shifted] - pixels[unshifted, unshifted]
    top, left = _best_top_left(dy, dx, size, step)
    return _box_at(min(top, pixels.shape[0] - size[0]), min(left, pixels.shape[1] - size[1]), size)


def _box_at(top: int, left: int, size: tuple[int, int]) -> Box:
    return slice(top, top + size[0]), slice(left, left + size[1])


def _window_size(shape: tuple[int, ...], side: int) -> tuple[int, int]:
    """Return a height and width within `shape` of at most `side`² pixels: square, or longer if the image is narrow."""
    height = min(shape[0], max(side, side * side // shape[1]))
    return height, min(shape[1], side * side // height)


def _best_top_left(dy: np.ndarray, dx: np.ndarray, size: tuple[int, int], step: int) -> tuple[int, int]:
    """Return the top left pixel of the window of `size` whose structure tensor has the largest determinant.

    The determinant is zero if all edges run one way. It is multiplied by the squared count of valid differences, to
    avoid windows with holes. `dy` and `dx` are the differences at every `step`th pixel, with NaN where unknown.
    """
    valid = np.isfinite(dy + dx)
    dy, dx = np.where(valid, dy, 0), np.where(valid, dx, 0)
    rows, columns = (max(1, min(length // step, limit)) for length, limit in zip(size, dy.shape, strict=True))
    sums = partial(window_sums, rows=rows, columns=columns)
    score = (sums(dy * dy) * sums(dx * dx) - sums(dy * dx) ** 2) * sums(valid) ** 2
    # The first window within 0.1 % of the best is taken, so that rounding errors do not decide between equal ones.
    top, left = np.unravel_index(np.argmax(score >= 0.999 * score.max()), score.shape)
    return int(top) * step, int(left) * step
