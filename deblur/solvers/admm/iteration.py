"""One iteration of ADMM for  min f(x) + σ Σ g(h(yᵢ))  subject to  Ax + By = c, in plain NumPy."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from deblur.model.penalties import Penalty
from deblur.solvers.admm.y_steps import YStep


class Operator(Protocol):
    def matvec(self, vector: np.ndarray, /) -> np.ndarray: ...

    def rmatvec(self, vector: np.ndarray, /) -> np.ndarray: ...


class Fit(Protocol):
    """f, with its x-step."""

    def value(self, x: np.ndarray, /) -> float: ...

    def x_step(self, target: np.ndarray, alpha: float, /) -> np.ndarray:
        """A new array: argmin f(x) + α/2 ‖Ax − target‖²"""


class MinusIdentity:
    def matvec(self, vector: np.ndarray) -> np.ndarray:
        return -vector

    rmatvec = matvec


@dataclass(frozen=True, eq=False)
class Problem:
    fit: Fit
    sigma: float
    penalty: Penalty
    A: Operator
    B: Operator = MinusIdentity()  # noqa: RUF009 (it has no state)
    c: np.ndarray | float = 0.0
    b_norm_squared: float = 1.0  # ‖B‖², or more
    group_axes: tuple[int, ...] = ()  # h is the length of y over these axes; over none, it is abs

    def h(self, y: np.ndarray) -> np.ndarray:
        return np.asarray(np.sqrt(np.sum(y * y, axis=self.group_axes, keepdims=True)) if self.group_axes else np.abs(y))

    def objective(self, x: np.ndarray, y: np.ndarray) -> float:
        terms = self.penalty.value(self.h(y))
        return self.fit.value(x) + self.sigma * float(terms.sum(dtype=np.float64))


class Iteration:
    """Algorithm 1 of the paper, from p = 0. The dual is kept as p = α(Ax − target)."""

    def __init__(self, problem: Problem, y_step: YStep, x: np.ndarray, y: np.ndarray, relaxation: float = 1.0):
        self.problem, self.y_step, self.relaxation = problem, y_step, relaxation
        self.x = self.previous_x = x
        self.y = y
        self.target = np.array(problem.A.matvec(x))
        self.alpha = 1.0

    @property
    def p(self) -> np.ndarray:
        return np.asarray(self.alpha * (self.problem.A.matvec(self.x) - self.target))

    def r(self, alpha: float) -> float:
        return alpha * self.problem.b_norm_squared + self.y_step.r_margin

    def advance(self, alpha: float, penalty: Penalty) -> None:
        problem, r = self.problem, self.r(alpha)
        ax = problem.A.matvec(self.x)
        dual = (self.alpha / alpha) * (ax - self.target)  # p/α
        gap = ax - problem.c

        # y ← prox(y − Bᵀ(α(Ax + By − c) + p) / r)
        centre = self.y - (alpha / r) * problem.B.rmatvec(gap + problem.B.matvec(self.y) + dual)
        length = problem.h(centre)
        shrunk = self.y_step.lengths(length, problem.h(self.y), penalty, problem.sigma / r)
        self.y = centre * (shrunk / np.maximum(length, np.finfo(length.dtype).tiny))

        # x ← argmin f(x) + ⟨p, Ax⟩ + α/2 ‖Ax + By − c‖², after which p ← p + α(Ax + By − c) is implied
        self.target = ax - self.relaxation * (gap + problem.B.matvec(self.y)) - dual
        self.previous_x, self.x = self.x, problem.fit.x_step(self.target, alpha)
        self.alpha = alpha

    def objective(self) -> float:
        """With B = −I, at the feasible point y = Ax − c, where it is the objective of x alone."""
        problem = self.problem
        feasible = isinstance(problem.B, MinusIdentity)
        return problem.objective(self.x, problem.A.matvec(self.x) - problem.c if feasible else self.y)

    def primal_residual(self) -> float:
        """‖Ax + By − c‖"""
        return _norm(self.problem.A.matvec(self.x) + self.problem.B.matvec(self.y) - self.problem.c)

    def dual_residual(self) -> float:
        """α‖BᵀA(x − previous x)‖"""
        return self.alpha * _norm(self.problem.B.rmatvec(self.problem.A.matvec(self.x - self.previous_x)))

    def has_settled(self, tolerance: float) -> bool:
        """Whether the step and the primal residual are both small beside the variables."""
        limit = tolerance * max(_norm(self.x), _norm(self.y))
        return _norm(self.x - self.previous_x) <= limit and self.primal_residual() <= limit


def _norm(array: np.ndarray) -> float:
    return float(np.sqrt(np.sum(array * array)))
