"""Measures of how close an image is to a sharp reference of the same shape and scale: SNR, PSNR and SSIM.

Pixels that are NaN or infinite in either image are left out.

They score a restoration whose true answer is known, for its report and its history.
"""

import math

import numpy as np

_CHUNK = 1 << 20  # This many values are converted to float64 at a time, so that a huge image is never copied whole.


@np.errstate(over="ignore", invalid="ignore")
def _error_and_variance(reference: np.ndarray, image: np.ndarray) -> tuple[float, float]:
    """Return the mean squared error and the reference's variance, over the pixels that are finite in both images."""
    count = squared_error = total = squares = 0.0
    origin = math.nan
    pairs = np.nditer(
        [reference, image],
        ["external_loop", "buffered"],
        op_dtypes=["f8", "f8"],
        casting="same_kind",
        buffersize=_CHUNK,
    )
    for truth, estimate in pairs:
        valid = np.isfinite(truth) & np.isfinite(estimate)
        if not valid.any():
            continue
        truth, estimate = truth[valid], estimate[valid]
        # Values are counted from the first one, so that a large pedestal does not cancel the variance's digits.
        origin = truth[0] if math.isnan(origin) else origin
        count += truth.size
        squared_error += np.sum((truth - estimate) ** 2)
        total += np.sum(truth - origin)
        squares += np.sum((truth - origin) ** 2)
    return (squared_error / count, squares / count - (total / count) ** 2) if count else (math.nan, math.nan)


def _decibels(signal: float, error: float) -> float:
    """Return the ratio of two powers in decibels, which is infinite if `error` is 0."""
    with np.errstate(all="ignore"):
        return float(10 * np.log10(np.float64(signal) / error))


def snr(reference: np.ndarray, image: np.ndarray) -> float:
    """Return the signal-to-noise ratio of `image` against `reference` in decibels, as the paper defines it.

    That is 10 log₁₀(‖u − ū‖² / ‖u − u*‖²), where u is the reference, ū is its mean, and u* is the image.
    """
    error, variance = _error_and_variance(reference, image)
    return _decibels(variance, error)


def psnr(reference: np.ndarray, image: np.ndarray, full_scale: float) -> float:
    """Measure the peak signal-to-noise ratio.

    Args:
        reference: The sharp image.
        image: The image to score.
        full_scale: The pixel value of white.

    Returns:
        10 log₁₀(full_scale² / mean squared error), in decibels.
    """
    return _decibels(full_scale**2, _error_and_variance(reference, image)[0])


def ssim(reference: np.ndarray, image: np.ndarray, full_scale: float, axes: str) -> float:
    """Measure the structural similarity index (SSIM), with scikit-image's 7×7 window.

    Args:
        reference: The sharp image.
        image: The image to score.
        full_scale: The pixel value of white.
        axes: A letter for each axis, such as "YXS". Each plane along Y and X is scored separately.

    Returns:
        The mean score of all the windows without a missing pixel, in all planes, or NaN if there is no such window.
    """
    from scipy.ndimage import minimum_filter
    from skimage.metrics import structural_similarity

    window = 7
    spatial = axes.index("Y"), axes.index("X")
    reference, image = (np.moveaxis(each, spatial, (-2, -1)) for each in (reference, image))
    height, width = image.shape[-2:]
    if min(height, width) < window:
        return math.nan
    total, count = 0.0, 0
    inside = (slice(window // 2, -(window // 2)),) * 2
    rows_per_chunk = max(_CHUNK // width, 1)
    for plane in np.ndindex(image.shape[:-2]):
        for top in range(0, height - window + 1, rows_per_chunk):
            truth, estimate = (
                each[plane][top : top + rows_per_chunk + window - 1].astype(float) for each in (reference, image)
            )
            # SSIM forms fourth powers of the values, which could overflow in the image's own units.
            truth, estimate = truth / full_scale, estimate / full_scale
            valid = np.isfinite(truth) & np.isfinite(estimate)
            truth, estimate = np.where(valid, truth, 0), np.where(valid, estimate, 0)
            scores = structural_similarity(truth, estimate, win_size=window, data_range=1, full=True)[1][inside]
            if not valid.all():
                scores = scores[minimum_filter(valid, window)[inside]]
            total, count = total + float(scores.sum()), count + scores.size
    return total / count if count else math.nan
