"""The parts of the problem that ADMM solves:  min f(x) + σ Σᵢ g(h(yᵢ))  subject to  Ax + By = c.

This is the paper's general problem, with a weight σ on the prior. In deblurring, x is the sharp image, f is the data
term, A takes the image's differences, B = −I and c = 0, so that y holds the differences.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from deblur.model.penalties import Penalty


class Operator(Protocol):
    """A linear operator, such as A or B."""

    def matvec(self, vector: np.ndarray, /) -> np.ndarray:
        """The operator applied to `vector`."""

    def rmatvec(self, vector: np.ndarray, /) -> np.ndarray:
        """The operator's transpose applied to `vector`."""


class Fit(Protocol):
    """The data term f, together with the step of ADMM that minimises over x."""

    def value(self, x: np.ndarray, /) -> float:
        """The number f(`x`)."""

    def x_step(self, target: np.ndarray, alpha: float, /) -> np.ndarray:
        """ADMM's update of x, which each iteration takes once.

        Args:
            target: The point towards which Ax is pulled, in the shape of Ax. It combines y, c and the multiplier.
            alpha: The ADMM penalty α, a positive number that sets the strength of that pull.

        Returns:
            A new array that holds  argmin f(x) + α/2 ‖Ax − target‖².
        """


class MinusIdentity:
    """The operator B = −I, with which the constraint reads y = Ax − c."""

    def matvec(self, vector: np.ndarray) -> np.ndarray:
        """The negated `vector`."""
        return -vector

    rmatvec = matvec


@dataclass(frozen=True, eq=False)
class Problem:
    """One instance of the problem.

    Attributes:
        fit: The data term f.
        sigma: The weight σ of the prior.
        penalty: The concave function g.
        A: The operator on x in the constraint.
        B: The operator on y in the constraint.
        c: The constraint's right side.
        b_norm_squared: An upper bound on ‖B‖², which limits the length of the y-step.
        group_axes: The axes of y over which h takes the Euclidean length. With none, h is the absolute value.
    """

    fit: Fit
    sigma: float
    penalty: Penalty
    A: Operator
    B: Operator = MinusIdentity()  # noqa: RUF009 (it has no state)
    c: np.ndarray | float = 0.0
    b_norm_squared: float = 1.0
    group_axes: tuple[int, ...] = ()

    def h(self, y: np.ndarray) -> np.ndarray:
        """The length of each group of entries of `y`, in a shape that broadcasts against `y`."""
        return np.asarray(np.sqrt(np.sum(y * y, axis=self.group_axes, keepdims=True)) if self.group_axes else np.abs(y))

    def objective(self, x: np.ndarray, y: np.ndarray) -> float:
        """The number f(x) + σ Σᵢ g(h(yᵢ)) at this `x` and `y`, for reporting. The constraint is not checked."""
        terms = self.penalty.value(self.h(y))
        return self.fit.value(x) + self.sigma * float(terms.sum(dtype=np.float64))
