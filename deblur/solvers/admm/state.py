"""The variables of ADMM for a constraint Ax + By = c, and the residuals that show whether they have converged.

The residuals are those of Boyd, Parikh, Chu, Peleato and Eckstein, "Distributed optimization and statistical learning
via the alternating direction method of multipliers", 2011.
"""

from abc import ABC, abstractmethod

import numpy as np

from deblur.model.penalties import Penalty
from deblur.solvers.admm.problem import Operator


class AdmmState(ABC):
    """What the loop advances. A subclass supplies one iteration, and the objective.

    The multiplier p starts at 0, and is not stored. `target` is stored instead: the point towards which the latest
    x-step pulled Ax. The two are related by p = α(Ax − target), so updating the multiplier takes no work of its own.
    α is the ADMM penalty, the weight on the squared constraint, and `alpha` holds that of the latest x-step.

    Args:
        A: The operator on x in the constraint.
        B: The operator on y in the constraint.
        c: The constraint's right side.
        penalty: The prior's concave function g. The schedule may pass a smoother one to the first iterations.
        x: The first guess of x.
        y: The first guess of y.
        relaxation: The over-relaxation, between 0 and 2. The paper has none, which is 1.
        ax: A times the first x, if the caller has it already.
    """

    def __init__(
        self,
        A: Operator,
        B: Operator,
        c: np.ndarray | float,
        penalty: Penalty,
        x: np.ndarray,
        y: np.ndarray,
        relaxation: float,
        ax: np.ndarray | None = None,
    ):
        self.A, self.B, self.c, self.penalty, self.relaxation = A, B, c, penalty, relaxation
        self.x = self.previous_x = x
        self.y = y
        self.target = np.array(A.matvec(x) if ax is None else ax)
        self.alpha = 1.0

    @abstractmethod
    def advance(self, alpha: float, penalty: Penalty) -> None:
        """Take one iteration, with the ADMM penalty `alpha` and with `penalty` as g."""

    @abstractmethod
    def objective(self) -> float:
        """The value of the objective at the present variables. It is only reported, and never steers the run."""

    @property
    def p(self) -> np.ndarray:
        """The Lagrange multiplier of the constraint, recovered from `target` for callers who want it with x and y."""
        return np.asarray(self.alpha * (self.A.matvec(self.x) - self.target))

    def primal_residual(self) -> float:
        """‖Ax + By − c‖, which says how far the constraint is from being met."""
        return _norm(self.A.matvec(self.x) + self.B.matvec(self.y) - self.c)

    def dual_residual(self) -> float:
        """α‖BᵀA(x − previous x)‖, which says how far y is from being optimal."""
        return self.alpha * _norm(self.B.rmatvec(self.A.matvec(self.x - self.previous_x)))

    def has_settled(self, tolerance: float) -> bool:
        """The stopping test: whether x's last step and the primal residual are within `tolerance` · max(‖x‖, ‖y‖)."""
        limit = tolerance * max(_norm(self.x), _norm(self.y))
        return _norm(self.x - self.previous_x) <= limit and self.primal_residual() <= limit


def _norm(array: np.ndarray) -> float:
    """The Euclidean norm, without BLAS, whose threads would compete with those that solve the tiles."""
    return float(np.sqrt(np.sum(array * array)))
