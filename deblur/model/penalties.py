"""The concave penalties g of the prior  σ Σᵢ g(h(yᵢ)),  with their derivatives and proximal maps.

The argument s = h(yᵢ) ≥ 0 is a magnitude: in deblurring, that of the image's gradient at a pixel. A concave g
penalises one large step less than many small ones, so it keeps edges sharp. The paper deblurs with the power penalty,
and names the other four as further cases of its problem.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]


class Penalty(ABC):
    """The function g in the prior  σ Σᵢ g(h(yᵢ)).  Subclass it to give `minimize` a penalty of your own.

    g(s) must be increasing and concave for s ≥ 0. A subclass supplies g, g′ and g″ as `value`, `slope` and
    `curvature`, each of which works entry by entry on an array. The inherited `prox` also needs g′ to be convex;
    override it otherwise.
    """

    @abstractmethod
    def value(self, s: Floats) -> Floats:
        """g(s) for each entry of `s`, all of which are at least 0."""

    @abstractmethod
    def slope(self, s: Floats) -> Floats:
        """The first derivative g′(s) for each entry of `s`. The reweighted solvers take their weights from it."""

    @abstractmethod
    def curvature(self, s: Floats) -> Floats:
        """The second derivative g″(s) for each entry of `s`. Only `prox` uses it."""

    def prox(self, a: Floats, weight: float) -> Floats:
        """The proximal map of g, which is the y-step of the solver `direct-admm`.

        Args:
            a: The magnitudes to be shrunk, all of which are at least 0.
            weight: The positive factor on g.

        Returns:
            For each entry of `a`, the global minimiser of  weight·g(s) + ½(s − a)²  over s ≥ 0.
        """
        # The minimiser is either 0 or the largest stationary point. Where there is no stationary point, 0 costs less
        # than whatever the search returns.
        root = self._largest_root(a, weight)
        saving = root * (a - root / 2) - weight * (self.value(root) - self.value(np.zeros((), a.dtype)))
        return np.where(saving > 0, root, 0)

    def _largest_root(self, a: Floats, weight: float) -> Floats:
        """The prox's largest stationary point, which solves  φ(s) = s + weight·g′(s) − a = 0.

        φ is convex, so Newton's steps from s = a never overshoot. Each entry is dropped once it has converged, and
        100 steps are the limit. An entry without a positive root ends at 0.
        """
        root = a.flatten()
        flat_a = a.ravel()
        active = np.flatnonzero(root)
        precision = 8 * np.finfo(a.dtype).eps
        for _ in range(100):
            s = root[active]
            derivative = 1 + weight * self.curvature(s)
            step = (s + weight * self.slope(s) - flat_a[active]) / np.maximum(derivative, precision)
            root[active] = np.where(derivative > 0, np.maximum(s - step, 0), 0)
            active = active[(step > precision * s) & (root[active] > 0)]
            if not active.size:
                break
        return root.reshape(a.shape)


@dataclass(frozen=True)
class SmoothedPenalty(Penalty):
    """A penalty with a scale ε, which a schedule may lower during a run.

    Attributes:
        epsilon: ε, the magnitude below which g is nearly linear. It keeps g′(0) finite.
    """

    epsilon: float


@dataclass(frozen=True)
class Power(SmoothedPenalty):
    """The power penalty (s + ε)^q.

    Attributes:
        q: The exponent, above 0 and at most 1. With 1, the prior on an image's gradient is total variation.
    """

    q: float

    def value(self, s: Floats) -> Floats:
        """g(s) = (s + ε)^q for each entry of `s`."""
        return (s + self.epsilon) ** self.q

    def slope(self, s: Floats) -> Floats:
        """The first derivative of the power penalty at `s`."""
        return self.q * (s + self.epsilon) ** (self.q - 1)

    def curvature(self, s: Floats) -> Floats:
        """The second derivative of the power penalty at `s`."""
        return self.q * (self.q - 1) * (s + self.epsilon) ** (self.q - 2)

    def _largest_root(self, a: Floats, weight: float) -> Floats:
        """The prox's largest stationary point, in closed form for q = ½ and ⅔, and otherwise by Newton's method.

        With m = s + ε and b = a + ε, the equation is  m + weight·q·m^(q−1) = b.  It has a root only where b exceeds
        the minimum of the left side.
        """
        closed_form = {1 / 2: _root_for_q_half, 2 / 3: _root_for_q_two_thirds}.get(self.q)
        if closed_form is None:
            return super()._largest_root(a, weight)
        q = self.q
        turning_point = (weight * q * (1 - q)) ** (1 / (2 - q))
        has_root = a + self.epsilon > turning_point * (2 - q) / (1 - q)
        root = np.zeros_like(a)
        root[has_root] = closed_form(a[has_root].astype(np.float64) + self.epsilon, weight) - self.epsilon
        return np.maximum(root, 0)


def _root_for_q_half(b: Floats, weight: float) -> Floats:
    """The largest m with  m + weight / (2√m) = b,  for the prox of the power penalty with q = ½.

    t = √m solves the cubic  t³ − bt + weight/2 = 0,  whose largest root is given by Viète's cosine formula.
    """
    angle = np.arccos(np.maximum(-weight / 4 * (3 / b) ** 1.5, -1))
    return np.asarray(4 / 3 * b * np.cos(angle / 3) ** 2)


def _root_for_q_two_thirds(b: Floats, weight: float) -> Floats:
    """The largest m with  m + c/∛m = b  and c = 2·weight/3, for the prox of the power penalty with q = ⅔.

    t = ∛m solves the quartic  t⁴ − bt + c = 0.  Ferrari's method reduces that to the cubic  z³ − 4cz − b² = 0.
    """
    radius = math.sqrt(8 * weight / 9)
    z = 2 * radius * np.cosh(np.arccosh(np.maximum(b**2 / (2 * radius**3), 1)) / 3)
    return np.asarray(((np.sqrt(z) + np.sqrt(np.maximum(2 * b / np.sqrt(z) - z, 0))) / 2) ** 3)


class Logistic(SmoothedPenalty):
    """The logarithmic penalty that the paper calls logistic, scaled so that g(1) = 1."""

    def value(self, s: Floats) -> Floats:
        """g(s) = log(1 + s/ε) / log(1 + 1/ε) for each entry of `s`."""
        return np.asarray(np.log1p(s / self.epsilon) / math.log1p(1 / self.epsilon))

    def slope(self, s: Floats) -> Floats:
        """The first derivative of the logistic penalty at `s`."""
        return 1 / ((s + self.epsilon) * math.log1p(1 / self.epsilon))

    def curvature(self, s: Floats) -> Floats:
        """The second derivative of the logistic penalty at `s`."""
        return -self.slope(s) / (s + self.epsilon)


class Geman(SmoothedPenalty):
    """Geman's rational penalty, which levels off at 1."""

    def value(self, s: Floats) -> Floats:
        """g(s) = s / (s + ε) for each entry of `s`."""
        return s / (s + self.epsilon)

    def slope(self, s: Floats) -> Floats:
        """The first derivative of Geman's penalty at `s`."""
        return self.epsilon / (s + self.epsilon) ** 2

    def curvature(self, s: Floats) -> Floats:
        """The second derivative of Geman's penalty at `s`."""
        return -2 * self.slope(s) / (s + self.epsilon)


