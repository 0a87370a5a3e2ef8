"""The data term D(w): how well a blurred guess w = Ψu explains what was observed, pixel by pixel."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class DataTerm:
    """½(w − f)², or for photon counts level·(w − f + f log(f/w)), which has the same curvature where f = level."""

    observed: np.ndarray  # f; NaN where nothing was seen, as outside the frame
    ceiling: float = math.inf  # an f this high only says "at least this bright"
    poisson_level: float = 0.0  # 0 for Gaussian noise
    data_weights: np.ndarray | float = 1.0  # a factor on each pixel's term, the same in all channels

    def is_least_squares(self) -> bool:
        is_even = not self.poisson_level and not np.ndim(self.data_weights)
        return is_even and bool(self.observed.max() < self.ceiling)  # false for NaN too

    def residual(self, w: np.ndarray) -> np.ndarray:
        """f − w, and zero wherever the data have no objection to w."""
        difference = self.observed - w
        content = np.isnan(difference) | ((self.observed >= self.ceiling) & (difference < 0))
        return np.where(content, 0, difference)

    def value(self, w: np.ndarray) -> float:
        residual = self.residual(w)
        if not self.poisson_level:
            return float(np.sum(self.data_weights * residual**2, dtype=np.float64)) / 2
        f, w = (np.maximum(each[residual != 0], 1e-12) for each in (self.observed, w))
        data_weights = np.broadcast_to(self.data_weights, residual.shape)[residual != 0]
        return self.poisson_level * float(np.sum(data_weights * (w - f + f * np.log(f / w)), dtype=np.float64))

    def prox(self, v: np.ndarray, beta: float) -> np.ndarray:
        """argmin D(w) + β/2 ‖w − v‖²"""
        f, step = self.observed, self.data_weights / beta
        if self.poisson_level:
            half = (v - self.poisson_level * step) / 2
            w = half + np.sqrt(half**2 + self.poisson_level * step * np.maximum(f, 0))
        else:
            w = (step * f + v) / (step + 1)
        return np.where(np.isnan(f) | ((f >= self.ceiling) & (v > f)), v, w)
