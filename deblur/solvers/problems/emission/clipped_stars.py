"""Extrapolates the peaks of saturated stars from their wings, as a first guess for the emission method.

Starting from a flat top, the solve would take thousands of iterations to reach a star's true height.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

_MARGIN = 4  # pixels around a saturated patch, within which the star's wings are fitted
_MAX_QUARTILE_RATIO = 1.6  # The wings match the PSF if the quartiles of their flux estimates are within this factor.


def with_peaks_restored(image: np.ndarray, ceiling: float, kernel: np.ndarray) -> np.ndarray:
    """Replace each saturated patch by the core of the PSF, if the pixels around it match the PSF's wings.

    The PSF is centred on the patch. Each unsaturated pixel around the patch, divided by the PSF there, is an estimate
    of the star's flux. If the estimates agree, their median scales the PSF.

    Args:
        image: One channel, with its background near 0.
        ceiling: The saturation level.
        kernel: The PSF. A patch that is larger than it is left alone.

    Returns:
        A copy of the image with the peaks raised.
    """
    labels, _ = ndimage.label(image >= ceiling)
    restored = image.copy()
    for label, bounds in enumerate(ndimage.find_objects(labels), start=1):
        if any(span.stop - span.start > side for span, side in zip(bounds, kernel.shape, strict=True)):
            continue
        box = tuple(slice(max(span.start - _MARGIN, 0), span.stop + _MARGIN) for span in bounds)
        patch = labels[box] == label
        values = image[box]
        shift = np.array(kernel.shape) // 2 - ndimage.center_of_mass(patch)
        psf = ndimage.map_coordinates(kernel, (np.indices(patch.shape).T + shift).T, order=3)
        is_near = ndimage.binary_dilation(patch, iterations=_MARGIN - 1)
        # Pixels below 2 % of the ceiling are too faint to give an estimate.
        wings = is_near & (values < ceiling) & (values > 0.02 * ceiling) & (psf > 0)
        if wings.any():
            lower_quartile, flux, upper_quartile = np.percentile(values[wings] / psf[wings], [25, 50, 75])
            if upper_quartile < _MAX_QUARTILE_RATIO * lower_quartile:
                restored[box][patch] = np.maximum(flux * psf, values)[patch]
    return restored
