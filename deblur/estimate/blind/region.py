"""Where to look: the part of a picture with the crispest edges in every direction, away from clipped highlights."""

import math
from functools import partial

import numpy as np

from deblur.estimate.blind.grey_image import Grey
from deblur.estimate.scene import FrameReader, grey_of
from deblur.model.filters import dilated, window_sums

Box = tuple[slice, slice]

_PROBES = 250_000  # pixels that stand for the whole picture
_BASELINE = 3  # of the probes' differences: long enough to rise above noise, short enough to feel blur
_GLARE = 3  # pixels around a highlight that are left out with it
_MOST_CLIPPED = 0.6  # more than this is paper or backdrop, whose edges are as good as any


def box_of(region: tuple[int, int, int, int] | None, shape: tuple[int, ...]) -> Box:
    """The slices for x, y, width, height."""
    x, y, width, height = region or (0, 0, shape[1], shape[0])
    return _window(y, x, (height, width))


def glare_of(clipped: np.ndarray, reach: int = _GLARE) -> np.ndarray:
    """The pixels to leave out with the highlights."""
    glare = dilated(clipped, reach)
    return glare if glare.mean() < _MOST_CLIPPED else np.zeros_like(glare)


def best_part(scene: FrameReader, box: Box, side: int) -> Box:
    """The most telling window in `box` with at most side² pixels."""
    shape = box[0].stop - box[0].start, box[1].stop - box[1].start
    size = _window_size(shape, side)
    if size == shape or min(shape) <= _BASELINE:
        return _window(box[0].start, box[1].start, size)
    step = math.ceil(math.sqrt(math.prod(shape) / _PROBES))

    def probes(*offset: int) -> np.ndarray:
        rows, columns = (slice(s.start + o, s.stop - _BASELINE + o, step) for s, o in zip(box, offset, strict=True))
        pixels = scene.read((rows, columns))
        return np.where(glare_of(np.asarray((pixels >= scene.ceiling).any(axis=0)), 1), np.nan, grey_of(pixels))

    here = probes(0, 0)
    top, left = _best_corner(probes(_BASELINE, 0) - here, probes(0, _BASELINE) - here, size, step)
    return _window(box[0].start + min(top, shape[0] - size[0]), box[1].start + min(left, shape[1] - size[1]), size)


def best_window(grey: Grey, side: int) -> Box:
    """As `best_part`, for pixels that are already read."""
    pixels, step = grey.pixels, 4
    size = _window_size(pixels.shape, side)
    if size == pixels.shape:
        return _window(0, 0, size)
    far, near = slice(_BASELINE, None, step), slice(None, -_BASELINE, step)
    down, across = pixels[far, near] - pixels[near, near], pixels[near, far] - pixels[near, near]
    top, left = _best_corner(down, across, size, step)
    return _window(min(top, pixels.shape[0] - size[0]), min(left, pixels.shape[1] - size[1]), size)


def _window(top: int, left: int, size: tuple[int, int]) -> Box:
    return slice(top, top + size[0]), slice(left, left + size[1])


def _window_size(shape: tuple[int, ...], side: int) -> tuple[int, int]:
    """Square if the picture allows, and else longer one way."""
    height = min(shape[0], max(side, side * side // shape[1]))
    return height, min(shape[1], side * side // height)


def _best_corner(down: np.ndarray, across: np.ndarray, size: tuple[int, int], step: int) -> tuple[int, int]:
    """Maximise the determinant of the structure tensor, which edges of one direction alone leave at zero."""
    known = np.isfinite(down + across)
    down, across = np.where(known, down, 0), np.where(known, across, 0)
    rows, columns = (max(1, min(each // step, most)) for each, most in zip(size, down.shape, strict=True))
    sums = partial(window_sums, rows=rows, columns=columns)
    merit = (sums(down * down) * sums(across * across) - sums(down * across) ** 2) * sums(known) ** 2
    # The first of the nearly best, so that rounding does not decide between equals.
    top, left = np.unravel_index(np.argmax(merit >= 0.999 * merit.max()), merit.shape)
    return int(top) * step, int(left) * step
