"""Detection of impulse noise: salt, pepper and hot pixels.

Blur makes an image smooth, so such pixels stand out from their neighbours. They can then be treated as missing.
"""

import numpy as np

from deblur.model.canvas import inpainted
from deblur.model.kernels import MAD_TO_STD

_OUTLIER_FACTOR = 1000  # an extreme outlier's least distance from the median, in 10th-to-90th percentile ranges
_SAMPLE_SIZE = 10_000  # pixels from which those percentiles are taken


def extreme_outliers(image: np.ndarray, mask: np.ndarray | None, span: float) -> np.ndarray | None:
    """Find isolated pixels so extreme that scaling to them would leave too few float32 digits for the other pixels.

    A star can be as extreme, but it has bright neighbours, and so is not marked.

    Args:
        image: An array of shape (..., rows, columns).
        mask: True for the pixels to ignore, with the image's shape, or None.
        span: The image's highest valid value minus its lowest.

    Returns:
        A mask of the image's shape that is True at the outliers, or None if there are none.
    """
    indices = np.unravel_index(np.linspace(0, image.size - 1, min(image.size, _SAMPLE_SIZE)).astype(int), image.shape)
    sample = image[indices].astype(np.float64)
    sample = sample[np.isfinite(sample) if mask is None else np.isfinite(sample) & ~mask[indices]]
    if not sample.size:
        return None
    dark, median, bright = np.percentile(sample, [10, 50, 90], method="nearest")
    if not 0 < bright - dark < span / _OUTLIER_FACTOR:
        return None
    outliers = np.zeros(image.shape, bool)
    for plane in np.ndindex(image.shape[:-2]):
        deviation = np.abs(image[plane] - median)
        deviation[~np.isfinite(deviation) if mask is None else ~np.isfinite(deviation) | mask[plane]] = 0
        extreme = np.nonzero(deviation > _OUTLIER_FACTOR * (bright - dark))
        neighbourhoods = np.lib.stride_tricks.sliding_window_view(np.pad(deviation, 1), (3, 3))[extreme]
        cluster_sizes = np.sum(neighbourhoods > deviation[extreme][:, None, None] / _OUTLIER_FACTOR, axis=(1, 2))
        # The size counts the pixel itself, and even the corner of a bright patch has three bright neighbours.
        outliers[plane][extreme] = cluster_sizes < 4
    return outliers if outliers.any() else None


def without_impulses(image: np.ndarray, noise: float | None = None) -> np.ndarray:
    """Replace with NaN each pixel that lies far from the median of its neighbours in the plane.

    There are two passes. A 5 × 5 median, which withstands dense impulses, marks the suspects. With those filled in, a
    3 × 3 median, which follows fine detail, makes the decision. Both thresholds are four times the noise plus twice the
    local spread, so that edges and texture are kept.

    Args:
        image: An array of shape (samples, *frame's shape), with NaN for missing pixels.
        noise: The standard deviation of the ordinary noise. If None, it is estimated from the first pass.

    Returns:
        A copy of the image, with NaN at the impulses.
    """
    from scipy import ndimage

    def median(values: np.ndarray, side: int) -> np.ndarray:
        return np.asarray(ndimage.median_filter(values, side, mode="mirror", axes=(-2, -1)))

    filled = inpainted(image)
    deviation = np.abs(filled - median(filled, 5))
    if noise is None:
        noise = MAD_TO_STD * float(np.median(deviation))
    spread = MAD_TO_STD * median(deviation, 3)
    suspect = deviation > 4 * noise + 2 * np.minimum(spread, ndimage.uniform_filter(spread, 7, axes=(-2, -1)))

    expected = median(np.where(suspect, inpainted(np.where(suspect, np.nan, filled)), filled), 3)
    deviation = np.abs(filled - expected)
    return np.where(deviation > 4 * noise + 2 * MAD_TO_STD * median(deviation, 3), np.nan, image)
