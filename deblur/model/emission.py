"""The data term and the prior's operator for emission images, which are stars or fluorescence on a dark background.

They belong to the second method, in `solvers/admm/emission.py`. Intensities are measured from the background, in
standard deviations of its noise. So the noise variance at an intensity w is 1 + gain·w: that of the background, plus
photon noise. That method's ADMM fits the data through `prox`, and divides by `gram_spectrum` plus the blur's own term
to solve for the image. `value` serves to report the objective.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deblur.model.operators import frequencies


@dataclass(frozen=True, eq=False)
class PoissonGaussianTerm:
    """The data term D(w) of a blurred estimate w, whose derivative at each pixel is (w − f) / (1 + gain·w).

    It is the Poisson negative log-likelihood with a shifted origin, and least squares for a gain of 0.
    A missing pixel contributes nothing, and a saturated one contributes only while w < f.

    Attributes:
        observed: The image f, with NaN where nothing was observed.
        gain: The growth of the noise variance per unit of intensity.
        ceiling: The saturation level. An f that reaches it is only a lower bound on the true value.
    """

    observed: np.ndarray
    gain: float
    ceiling: float = math.inf

    def variance(self, w: np.ndarray) -> np.ndarray:
        """The noise variance at each intensity in `w`. It is never less than the background's."""
        return np.asarray(1 + self.gain * np.maximum(w, 0))

    def residual(self, w: np.ndarray) -> np.ndarray:
        """f − `w`, but 0 where f is missing, or is saturated and below `w`."""
        return np.where(self._is_unconstrained(w), 0, self.observed - w)

    def value(self, w: np.ndarray) -> float:
        """The number D(`w`), which is 0 for a perfect fit."""
        residual = self.residual(w).astype(np.float64)
        variance = np.maximum(1 + self.gain * w, 1e-6)
        # Each term is residual² / variance times a factor that tends to ½ for small t, as in least squares.
        t = np.maximum(self.gain * residual / variance, 1e-9 - 1)
        with np.errstate(all="ignore"):
            factor = np.where(np.abs(t) < 1e-4, 0.5, ((1 + t) * np.log1p(t) - t) / t**2)
        return float(np.sum(factor * residual**2 / variance))

    def prox(self, v: np.ndarray, beta: float) -> np.ndarray:
        """The proximal map  argmin D(w) + β/2 ‖w − v‖²  of the array `v`, for the ADMM penalty β = `beta`."""
        # w is the larger root of  β·gain·w² + b·w − c.  The sign of b selects the formula that avoids cancellation.
        b = 1 + beta * (1 - self.gain * v)
        c = self.observed + beta * v
        root = np.sqrt(np.maximum(b * b + 4 * beta * self.gain * c, 0))
        with np.errstate(all="ignore"):
            w = np.where(b > 0, 2 * c / (root + b), (root - b) / (2 * beta * self.gain))
        return np.where(self._is_unconstrained(v), v, np.maximum(w, self.lower_bound))

    @property
    def lower_bound(self) -> float:
        """The intensity at which 1 + gain·w reaches 0, and below which D is not defined."""
        return -1 / max(self.gain, 1e-30)

    def _is_unconstrained(self, w: np.ndarray) -> np.ndarray:
        """Where D does not depend on `w`: at missing pixels, and at saturated ones that `w` exceeds."""
        return np.asarray(np.isnan(self.observed) | ((self.observed >= self.ceiling) & (w > self.observed)))


class ValueAndLaplacian:
    """The operator A that maps a (channels, *grid) image u to the pair (κu, Δu), on which the prior acts.

    Args:
        kappa: The factor κ on the image.
        weights: The factor on the second difference along each axis of the grid, in the periodic Laplacian Δ.
    """

    def __init__(self, kappa: float, weights: Sequence[float]):
        self.kappa, self.weights = kappa, tuple(weights)

    def laplacian(self, image: np.ndarray) -> np.ndarray:
        """Δ applied to `image`."""
        total = -2 * sum(self.weights) * image
        for axis, weight in enumerate(self.weights, start=1):
            total += weight * (np.roll(image, 1, axis) + np.roll(image, -1, axis))
        return np.asarray(total)

    def matvec(self, image: np.ndarray) -> np.ndarray:
        """A applied to `image`, as an array of (2, channels, *grid)."""
        return np.stack([self.kappa * image, self.laplacian(image)])

    def rmatvec(self, pair: np.ndarray) -> np.ndarray:
        """The image that Aᵀ makes of a `pair` of (2, channels, *grid). Δ is its own transpose."""
        return np.asarray(self.kappa * pair[0] + self.laplacian(pair[1]))

    def gram_spectrum(self, grid: Sequence[int], dtype: np.dtype) -> np.ndarray:
        """The eigenvalues of AᵀA = κ² + Δ² at the real FFT's frequencies on `grid`, as one channel of `dtype`."""
        axes = zip(self.weights, frequencies(grid), strict=True)
        laplacian = sum((weight * 4 * np.sin(np.pi * frequency) ** 2).astype(dtype) for weight, frequency in axes)
        return np.asarray(self.kappa**2 + laplacian**2)[None]
