"""Algorithm 1 of the paper, ILR-ADMM, in plain NumPy.

The paper is Sun, Jiang, Cheng and Zhu's on the iteratively linearized reweighted alternating direction method of
multipliers. For  min f(x) + σ Σᵢ g(h(yᵢ))  subject to  Ax + By = c,  each iteration takes three steps:

    yᵢ ← prox of (σ g′(h(yᵢ)) / r)·h  at  yᵢ − Bᵢᵀ(α(Ax + By − c) + p) / r
    x  ← argmin f(x) + ⟨p, Ax⟩ + α/2 ‖Ax + By − c‖²
    p  ← p + α(Ax + By − c)

Here p is the multiplier, α the ADMM penalty, and 1/r the length of the y-step. The direct ADMM and in-loop-ADMM differ
only in the prox of the first step: see `y_steps.py`.
"""

import numpy as np

from deblur.model.penalties import Penalty
from deblur.solvers.admm.problem import MinusIdentity, Problem
from deblur.solvers.admm.state import AdmmState
from deblur.solvers.admm.y_steps import YStep


class Iteration(AdmmState):
    """The algorithm's variables, and its iteration.

    Args:
        problem: f, σ, g, h, A, B and c.
        y_step: The prox, which decides which of the three solvers this is.
        x: The first guess of x.
        y: The first guess of y, or None for Ax, which suits the constraint y = Ax.
        relaxation: The over-relaxation, between 0 and 2. The paper has none, which is 1.
    """

    def __init__(self, problem: Problem, y_step: YStep, x: np.ndarray, y: np.ndarray | None, relaxation: float = 1.0):
        ax = problem.A.matvec(x)
        super().__init__(problem.A, problem.B, problem.c, problem.penalty, x, ax if y is None else y, relaxation, ax)
        self.problem, self.y_step = problem, y_step

    def advance(self, alpha: float, penalty: Penalty) -> None:
        """Take the three steps once, with the ADMM penalty `alpha` and with `penalty` as g."""
        problem, B, r = self.problem, self.B, self.r(alpha)
        ax = self.A.matvec(self.x)
        p_over_alpha = (self.alpha / alpha) * (ax - self.target)
        ax_minus_c = ax - self.c

        # The y-step. The prox of a length shrinks each group of y towards zero, and keeps its direction.
        centre = self.y - (alpha / r) * B.rmatvec(ax_minus_c + B.matvec(self.y) + p_over_alpha)
        length = problem.h(centre)
        shrunk = self.y_step.lengths(length, problem.h(self.y), penalty, problem.sigma / r)
        self.y = centre * (shrunk / np.maximum(length, np.finfo(length.dtype).tiny))

        # The x-step. Completing the square turns it into argmin f(x) + α/2 ‖Ax − target‖², where target is
        # c − By − p/α if the relaxation is 1.
        self.target = ax - self.relaxation * (ax_minus_c + B.matvec(self.y)) - p_over_alpha
        self.previous_x, self.x = self.x, problem.fit.x_step(self.target, alpha)

        # The multiplier's step. The new p equals α(Ax − target), so only α has to be remembered.
        self.alpha = alpha

    def r(self, alpha: float) -> float:
        """The inverse length of the y-step at this `alpha`. The paper's proof of convergence needs r > α‖B‖²."""
        return alpha * self.problem.b_norm_squared + self.y_step.r_margin

    def objective(self) -> float:
        """The objective's value. With B = −I it is taken at y = Ax − c, so that it depends on x alone."""
        y_follows_from_x = isinstance(self.B, MinusIdentity)
        return self.problem.objective(self.x, self.A.matvec(self.x) - self.c if y_follows_from_x else self.y)
