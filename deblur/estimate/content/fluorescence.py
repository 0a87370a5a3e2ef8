"""Tell small bright objects on an even background, such as nuclei, beads or filaments, from other pictures.

The tests are of shapes and of shares of the objects' own height. None counts peaks above the noise, so the frames of a
time-lapse get the same answer as they fade.
"""

import numpy as np

from deblur.estimate.statistics import ImageStatistics
from deblur.model.filters import block_means, eroded

_QUANTILES = 0.01, 0.5, 0.998  # These stand for the darkest part, the background and the objects' tops.
_MAX_RADIUS = 12  # An object's radius is at most this many blocks of 2 × 2 pixels.
_MAX_BACKGROUND = 0.2  # The background varies by less than this share of the objects' height.
_MAX_DARK_DETAIL = 4  # A bare background dips by less than this many standard deviations of a pixel's noise.
_MIN_OBJECTS = 3
_MIN_ROUND_SHARE = 0.8  # In a picture of round objects, they hold at least this share of the bright area.


def may_be_fluorescence(statistics: ImageStatistics) -> bool:
    """Return whether a grey 2-D channel shows round objects, or any bright ones in data that are not for display.

    Light print on a dark page, or a photograph at night, would otherwise pass for filaments.
    """
    if statistics.readers[0].black is not None:
        return shows_round_objects(statistics)
    return _means_with_bright_objects(statistics) is not None


def shows_round_objects(statistics: ImageStatistics) -> bool:
    """Return whether a grey 2-D channel shows bright ellipses, such as nuclei, with only noise between them."""
    means = _means_with_bright_objects(statistics)
    if means is None:
        return False
    dark, median, bright = np.quantile(means, _QUANTILES)
    if not 0 < median - dark < _MAX_DARK_DETAIL * statistics.spectrum.white_noise:  # A drawing has no noise at all.
        return False
    areas, is_round = _areas_and_roundness(means > (2 * median + bright) / 3)
    return bool(is_round.sum() >= _MIN_OBJECTS and areas[is_round].sum() > _MIN_ROUND_SHARE * areas.sum())


def _means_with_bright_objects(statistics: ImageStatistics) -> np.ndarray | None:
    """Return the 2 × 2 means of the busiest window, if it is grey and mostly background, with small bright objects."""
    if statistics.channels > 1 or min(statistics.windows[0].shape) <= 4 * _MAX_RADIUS:
        return None
    means = block_means(max(statistics.windows, key=lambda each: np.nan_to_num(each).var()), 2)
    if not np.isfinite(means).all():
        return None
    dark, median, bright = np.quantile(means, _QUANTILES)
    limit = _MAX_BACKGROUND * (bright - median)
    # Only the background and the large shapes of a scene are left after an erosion.
    is_even = median - dark < limit and np.quantile(eroded(means, _MAX_RADIUS), 0.995) - median < limit
    return means if is_even else None


def _areas_and_roundness(marked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the area of each connected part, and whether it is a filled ellipse at most twice as long as wide."""
    from scipy import ndimage

    labels, _ = ndimage.label(marked, np.ones((3, 3)))
    y, x = np.nonzero(marked)
    parts = labels[y, x] - 1
    areas = np.bincount(parts)
    y, x = (each - (np.bincount(parts, each) / areas)[parts] for each in (y, x))
    yy, xx, xy = (np.bincount(parts, each) / areas for each in (y * y + 1 / 12, x * x + 1 / 12, x * y))
    # An ellipse has the area 4π√determinant. If it is twice as long as wide, the trace is 2.5 √determinant.
    root = np.sqrt(yy * xx - xy**2)
    return areas, (areas > 0.92 * 4 * np.pi * root) & (yy + xx < 2.5 * root)
