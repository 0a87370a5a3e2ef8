"""One scale of the picture, and the two steps that alternate on it: sharp edges for a kernel, a kernel for edges."""

from __future__ import annotations

import numpy as np
from scipy import fft

from deblur.estimate.blind.support import offsets
from deblur.model import canvas
from deblur.model.operators import Convolution, Gradient, fast_length
from deblur.model.penalties import Power
from deblur.solvers.deconvolve import Recipe, deconvolve
from deblur.solvers.schedule import Schedule
from deblur.solvers.y_steps import make_y_step

_GRADIENT = Gradient(np.ones((1, 2), np.float32))
_COUNTING = Power(epsilon=1e-3, q=0.1)  # nearly counts the edges, so one steep step is cheaper than a ramp
FLOOR, NOISE, SMOOTH, SIGNIFICANT = 0.1, 0.03, 0.03, 0.5


class Level:
    """A grey picture on a periodic grid. What nobody saw, in the margin or under NaN, is filled with the latest Ψu."""

    def __init__(self, grey: np.ndarray, kernel: np.ndarray):
        self.grid = tuple(fast_length(side + span + 4) for side, span in zip(grey.shape, kernel.shape, strict=True))
        self.seen = ~np.isnan(canvas.with_unseen_margin(grey[None], self.grid))
        self.seen_differences = np.concatenate([self.seen & np.roll(self.seen, -1, axis) for axis in (1, 2)])
        self.roughness = _GRADIENT.gram_spectrum(self.grid)[0]
        self.f = canvas.with_ramp_margin(grey[None], self.grid)
        self.differences = _GRADIENT.matvec(self.f)[0]
        blur = Convolution(kernel, self.grid, np.float32)
        passed = np.abs(blur.spectrum) ** 2
        for _ in range(2):
            smoothed = blur.to_image(blur.to_spectrum(self.f) * (passed / (passed + 0.05 * self.roughness)))
            self.f = np.where(self.seen, self.f, smoothed)

    def improved(self, kernel: np.ndarray, sigma: float) -> np.ndarray:
        """One alternation. `sigma` is the price of an edge."""
        schedule = Schedule(8, alpha=2 * sigma, alpha_growth=2.5)
        recipe = Recipe(kernel, sigma, _COUNTING, make_y_step("direct-admm"), schedule, periodic=True, compiled=True)
        fit, _ = deconvolve(self.f, recipe)
        blur = fit.blur
        self.f = np.where(self.seen, self.f, blur.matvec(fit.u))

        edges = blur.to_spectrum(_GRADIENT.matvec(fit.u)[0] * self.seen_differences)
        misfit = blur.to_spectrum((self.differences - blur.to_image(edges * blur.spectrum)) * self.seen_differences)
        # The misfit is blurred texture and noise. Weighting by the inverse of its spectrum makes it white.
        weight = 1 / (np.abs(blur.spectrum) ** 2 + FLOOR + NOISE * self.roughness)
        gram = weight * (edges.real**2 + edges.imag**2).sum(axis=0)
        pull = weight * (edges.conj() * misfit).sum(axis=0)
        scatter = np.sqrt(2 * np.sum(np.abs(pull) ** 2)) / self.f.size
        target = blur.to_image(gram * blur.spectrum + pull)[_around_zero(kernel.shape, self.grid)]
        return _nonnegative_fit(fft.irfft2(gram, self.grid), target - SIGNIFICANT * scatter, kernel)


def _around_zero(shape: tuple[int, ...], grid: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    return np.ix_(*(offsets(side) % length for side, length in zip(shape, grid, strict=True)))


def _nonnegative_fit(correlation: np.ndarray, target: np.ndarray, start: np.ndarray) -> np.ndarray:
    """argmin ½ kᵀ(C + smoothing)k − targetᵀk over k ≥ 0, by FISTA. C convolves with the edges' `correlation`."""
    if correlation[0, 0] <= 0:
        return start
    height, width = start.shape
    lags = 2 * height - 1, 2 * width - 1
    grid = fast_length(lags[0]), fast_length(lags[1])
    near = np.zeros(grid, np.float32)
    near[_around_zero(lags, grid)] = correlation[_around_zero(lags, correlation.shape)]
    normal = fft.rfft2(near).real + SMOOTH * correlation[0, 0] * _GRADIENT.gram_spectrum(grid)[0]
    step = 1 / np.abs(normal).max()
    kernel = ahead = start.astype(np.float32)
    for count in range(60):
        slope = fft.irfft2(fft.rfft2(ahead, grid) * normal, grid)[:height, :width] - target
        previous, kernel = kernel, np.maximum(ahead - step * slope, 0)
        ahead = kernel + count / (count + 3) * (kernel - previous)
    return kernel.astype(np.float64) / kernel.sum() if kernel.any() else start
