"""scikit-image's deconvolution at its best: padded, and tuned with the sharp picture."""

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
    """For periodic solvers: a blurred fade from each edge to the opposite one, up to a fast FFT length."""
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
    planes = np.moveaxis(np.atleast_3d(rescaled(image, np.float32)), -1, 0)
    return np.dstack([restore(plane) for plane in planes]).reshape(image.shape)


def wiener(image: np.ndarray, kernel: np.ndarray, balance: float) -> np.ndarray:
    def restore(plane: np.ndarray) -> np.ndarray:
        return restoration.wiener(padded(plane, kernel), kernel, balance, clip=False)[: len(plane), : plane.shape[1]]

    return _by_channel(restore, image)


def richardson_lucy(image: np.ndarray, kernel: np.ndarray, iterations: int) -> np.ndarray:
    """It takes all beyond the array for black, so the edge pixels are repeated outwards."""
    margin = 2 * max(kernel.shape)

    def restore(plane: np.ndarray) -> np.ndarray:
        result = restoration.richardson_lucy(np.pad(plane, margin, "edge"), kernel, iterations, clip=False)
        return result[margin:-margin, margin:-margin]

    return _by_channel(restore, image)


def _peak(score: Callable[[float], float], ladder: Sequence[float], start: int) -> float:
    """The highest score, found by climbing from `ladder[start]`."""
    score_at = cache(lambda index: score(ladder[index]))
    while (best := max(range(max(start - 1, 0), min(start + 2, len(ladder))), key=score_at)) != start:
        start = best
    return score_at(start)


def best_wiener(image: np.ndarray, kernel: np.ndarray, score: Score) -> float:
    return _peak(lambda balance: score(wiener(image, kernel, balance)), _BALANCES, start=19)


def best_richardson_lucy(image: np.ndarray, kernel: np.ndarray, score: Score) -> float:
    return _peak(lambda count: score(richardson_lucy(image, kernel, int(count))), _ITERATIONS, start=6)
