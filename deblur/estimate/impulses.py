"""Salt, pepper and hot pixels. Blur makes an image smooth, so they stand out, and can be left out of the fit."""

from __future__ import annotations

import numpy as np

from deblur.model.canvas import filled

_MAD_TO_STD = 1.4826


def without_impulses(image: np.ndarray, noise: float | None = None) -> np.ndarray:
    """A (channels, *shape) image with NaN wherever a pixel lies far from the median of its neighbours."""
    from scipy import ndimage

    def median(values: np.ndarray, side: int) -> np.ndarray:
        return ndimage.median_filter(values, side, mode="mirror", axes=(-2, -1))

    whole = filled(image)
    # The wide median survives dense impulses; the narrow one, without them, follows fine detail.
    rough = median(whole, 5)
    distance = np.abs(whole - rough)
    if noise is None:
        noise = _MAD_TO_STD * float(np.median(distance))
    spread = _MAD_TO_STD * median(distance, 3)
    suspect = distance > 4 * noise + 2 * np.minimum(spread, ndimage.uniform_filter(spread, 7, axes=(-2, -1)))
    expected = median(np.where(suspect, filled(np.where(suspect, np.nan, whole)), whole), 3)
    distance = np.abs(whole - expected)
    return np.where(distance > 4 * noise + 2 * _MAD_TO_STD * median(distance, 3), np.nan, image)
