"""The concave functions g of the prior σ Σ g(h(yᵢ)), and their proximal maps."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]


class Penalty(ABC):
    """An increasing, concave g(s) for s ≥ 0 whose slope is convex. Subclasses give g, g′ and g″."""

    @abstractmethod
    def value(self, s: Floats) -> Floats: ...

    @abstractmethod
    def slope(self, s: Floats) -> Floats: ...

    @abstractmethod
    def curvature(self, s: Floats) -> Floats: ...

    def prox(self, a: Floats, weight: float) -> Floats:
        """The global minimiser of weight·g(s) + ½(s − a)² over s ≥ 0, for each a ≥ 0."""
        # Whatever the root search returns where no root exists, zero beats it here.
        root = self._largest_root(a, weight)
        gain = root * (a - root / 2) - weight * (self.value(root) - self.value(np.zeros((), a.dtype)))
        return np.where(gain > 0, root, 0)

    def _largest_root(self, a: Floats, weight: float) -> Floats:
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
class Smoothed(Penalty):
    epsilon: float


@dataclass(frozen=True)
class Power(Smoothed):
    """(s + ε)^q"""

    q: float

    def value(self, s: Floats) -> Floats:
        return (s + self.epsilon) ** self.q

    def slope(self, s: Floats) -> Floats:
        return self.q * (s + self.epsilon) ** (self.q - 1)

    def curvature(self, s: Floats) -> Floats:
        return self.q * (self.q - 1) * (s + self.epsilon) ** (self.q - 2)

    def _largest_root(self, a: Floats, weight: float) -> Floats:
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


def _half_root(b: Floats, weight: float) -> Floats:
    """t = √m solves the cubic t³ − bt + weight/2 = 0; Viète's cosine gives its largest root."""
    angle = np.arccos(np.maximum(-weight / 4 * (3 / b) ** 1.5, -1))
    return np.asarray(4 / 3 * b * np.cos(angle / 3) ** 2)


def _two_thirds_root(b: Floats, weight: float) -> Floats:
    """t = ∛m solves the quartic t⁴ − bt + c = 0, c = 2·weight/3; Ferrari's resolvent is z³ − 4cz − b² = 0."""
    radius = math.sqrt(8 * weight / 9)
    z = 2 * radius * np.cosh(np.arccosh(np.maximum(b**2 / (2 * radius**3), 1)) / 3)
    return np.asarray(((np.sqrt(z) + np.sqrt(np.maximum(2 * b / np.sqrt(z) - z, 0))) / 2) ** 3)


class Logistic(Smoothed):
    """log(1 + s/ε) / log(1 + 1/ε)"""

    def value(self, s: Floats) -> Floats:
        return np.asarray(np.log1p(s / self.epsilon) / math.log1p(1 / self.epsilon))

    def slope(self, s: Floats) -> Floats:
        return 1 / ((s + self.epsilon) * math.log1p(1 / self.epsilon))

    def curvature(self, s: Floats) -> Floats:
        return -self.slope(s) / (s + self.epsilon)


class Geman(Smoothed):
    """s / (s + ε)"""

    def value(self, s: Floats) -> Floats:
        return s / (s + self.epsilon)

    def slope(self, s: Floats) -> Floats:
        return self.epsilon / (s + self.epsilon) ** 2

    def curvature(self, s: Floats) -> Floats:
        return -2 * self.slope(s) / (s + self.epsilon)


class Laplace(Smoothed):
    """1 − exp(−s/ε)"""

    @property
    def height(self) -> float:
        return 1.0

    def value(self, s: Floats) -> Floats:
        return np.asarray(-self.height * np.expm1(-s / self.epsilon))

    def slope(self, s: Floats) -> Floats:
        return np.asarray(self.height / self.epsilon * np.exp(-s / self.epsilon))

    def curvature(self, s: Floats) -> Floats:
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
