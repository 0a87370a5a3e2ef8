"""The concave functions g of the prior σ Σ g(h(yᵢ)), and their proximal maps."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


class Penalty(ABC):
    """An increasing, concave g(s) for s ≥ 0 whose slope is convex. Subclasses give g, g′ and g″."""

    @abstractmethod
    def value(self, s: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def slope(self, s: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def curvature(self, s: np.ndarray) -> np.ndarray: ...

    def prox(self, a: np.ndarray, weight: float) -> np.ndarray:
        """The global minimiser of weight·g(s) + ½(s − a)² over s ≥ 0, for each a ≥ 0."""
        # Whatever the root search returns where no root exists, zero beats it here.
        root = self._largest_root(a, weight)
        gain = root * (a - root / 2) - weight * (self.value(root) - self.value(np.zeros((), a.dtype)))
        return np.where(gain > 0, root, 0)

    def _largest_root(self, a: np.ndarray, weight: float) -> np.ndarray:
        """Solve φ(s) = s + weight·g′(s) − a = 0. φ is convex, so Newton's steps from s = a never overshoot."""
        root = a.flatten()
        target = a.ravel()
        moving = np.flatnonzero(root)
        precision = 8 * np.finfo(a.dtype).eps
        for _ in range(100):
            s = root[moving]
            rise = 1 + weight * self.curvature(s)
            step = (s + weight * self.slope(s) - target[moving]) / np.maximum(rise, precision)
            root[moving] = np.where(rise > 0, np.maximum(s - step, 0), 0)
            moving = moving[(step > precision * s) & (root[moving] > 0)]
            if not moving.size:
                break
        return root.reshape(a.shape)


@dataclass(frozen=True)
class Power(Penalty):
    """(s + ε)^q"""

    epsilon: float
    q: float

    def value(self, s: np.ndarray) -> np.ndarray:
        return (s + self.epsilon) ** self.q

    def slope(self, s: np.ndarray) -> np.ndarray:
        return self.q * (s + self.epsilon) ** (self.q - 1)

    def curvature(self, s: np.ndarray) -> np.ndarray:
        return self.q * (self.q - 1) * (s + self.epsilon) ** (self.q - 2)

    def _largest_root(self, a: np.ndarray, weight: float) -> np.ndarray:
        """With m = s + ε and b = a + ε the equation is m + weight·q·m^(q−1) = b, which has two closed forms."""
        closed_form = {1 / 2: _half_root, 2 / 3: _two_thirds_root}.get(self.q)
        if closed_form is None:
            return super()._largest_root(a, weight)
        q = self.q
        turning_point = (weight * q * (1 - q)) ** (1 / (2 - q))
        has_root = a + self.epsilon > turning_point * (2 - q) / (1 - q)
        root = np.zeros_like(a)
        root[has_root] = closed_form(a[has_root].astype(np.float64) + self.epsilon, weight) - self.epsilon
        return np.maximum(root, 0)


def _half_root(b: np.ndarray, weight: float) -> np.ndarray:
    """t = √m solves the cubic t³ − bt + weight/2 = 0; Viète's cosine gives its largest root."""
    angle = np.arccos(np.maximum(-weight / 4 * (3 / b) ** 1.5, -1))
    return 4 / 3 * b * np.cos(angle / 3) ** 2


def _two_thirds_root(b: np.ndarray, weight: float) -> np.ndarray:
    """t = ∛m solves the quartic t⁴ − bt + c = 0, c = 2·weight/3; Ferrari's resolvent is z³ − 4cz − b² = 0."""
    radius = math.sqrt(8 * weight / 9)
    z = 2 * radius * np.cosh(np.arccosh(np.maximum(b**2 / (2 * radius**3), 1)) / 3)
    return ((np.sqrt(z) + np.sqrt(np.maximum(2 * b / np.sqrt(z) - z, 0))) / 2) ** 3


@dataclass(frozen=True)
class Logistic(Penalty):
    """log(1 + s/ε) / log(1 + 1/ε)"""

    epsilon: float

    def value(self, s: np.ndarray) -> np.ndarray:
        return np.log1p(s / self.epsilon) / math.log1p(1 / self.epsilon)

    def slope(self, s: np.ndarray) -> np.ndarray:
        return 1 / ((s + self.epsilon) * math.log1p(1 / self.epsilon))

    def curvature(self, s: np.ndarray) -> np.ndarray:
        return -self.slope(s) / (s + self.epsilon)


@dataclass(frozen=True)
class Geman(Penalty):
    """s / (s + ε)"""

    epsilon: float

    def value(self, s: np.ndarray) -> np.ndarray:
        return s / (s + self.epsilon)

    def slope(self, s: np.ndarray) -> np.ndarray:
        return self.epsilon / (s + self.epsilon) ** 2

    def curvature(self, s: np.ndarray) -> np.ndarray:
        return -2 * self.slope(s) / (s + self.epsilon)


@dataclass(frozen=True)
class Laplace(Penalty):
    """1 − exp(−s/ε)"""

    epsilon: float

    @property
    def height(self) -> float:
        return 1.0

    def value(self, s: np.ndarray) -> np.ndarray:
        return -self.height * np.expm1(-s / self.epsilon)

    def slope(self, s: np.ndarray) -> np.ndarray:
        return self.height / self.epsilon * np.exp(-s / self.epsilon)

    def curvature(self, s: np.ndarray) -> np.ndarray:
        return -self.slope(s) / self.epsilon


class ExponentialType(Laplace):
    """(1 − exp(−s/ε)) / (1 − exp(−1/ε))"""

    @property
    def height(self) -> float:
        return -1 / math.expm1(-1 / self.epsilon)


_BY_NAME: dict[str, Callable[[float], Penalty]] = {
    "logistic": Logistic,
    "etp": ExponentialType,
    "geman": Geman,
    "laplace": Laplace,
}


def make_penalty(name: str, epsilon: float, q: float) -> Penalty:
    """`q` belongs to the power penalty alone."""
    return Power(epsilon, q) if name == "power" else _BY_NAME[name](epsilon)
