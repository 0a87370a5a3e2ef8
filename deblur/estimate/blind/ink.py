"""Print and stars: thin marks on a plain ground, which merge into texture as soon as they are blurred."""

import numpy as np
from scipy import ndimage

from deblur.estimate.blind.scales import resized, shrunk, standardised
from deblur.model.canvas import filled

_CELL = 8  # pixels
_WIDEST_MARK = 9  # cells
_MOST_UNEVEN = 0.35  # change of the ground over that distance, in standard deviations of the ink


def ink_of(grey: np.ndarray) -> np.ndarray | None:
    """The marks, positive on a ground of zero, or None if the picture has no plain ground."""
    cells = filled(shrunk(grey, _CELL)[None])[0]
    readings = []
    for sign in (1, -1):  # dark on light, and light on dark
        ground = ndimage.gaussian_filter(ndimage.grey_closing(sign * cells, _WIDEST_MARK), _WIDEST_MARK / 3)
        uneven = (
            _WIDEST_MARK
            * np.hypot(*np.gradient(ground)).mean()
            / max(np.nanstd(sign * grey - resized(ground, grey.shape)), 1e-6)
        )
        readings.append((uneven, sign, ground))
    uneven, sign, ground = min(readings, key=lambda reading: reading[0])
    if uneven > _MOST_UNEVEN:
        return None
    return standardised(-sign * grey, -resized(ground, grey.shape))
