"""Salt, pepper and hot pixels. Blur makes an image smooth, so they stand out, and can be left out of the fit."""

import numpy as np

from deblur.model.canvas import inpainted

_MAD_TO_STD = 1.4826
_WILD = 1000  # times the range of the other pixels
_SAMPLE = 10_000


def extreme_outliers(image: np.ndarray, mask: np.ndarray | None, span: float) -> np.ndarray | None:
    """Lone pixels so far out that they would take float32's digits from the rest, or None if there are none.

    `image` is (..., rows, columns), and `span` its whole range. A star is as far out, but has bright neighbours.
    """
    places = np.unravel_index(np.linspace(0, image.size - 1, min(image.size, _SAMPLE)).astype(int), image.shape)
    sample = image[places].astype(np.float64)
    sample = sample[np.isfinite(sample) if mask is None else np.isfinite(sample) & ~mask[places]]
    if not sample.size:
        return None
    dark, middle, bright = np.percentile(sample, [10, 50, 90], method="nearest")
    if not 0 < bright - dark < span / _WILD:
        return None
    wild = np.zeros(image.shape, bool)
    for plane in np.ndindex(image.shape[:-2]):
        distance = np.abs(image[plane] - middle)
        distance[~np.isfinite(distance) if mask is None else ~np.isfinite(distance) | mask[plane]] = 0
        far = np.nonzero(distance > _WILD * (bright - dark))
        around = np.lib.stride_tricks.sliding_window_view(np.pad(distance, 1), (3, 3))[far]
        company = np.sum(around > distance[far][:, None, None] / _WILD, axis=(1, 2))
        wild[plane][far] = company < 4  # even the corner of a patch has three neighbours
    return wild if wild.any() else None


def without_impulses(image: np.ndarray, noise: float | None = None) -> np.ndarray:
    """A (channels, *shape) image with NaN wherever a pixel lies far from the median of its neighbours."""
    from scipy import ndimage

    def median(values: np.ndarray, side: int) -> np.ndarray:
        return np.asarray(ndimage.median_filter(values, side, mode="mirror", axes=(-2, -1)))

    whole = inpainted(image)
    # The wide median survives dense impulses; the narrow one, without them, follows fine detail.
    rough = median(whole, 5)
    distance = np.abs(whole - rough)
    if noise is None:
        noise = _MAD_TO_STD * float(np.median(distance))
    spread = _MAD_TO_STD * median(distance, 3)
    suspect = distance > 4 * noise + 2 * np.minimum(spread, ndimage.uniform_filter(spread, 7, axes=(-2, -1)))
    expected = median(np.where(suspect, inpainted(np.where(suspect, np.nan, whole)), whole), 3)
    distance = np.abs(whole - expected)
    return np.where(distance > 4 * noise + 2 * _MAD_TO_STD * median(distance, 3), np.nan, image)
