"""Separates thin marks, such as print or stars, from a plain background.

Blur merges such marks into a texture with few distinct edges. With the background subtracted, though, the sharp image
is known to be zero almost everywhere, which kernel estimation can use as a prior. The background is estimated by
morphological closing, as in a top-hat transform.
"""

import numpy as np
from scipy import ndimage

from deblur.estimate.blind.grey_image import GreyImage, resized

_CELL = 8  # The background is estimated on cells of this side, in pixels.
_MAX_MARK_WIDTH = 9  # The closing removes marks narrower than this, in cells.
# A plain background changes by at most this much over `_MAX_MARK_WIDTH`, in standard deviations of the text layer.
_MAX_UNEVENNESS = 0.35


def extract_text_layer(grey: GreyImage) -> GreyImage | None:
    """Return the marks in `grey` as positive values on a background of zero, at the standard contrast.

    Both polarities are tried, and the one with the more even background is used. The result is None if neither has a
    plain background, as in most photographs, so this also serves as a test for a page of print. The standard contrast
    is the standard deviation that kernel estimation is tuned for.
    """
    cells = grey.downscaled(_CELL).values
    layers = []
    for sign in (1, -1):  # The marks are dark on a bright background for 1, and the reverse for -1.
        background = ndimage.gaussian_filter(ndimage.grey_closing(sign * cells, _MAX_MARK_WIDTH), _MAX_MARK_WIDTH / 3)
        layer = GreyImage(resized(background, grey.values.shape) - sign * grey.values, grey.valid)
        mean_slope = np.hypot(*np.gradient(background)).mean()
        layers.append((_MAX_MARK_WIDTH * mean_slope / max(layer.contrast, 1e-6), layer))
    unevenness, layer = min(layers, key=lambda pair: pair[0])
    return layer.standardised() if unevenness <= _MAX_UNEVENNESS else None
