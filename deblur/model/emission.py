"""The parts of the objective for light on a background. Values count in standard deviations of its noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deblur.model.operators import frequencies


@dataclass(frozen=True, eq=False)
class PoissonGaussianTerm:
    """The data term whose slope is (w − f) / (1 + gain·w): photons, on top of a noise of 1 at w = 0.

    It is Poisson's with a shifted origin, and least squares for a gain of 0.
    """

    observed: np.ndarray  # f; NaN where nothing was seen
    gain: float
    ceiling: float = math.inf  # an f this high only says "at least this bright"

    def variance(self, w: np.ndarray) -> np.ndarray:
        return np.asarray(1 + self.gain * np.maximum(w, 0))

    def residual(self, w: np.ndarray) -> np.ndarray:
        """f − w, and zero wherever the data have no objection to w."""
        return np.where(self._is_content(w), 0, self.observed - w)

    def value(self, w: np.ndarray) -> float:
        residual = self.residual(w).astype(np.float64)
        variance = np.maximum(1 + self.gain * w, 1e-6)
        t = np.maximum(self.gain * residual / variance, 1e-9 - 1)
        with np.errstate(all="ignore"):
            shape = np.where(np.abs(t) < 1e-4, 0.5, ((1 + t) * np.log1p(t) - t) / t**2)
        return float(np.sum(shape * residual**2 / variance))

    def prox(self, v: np.ndarray, beta: float) -> np.ndarray:
        """argmin D(w) + β/2 ‖w − v‖², the larger root of  β·gain·w² + b·w − c,  without cancellation."""
        b, c = 1 + beta * (1 - self.gain * v), self.observed + beta * v
        root = np.sqrt(np.maximum(b * b + 4 * beta * self.gain * c, 0))
        with np.errstate(all="ignore"):
            w = np.where(b > 0, 2 * c / (root + b), (root - b) / (2 * beta * self.gain))
        return np.where(self._is_content(v), v, np.maximum(w, self.darkest))

    @property
    def darkest(self) -> float:
        """Where the variance ends."""
        return -1 / max(self.gain, 1e-30)

    def _is_content(self, w: np.ndarray) -> np.ndarray:
        return np.asarray(np.isnan(self.observed) | ((self.observed >= self.ceiling) & (w > self.observed)))


class ValueAndCurvature:
    """A: a (channels, *grid) image u becomes the pair (κu, Δu), where the Laplacian has a weight for each axis."""

    def __init__(self, kappa: float, weights: Sequence[float]):
        self.kappa, self.weights = kappa, tuple(weights)

    def curvature(self, image: np.ndarray) -> np.ndarray:
        total = -2 * sum(self.weights) * image
        for axis, weight in enumerate(self.weights, start=1):
            total += weight * (np.roll(image, 1, axis) + np.roll(image, -1, axis))
        return np.asarray(total)

    def matvec(self, image: np.ndarray) -> np.ndarray:
        return np.stack([self.kappa * image, self.curvature(image)])

    def rmatvec(self, pair: np.ndarray) -> np.ndarray:
        return np.asarray(self.kappa * pair[0] + self.curvature(pair[1]))

    def gram_spectrum(self, grid: Sequence[int], dtype: np.dtype) -> np.ndarray:
        """The eigenvalues of AᵀA."""
        parts = zip(self.weights, frequencies(grid), strict=True)
        laplacian = sum((weight * 4 * np.sin(np.pi * each) ** 2).astype(dtype) for weight, each in parts)
        return np.asarray(self.kappa**2 + laplacian**2)[None]
