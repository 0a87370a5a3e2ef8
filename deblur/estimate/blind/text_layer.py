"""Print and stars: thin marks on a plain ground, which merge into texture as soon as they are blurred."""

import numpy as np
from scipy import ndimage

from deblur.estimate.blind.grey_image import Grey, resized

_CELL = 8  # pixels
_WIDEST_MARK = 9  # cells
_MOST_UNEVEN = 0.35  # change of the ground over that distance, in standard deviations of the ink


def ink_of(grey: Grey) -> Grey | None:
    """The marks, positive on a ground of zero, or None if the picture has no plain ground."""
    cells, readings = grey.shrunk(_CELL).values, []
    for sign in (1, -1):  # dark on light, and light on dark
        ground = ndimage.gaussian_filter(ndimage.grey_closing(sign * cells, _WIDEST_MARK), _WIDEST_MARK / 3)
        ink = Grey(resized(ground, grey.values.shape) - sign * grey.values, grey.seen)
        readings.append((_WIDEST_MARK * np.hypot(*np.gradient(ground)).mean() / max(ink.contrast, 1e-6), ink))
    uneven, ink = min(readings, key=lambda reading: reading[0])
    return ink.standardised() if uneven <= _MOST_UNEVEN else None