class Laplace(SmoothedPenalty):
    """The Laplace penalty  1 − exp(−s/ε),  which levels off at 1."""

    @property
    def height(self) -> float:
        """The limit of g for large s."""
        return 1.0

    def value(self, s: Floats) -> Floats:
        """g(s) = height·(1 − exp(−s/ε)) for each entry of `s`."""
        return np.asarray(-self.height * np.expm1(-s / self.epsilon))

    def slope(self, s: Floats) -> Floats:
        """The first derivative of the Laplace penalty at `s`."""
        return np.asarray(self.height / self.epsilon * np.exp(-s / self.epsilon))

    def curvature(self, s: Floats) -> Floats:
        """The second derivative of the Laplace penalty at `s`."""
        return -self.slope(s) / self.epsilon


class ExponentialType(Laplace):
    """The exponential-type penalty (ETP):  (1 − exp(−s/ε)) / (1 − exp(−1/ε))."""

    @property
    def height(self) -> float:
        """The limit of g for large s, which is such that g(1) = 1."""
        return -1 / math.expm1(-1 / self.epsilon)


_BY_NAME: dict[str, Callable[[float], Penalty]] = {
    "logistic": Logistic,
    "etp": ExponentialType,
    "geman": Geman,
    "laplace": Laplace,
}


def make_penalty(name: str, epsilon: float, q: float) -> Penalty:
    """The g for a `name` from the `penalty` setting, with the scale `epsilon`. Only `power` uses the exponent `q`."""
    return Power(epsilon, q) if name == "power" else _BY_NAME[name](epsilon)
