"""How close an image is to a reference on the same scale."""

import math

import numpy as np

_CHUNK = 1 << 20  # values converted at a time, so that a huge image is not copied


@np.errstate(over="ignore", invalid="ignore")
def _error_and_variance(reference: np.ndarray, image: np.ndarray) -> tuple[float, float]:
    """Mean squared error and the reference's variance, over the pixels that are finite in both."""
    count = error = total = squares = 0.0
    origin = math.nan
    pairs = np.nditer(
        [reference, image],
        ["external_loop", "buffered"],
        op_dtypes=["f8", "f8"],
        casting="same_kind",
        buffersize=_CHUNK,
    )
    for truth, guess in pairs:
        valid = np.isfinite(truth) & np.isfinite(guess)
        if not valid.any():
            continue
        truth, guess = truth[valid], guess[valid]
        origin = truth[0] if math.isnan(origin) else origin  # keeps a large pedestal out of the sums
        count += truth.size
        error += np.sum((truth - guess) ** 2)
        total += np.sum(truth - origin)
        squares += np.sum((truth - origin) ** 2)
    return (error / count, squares / count - (total / count) ** 2) if count else (math.nan, math.nan)


def _decibels(signal: float, error: float) -> float:
    with np.errstate(all="ignore"):
        return float(10 * np.log10(np.float64(signal) / error))


def snr(reference: np.ndarray, image: np.ndarray) -> float:
    """The paper's: 10 log₁₀(‖u − ū‖² / ‖u − u*‖²), with u the reference and ū its mean."""
    error, variance = _error_and_variance(reference, image)
    return _decibels(variance, error)


def psnr(reference: np.ndarray, image: np.ndarray, full_scale: float) -> float:
    return _decibels(full_scale**2, _error_and_variance(reference, image)[0])


def ssim(reference: np.ndarray, image: np.ndarray, full_scale: float, axes: str) -> float:
    """The mean over all YX planes, with scikit-image's 7×7 window, of the windows that miss no pixel. Or NaN."""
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
    rows = max(_CHUNK // width, 1)
    for plane in np.ndindex(image.shape[:-2]):
        for top in range(0, height - window + 1, rows):
            truth, guess = (each[plane][top : top + rows + window - 1].astype(float) for each in (reference, image))
            truth, guess = truth / full_scale, guess / full_scale  # fourth powers of them are formed
            valid = np.isfinite(truth) & np.isfinite(guess)
            truth, guess = np.where(valid, truth, 0), np.where(valid, guess, 0)
            scores = structural_similarity(truth, guess, win_size=window, data_range=1, full=True)[1][inside]
            if not valid.all():
                scores = scores[minimum_filter(valid, window)[inside]]
            total, count = total + float(scores.sum()), count + scores.size
    return total / count if count else math.nan
