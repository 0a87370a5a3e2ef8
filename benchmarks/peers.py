"""Run the methods that deblur is compared with: scikit-image's Wiener filter and Richardson–Lucy.

To show each at its best, the image is padded to suit it, and its parameter is tuned against the sharp picture.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy import fft, ndimage
from skimage import restoration

from deblur.restoration.prepare.levels import rescaled

Score = Callable[[np.ndarray], float]

_BALANCES = np.geomspace(1e-5, 10, 37).tolist()
_ITERATIONS = (1, 2, 3, 4, 5, 7, 10, 14, 20, 28, 40, 56, 80, 112, 160, 224, 320)


def padded(plane: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Extend `plane` to a fast FFT size for a periodic solver, with a blurred fade from each edge to its opposite."""
    grid = plane
    for _ in range(2):
        extra = fft.next_fast_len(len(grid) + 3 * max(kernel.shape), real=True) - len(grid)
        grid = np.vstack([grid, np.linspace(grid[-1], grid[0], extra, dtype=plane.dtype)]).T
    response = ndimage.fourier_shift(fft.fft2(kernel, grid.shape), [-(side // 2) for side in kernel.shape])
    grid = np.ascontiguousarray(grid)
    for _ in range(3):
        grid = fft.ifft2(fft.fft2(grid) * response).real.astype(plane.dtype)
        grid[: plane.shape[0], : plane.shape[1]] = plane
    return grid


def _by_channel(restore: Callable[[np.ndarray], np.ndarray], image: np.ndarray) -> np.ndarray:
    """Apply the 2-D function `restore` to each colour plane of `image`, as floats with white at 1."""
    planes = np.moveaxis(np.atleast_3d(rescaled(image, np.float32)), -1, 0)
    return np.dstack([restore(plane) for plane in planes]).reshape(image.shape)


def wiener(image: np.ndarray, kernel: np.ndarray, balance: float) -> np.ndarray:
    """Deconvolve `image` with scikit-image's Wiener filter, whose regularisation weight is `balance`."""

    def restore(plane: np.ndarray) -> np.ndarray:
        """Pad one plane, filter it, and crop it to its own size."""
        return restoration.wiener(padded(plane, kernel), kernel, balance, clip=False)[: len(plane), : plane.shape[1]]

    return _by_channel(restore, image)


def richardson_lucy(image: np.ndarray, kernel: np.ndarray, iterations: int) -> np.ndarray:
    """Deconvolve `image` with scikit-image's Richardson–Lucy.

    That function treats everything beyond the array as black, so the edge pixels are first repeated outwards.
    """
    margin = 2 * max(kernel.shape)

    def restore(plane: np.ndarray) -> np.ndarray:
        """Pad one plane, deconvolve it, and crop it to its own size."""
        result = restoration.richardson_lucy(np.pad(plane, margin, "edge"), kernel, iterations, clip=False)
        return result[margin:-margin, margin:-margin]

    return _by_channel(restore, image)


def _hill_climb(score: Callable[[float], float], candidates: Sequence[float], start: int) -> float:
    """Return the score at a local maximum, found by stepping to better neighbours from `candidates[start]`."""
    score_at = cache(lambda index: score(candidates[index]))
    while (best := max(range(max(start - 1, 0), min(start + 2, len(candidates))), key=score_at)) != start:
        start = best
    return score_at(start)


def best_wiener(image: np.ndarray, kernel: np.ndarray, score: Score) -> float:
    """Return the highest `score` that the Wiener filter reaches as its regularisation weight is tuned."""
    return _hill_climb(lambda balance: score(wiener(image, kernel, balance)), _BALANCES, start=19)


def best_richardson_lucy(image: np.ndarray, kernel: np.ndarray, score: Score) -> float:
    """Return the highest `score` that Richardson–Lucy reaches as its number of iterations is tuned."""
    return _hill_climb(lambda count: score(richardson_lucy(image, kernel, int(count))), _ITERATIONS, start=6)
