"""Where to look: the part of a picture with the crispest edges in every direction, away from clipped highlights."""

import math

import numpy as np
from scipy import ndimage

from deblur.errors import SettingsError
from deblur.estimate.scene import Scene

Box = tuple[slice, slice]

_PROBES = 250_000  # pixels that stand for the whole picture
_BASELINE = 3  # of the probes' differences: long enough to rise above noise, short enough to feel blur
_GLARE = 3  # pixels around a highlight that are left out with it
_MOST_CLIPPED = 0.6  # more than this is paper or backdrop, whose edges are as good as any


def box_of(region: tuple[int, int, int, int] | None, shape: tuple[int, ...]) -> Box:
    """The slices for x, y, width, height."""
    x, y, width, height = region or (0, 0, shape[1], shape[0])
    if min(x, y) < 0 or min(width, height) < 1 or x + width > shape[1] or y + height > shape[0]:
        raise SettingsError(f"region {x},{y},{width},{height} is not inside the picture of {shape[1]}×{shape[0]}")
    return _window(y, x, (height, width))


def read_grey(scene: Scene, box: Box, glare: int = _GLARE) -> np.ndarray:
    """The mean of the channels, with NaN where a pixel is missing or clipped."""
    pixels = scene.read(box)
    with np.errstate(invalid="ignore"):
        grey = pixels.mean(axis=0, dtype=np.float64)
    grey[~np.isfinite(grey)] = np.nan
    clipped = ndimage.maximum_filter((pixels >= scene.ceiling).any(axis=0), 2 * glare + 1)
    if clipped.mean() < _MOST_CLIPPED:
        grey[clipped] = np.nan
    return np.asarray(grey)


def best_part(scene: Scene, box: Box, side: int) -> np.ndarray:
    """The grey pixels of the most telling window in `box` with at most side² pixels."""
    shape = box[0].stop - box[0].start, box[1].stop - box[1].start
    size = _window_size(shape, side)
    if size == shape or min(shape) <= _BASELINE:
        return read_grey(scene, _window(box[0].start, box[1].start, size))
    step = math.ceil(math.sqrt(math.prod(shape) / _PROBES))

    def probes(*offset: int) -> np.ndarray:
        rows, columns = (slice(s.start + o, s.stop - _BASELINE + o, step) for s, o in zip(box, offset, strict=True))
        return read_grey(scene, (rows, columns), glare=1)

    here = probes(0, 0)
    top, left = _best_corner(probes(_BASELINE, 0) - here, probes(0, _BASELINE) - here, size, step)
    top, left = min(top, shape[0] - size[0]), min(left, shape[1] - size[1])
    return read_grey(scene, _window(box[0].start + top, box[1].start + left, size))


def best_crop(grey: np.ndarray, side: int) -> np.ndarray:
    """As `best_part`, for pixels that are already read."""
    size = _window_size(grey.shape, side)
    if size == grey.shape:
        return grey
    step = 2
    far, near = slice(_BASELINE, None, step), slice(None, -_BASELINE, step)
    top, left = _best_corner(grey[far, near] - grey[near, near], grey[near, far] - grey[near, near], size, step)
    return grey[_window(min(top, grey.shape[0] - size[0]), min(left, grey.shape[1] - size[1]), size)]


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

    def sums(values: np.ndarray) -> np.ndarray:
        table = np.pad(values.cumsum(0, dtype=np.float64).cumsum(1), ((1, 0), (1, 0)))
        return np.asarray(
            table[rows:, columns:] - table[:-rows, columns:] - table[rows:, :-columns] + table[:-rows, :-columns]
        )

    merit = (sums(down * down) * sums(across * across) - sums(down * across) ** 2) * sums(known) ** 4
    # The first of the nearly best, so that rounding does not decide between equals.
    top, left = np.unravel_index(np.argmax(merit >= 0.999 * merit.max()), merit.shape)
    return int(top) * step, int(left) * step
