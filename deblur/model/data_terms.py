"""The data term D(w), which measures pixel by pixel how far a blurred estimate w = Ψu is from the observation f.

    Gaussian noise:  D(w) = Σ ½(w − f)²
    Poisson noise:   D(w) = Σ level·(w − f + f log(f/w))

Here u is the sharp image and Ψ the blur.
The factor `level` gives both the same curvature where f = level, so that the prior's weight means about the same.
A missing pixel contributes nothing, and a saturated one contributes only while w < f.
"""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class DataTerm:
    """D for one observed image.

    Attributes:
        observed: f, as (channels, *grid). It is NaN where nothing was observed, as in the margin around the frame.
        ceiling: The saturation level. An f that reaches it is only a lower bound on the true value.
        poisson_level: The `level` of the Poisson term, or 0 for Gaussian noise.
        data_weights: A factor on each pixel's term, which is the same in all channels.
    """

    observed: np.ndarray
    ceiling: float = math.inf
    poisson_level: float = 0.0
    data_weights: np.ndarray | float = 1.0

    def is_least_squares(self) -> bool:
        """Whether D is plain least squares: Gaussian, with no map of weights and no missing or saturated pixel.

        The solver can then minimise it directly in the Fourier domain, and does not need `prox`.
        """
        has_uniform_noise = not self.poisson_level and not np.ndim(self.data_weights)
        return has_uniform_noise and bool(self.observed.max() < self.ceiling)  # A NaN makes the comparison false.

    def residual(self, w: np.ndarray) -> np.ndarray:
        """f − `w`, but 0 where f is missing, or is saturated and below `w`."""
        difference = self.observed - w
        np.copyto(difference, 0, where=np.isnan(difference) | ((self.observed >= self.ceiling) & (difference < 0)))
        return np.asarray(difference)

    def value(self, w: np.ndarray) -> float:
        """The number D(`w`), which is the data's part of the reported objective."""
        residual = self.residual(w)
        if not self.poisson_level:
            return float(np.sum(self.data_weights * residual**2, dtype=np.float64)) / 2
        contributes = residual != 0
        f, w = (np.maximum(each[contributes], 1e-12) for each in (self.observed, w))
        data_weights = np.broadcast_to(self.data_weights, residual.shape)[contributes]
        return self.poisson_level * float(np.sum(data_weights * (w - f + f * np.log(f / w)), dtype=np.float64))

    def prox(self, v: np.ndarray, beta: float) -> np.ndarray:
        """The proximal map  argmin D(w) + β/2 ‖w − v‖²  of the array `v`, for the ADMM penalty β = `beta`.

        It is the step in which ADMM pulls its blurred estimate towards the observation.
        """
        f = self.observed
        step = self.data_weights / beta
        if self.poisson_level:  # w is the positive root of a quadratic.
            half = (v - self.poisson_level * step) / 2
            w = half + np.sqrt(half**2 + self.poisson_level * step * np.maximum(f, 0))
        else:
            w = (step * f + v) / (step + 1)
        return np.where(np.isnan(f) | ((f >= self.ceiling) & (v > f)), v, w)
