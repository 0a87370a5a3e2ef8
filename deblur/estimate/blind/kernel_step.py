"""The kernel that best turns given edges into the picture's own: least squares, without negative light."""

import numpy as np
from scipy import fft

from deblur.estimate.blind.support import offsets
from deblur.model.operators import Gradient, fast_length

# The edges are a little weaker than the scene's. A kernel that brightens them more is imitating texture.
_MOST_LIGHT = 1.2
_STEPS = 20
_SMOOTHING_PER_PIXEL = 0.0005  # a kernel that covers many pixels shows less of each


def best_kernel(
    correlation: np.ndarray, target: np.ndarray, start: np.ndarray, smoothing: float, most: np.ndarray | float = np.inf
) -> np.ndarray:
    """argmin ½ kᵀ(C + γTᵀT)k − targetᵀk over k ≥ 0 with a bounded sum, by FISTA, and then scaled to sum to 1.

    C convolves with the edges' `correlation`. Both arrays are periodic, with lag zero in the corner. Only lags
    within the kernel matter, so each step costs a transform of twice the kernel's size, not of the picture's.
    """
    if correlation.flat[0] <= 0:
        return start
    lags = tuple(2 * side - 1 for side in start.shape)
    grid, own = tuple(map(fast_length, lags)), tuple(map(slice, start.shape))
    near = np.zeros(grid, np.float32)
    near[around_zero(lags, grid)] = correlation[around_zero(lags, correlation.shape)]
    in_plane = start.reshape(-1, *start.shape[-2:]).sum(axis=0)
    gamma = float(correlation.flat[0] * (smoothing + _SMOOTHING_PER_PIXEL / np.sum(in_plane**2)))
    normal = fft.rfftn(near).real + gamma * Gradient(np.ones((1, 2), np.float32)).gram_spectrum(grid[-2:])[0]
    step = 1 / np.abs(normal).max()
    normal, target = normal * step, (target[around_zero(start.shape, target.shape)] * step).astype(np.float32)
    kernel = ahead = start.astype(np.float32)
    spread = np.zeros(grid, np.float32)
    for count in range(_STEPS * (start.ndim - 1)):
        spread[own] = ahead
        descended = ahead + target - fft.irfftn(fft.rfftn(spread) * normal, grid)[own]
        previous, kernel = kernel, _nearest_allowed(np.minimum(descended, most))
        ahead = kernel + count / (count + 3) * (kernel - previous)
    return np.asarray(kernel / kernel.sum(dtype=np.float64)) if kernel.any() else start


def around_zero(shape: tuple[int, ...], grid: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    return np.ix_(*(offsets(side) % length for side, length in zip(shape, grid, strict=True)))


def _nearest_allowed(values: np.ndarray) -> np.ndarray:
    light = np.maximum(values, 0)
    if light.sum() <= _MOST_LIGHT:
        return np.asarray(light)
    falling = np.sort(values[values > 0])[::-1]
    excess = (np.cumsum(falling) - _MOST_LIGHT) / np.arange(1, falling.size + 1, dtype=values.dtype)
    return np.asarray(np.maximum(values - excess.max(initial=0), 0))
