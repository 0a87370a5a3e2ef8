"""A first guess at what saturation cut off a star. From a flat top, the solve would take thousands of iterations."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

_RIM = 4  # pixels
_MOST_SPREAD = 1.6  # between the quartiles of the light that the rim's pixels ask for


def with_peaks_restored(image: np.ndarray, ceiling: float, kernel: np.ndarray) -> np.ndarray:
    """One channel, with its sky near 0. A clipped patch whose rim fits the kernel's wings gets the kernel's core."""
    labels, _ = ndimage.label(image >= ceiling)
    restored = image.copy()
    for label, tight in enumerate(ndimage.find_objects(labels), start=1):
        box = tuple(slice(max(part.start - _RIM, 0), part.stop + _RIM) for part in tight)
        patch, light = labels[box] == label, image[box]
        if any(part.stop - part.start > side for part, side in zip(tight, kernel.shape, strict=True)):
            continue
        shift = np.array(kernel.shape) // 2 - ndimage.center_of_mass(patch)
        shape = ndimage.map_coordinates(kernel, (np.indices(patch.shape).T + shift).T, order=3)
        rim = ndimage.binary_dilation(patch, iterations=_RIM - 1) & (light < ceiling) & (light > 0.02 * ceiling)
        if (rim := rim & (shape > 0)).any():
            low, amount, high = np.percentile(light[rim] / shape[rim], [25, 50, 75])
            if high < _MOST_SPREAD * low:
                restored[box][patch] = np.maximum(amount * shape, light)[patch]
    return restored
