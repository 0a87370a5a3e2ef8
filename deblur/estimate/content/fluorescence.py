"""Tell small bright objects on an even background, such as nuclei, beads or filaments, from other pictures.

The tests are of shapes and of shares of the objects' own height. None counts peaks above the noise, so the frames of a
time-lapse get the same answer as they fade.
"""

import numpy as np

from deblur.model.filters import block_means, eroded

_MAX_RADIUS = 12  # An object's radius is at most this many blocks of 2 × 2 pixels.
_MAX_BACKGROUND = 0.2  # The background varies by less than this share of the objects' height.
_MIN_ROUND_SHARE = 0.8  # In a picture of round objects, they hold at least this share of the bright area.


def shows_bright_objects(window: np.ndarray, must_be_round: bool) -> bool:
    """Return whether a grey `window` is an even background, mostly bare, with objects on it that are all brighter.

    With `must_be_round`, the objects must be ellipses. Light print on a dark page is otherwise such a picture too.
    """
    means = block_means(window, 2)
    if min(means.shape) <= 2 * _MAX_RADIUS or not np.isfinite(means).all():
        return False
    dark, median, bright = np.quantile(means, (0.01, 0.5, 0.998))
    if median - dark >= _MAX_BACKGROUND * (bright - median):
        return False
    # Only the background and the large shapes of a scene are left after an erosion.
    if np.quantile(eroded(means, _MAX_RADIUS), 0.995) - median >= _MAX_BACKGROUND * (bright - median):
        return False
    return not must_be_round or _round_share(means > (2 * median + bright) / 3) > _MIN_ROUND_SHARE


def _round_share(marked: np.ndarray) -> float:
    """Return the share of the marked area that belongs to filled ellipses, at most twice as long as wide."""
    from scipy import ndimage

    labels, _ = ndimage.label(marked, np.ones((3, 3)))
    y, x = np.nonzero(marked)
    parts = labels[y, x] - 1
    areas = np.bincount(parts)
    y, x = (each - (np.bincount(parts, each) / areas)[parts] for each in (y, x))
    yy, xx, xy = (np.bincount(parts, each) / areas for each in (y * y + 1 / 12, x * x + 1 / 12, x * y))
    # An ellipse has the area 4π√determinant. If it is twice as long as wide, the trace is 2.5 √determinant.
    root = np.sqrt(yy * xx - xy**2)
    is_round = (areas > 0.92 * 4 * np.pi * root) & (yy + xx < 2.5 * root)
    return float(areas[is_round].sum() / areas.sum())
