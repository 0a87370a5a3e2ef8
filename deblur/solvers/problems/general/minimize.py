"""The public `minimize`, which solves the paper's general problem for a caller's own f, A, B and c:

    min  f(x) + σ Σᵢ g(h(yᵢ))    subject to  Ax + By = c.

f is convex and smooth, g is a concave penalty with the weight σ, and h is the length of each group yᵢ of entries of y.
This module checks the arguments and chooses the defaults. The ADMM iteration is the one that deblurs images.
Its penalty parameter is α, and its y-step has the length 1/r.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsqr

from deblur.errors import SettingsError
from deblur.model.penalties import Penalty, make_penalty
from deblur.settings import Settings
from deblur.settings.parsers import Number
from deblur.solvers.admm.iteration import Iteration
from deblur.solvers.admm.loop import Monitor, Step, StopReason, run
from deblur.solvers.admm.problem import Fit, MinusIdentity, Problem
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.admm.y_steps import YStep, make_y_step
from deblur.solvers.problems.general.least_squares import LeastSquares, LeastSquaresFit
from deblur.solvers.problems.general.matrices import Matrix, as_operator, as_vector, norm_squared


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of `minimize`. All its vectors are float64.

    Attributes:
        x: The variable of the data term f, with one entry for each column of A.
        y: The variable of the prior, with one entry for each column of B. Its zeros are exact, so read a sparse
            solution's support from it.
        p: The Lagrange multiplier of Ax + By = c, with one entry for each row.
        objective: f(x) + σ Σᵢ g(h(yᵢ)) at this x and y.
        iterations: The number of iterations that were run.
        stop_reason: `"tolerance"` if the run converged, or `"iterations"` if it reached their limit.
        history: One record for each iteration, with its `iteration`, `alpha` and `seconds`. Its `objective`,
            `primal_residual` and `dual_residual` are None unless `minimize` was given `history=True`.
    """

    x: np.ndarray = field(repr=False)
    y: np.ndarray = field(repr=False)
    p: np.ndarray = field(repr=False)
    objective: float
    iterations: int
    stop_reason: StopReason
    history: tuple[Step, ...] = field(repr=False)


def minimize(
    f: LeastSquares | Fit,
    A: Matrix | None = None,
    B: Matrix | None = None,
    c: ArrayLike = 0.0,
    *,
    sigma: float = 1.0,
    penalty: str | Penalty = "power",
    q: float | None = None,
    epsilon: float | None = None,
    group_size: int = 1,
    x0: ArrayLike | None = None,
    solver: str = "ilr-admm",
    iterations: int | None = None,
    tolerance: float | None = None,
    alpha: float | None = None,
    alpha_growth: float | None = None,
    alpha_max: float | None = None,
    r: float | None = None,
    inner_iterations: int = 10,
    history: bool = False,
) -> Solution:
    """Find a critical point of  f(x) + σ Σᵢ g(h(yᵢ))  subject to  Ax + By = c,  by ADMM.

    f is convex and smooth, g is a concave penalty, and h is the absolute value or the Euclidean length of a group.
    With the default A, B and c, y equals x. The problem is not convex, so the result depends on the start and on α.

    A matrix may be an array, a sparse matrix, or a SciPy `LinearOperator` with an `rmatvec`. All values are real, and
    are computed in float64. Below, s is ‖M‖² / ‖A‖² for a `LeastSquares`, and 1 for any other f.

    Args:
        f: The data term: a `LeastSquares`, or an object with two methods. `value(x)` returns f(x), and
            `x_step(target, alpha)` returns  argmin f(x) + α/2 ‖Ax − target‖².
        A: The matrix on x in the constraint. The default is the identity, for which an f of your own needs a vector
            `x0` to give the length of x.
        B: The matrix on y in the constraint. The default is minus the identity.
        c: The constraint's right side. A single number stands for all its entries.
        sigma: The positive weight σ of the prior.
        penalty: g, as a `Penalty` object or by name: `"power"` for (h + ε)^q, `"logistic"`, `"etp"`, `"geman"` or
            `"laplace"`.
        q: The exponent of `"power"`, above 0 and at most 1. The default is 0.5.
        epsilon: The scale ε of a named penalty, below which it is nearly linear. The default is 0.1.
        group_size: How many consecutive entries of y form each group yᵢ. With 1, h is the absolute value.
        x0: The first x. The default is 0. The first y fits the constraint by least squares.
        solver: How y is updated. `"ilr-admm"` takes one reweighted shrinkage, `"in-loop-admm"` takes several, and
            `"direct-admm"` takes the exact proximal map of g.
        iterations: The most iterations to run. The default is 10000.
        tolerance: The run stops when Ax + By − c and the steps in Ax and y are all this small, relative to the
            variables. The default is 1e-8, and 0 turns the test off.
        alpha: The ADMM penalty α in the first iteration. The default is s / 1000.
        alpha_growth: The factor on α after each iteration. The default is 1.01, or 1 if `alpha` is given and
            `alpha_max` is not.
        alpha_max: The value at which α stops growing. The default is 10 times the larger of s and `alpha`.
        r: A constant weight for the y-step's proximal term, which must exceed α‖B‖² in every iteration.
            By default r follows α, just above that bound.
        inner_iterations: The number of reweighted shrinkages in each iteration of `"in-loop-admm"`.
        history: Whether to measure the objective and both residuals after each iteration.

    Returns:
        The last x, y and multiplier, with the objective's value and the record of the run.

    Raises:
        SettingsError: If an argument is invalid, or if the shapes do not match.
        DeblurError: If the iterates become non-finite, or if the x-step of a large `LeastSquares` does not converge.
    """
    # These keywords are also settings of `restore`, and are checked by the same rules.
    keywords = {
        "sigma": sigma,
        "q": q,
        "epsilon": epsilon,
        "solver": solver,
        "inner_iterations": inner_iterations,
        "iterations": iterations,
        "tolerance": tolerance,
        "alpha": alpha,
        "alpha_growth": alpha_growth,
        "alpha_max": alpha_max,
    }
    settings = Settings().updated(keywords)
    g = _resolve_penalty(penalty, settings)
    a_operator = as_operator("A", _default_a(f, x0) if A is None else A)
    b_operator = None if B is None else as_operator("B", B)
    rows, unknowns = a_operator.shape
    if b_operator is not None and b_operator.shape[0] != rows:
        raise SettingsError(f"A and B must have as many rows as each other, not {rows} and {b_operator.shape[0]}")
    c = as_vector("c", c, rows, "one for each row of A")
    x = as_vector("x0", 0 if x0 is None else x0, unknowns, "one for each column of A")
    y = a_operator.matvec(x) - c if b_operator is None else lsqr(b_operator, c - a_operator.matvec(x))[0]

    # y is held with one group in each row. B = −I does not change shapes, so c and Ax must then have that shape too.
    y = _in_groups(y, group_size)
    c = c.reshape(y.shape) if B is None else c
    fit = LeastSquaresFit(f, a_operator) if isinstance(f, LeastSquares) else f
    schedule = _make_schedule(settings, fit.balanced_alpha if isinstance(fit, LeastSquaresFit) else 1.0)
    b_norm_squared, y_step = _proximal_term(settings, schedule, b_operator, r)
    problem = Problem(
        fit=_CheckedFit(fit, unknowns),
        sigma=settings.sigma or 1.0,
        penalty=g,
        A=_ReshapedOperator(a_operator, x.shape, c.shape),
        B=MinusIdentity() if b_operator is None else _ReshapedOperator(b_operator, y.shape, c.shape),
        c=c,
        b_norm_squared=b_norm_squared,
        group_axes=(1,),
    )

    state = _GeneralIteration(problem, y_step, x, y)
    log = run(state, schedule, Monitor(measure=history))
    vectors = state.x, state.y.ravel(), state.p.ravel()
    return Solution(*vectors, state.objective(), len(log.history), log.stop_reason, log.history)


def _parse_argument(name: str, parse: Callable[[object], float], value: object) -> float:
    """`parse(value)`, with a failure reported as a SettingsError that names the argument."""
    try:
        return parse(value)
    except ValueError as error:
        raise SettingsError(f"{name} {error}") from None


def _resolve_penalty(penalty: str | Penalty, settings: Settings) -> Penalty:
    """The caller's own `Penalty`, or the named one with the given or default ε and q."""
    if not isinstance(penalty, Penalty):
        name = settings.updated({"penalty": penalty}).penalty
        return make_penalty(name, settings.epsilon or 0.1, settings.q or 0.5)
    if settings.q or settings.epsilon:
        raise SettingsError("q and epsilon go with a penalty's name: a Penalty object holds its own parameters")
    return penalty


def _default_a(f: LeastSquares | Fit, x0: ArrayLike | None) -> Matrix:
    """The identity matrix for x, whose length is taken from a least-squares `f` or else from `x0`."""
    if isinstance(f, LeastSquares):
        return sparse.eye_array(f.M.shape[1])
    if x0 is None or not np.ndim(x0):
        raise SettingsError("the length of x is unknown: give A or x0")
    return sparse.eye_array(np.size(x0))


def _in_groups(y: np.ndarray, group_size: int) -> np.ndarray:
    """The vector `y` with one group in each row, after checking that `group_size` divides its length."""
    size = int(_parse_argument("group_size", Number(least=1, whole=True), group_size))
    if len(y) % size:
        raise SettingsError(f"group_size {size} does not divide the {len(y)} entries of y")
    return y.reshape(-1, size)


def _make_schedule(settings: Settings, balanced_alpha: float) -> Schedule:
    """The caller's schedule, with defaults that are scaled by the α at which f and the constraint weigh the same.

    By default α grows: a small α lets y find its support, and a large one makes the nonconvex iteration converge.
    """
    is_fixed = settings.alpha and not settings.alpha_max
    alpha = settings.alpha or balanced_alpha / 1000
    return Schedule(
        iterations=settings.iterations or 10_000,
        alpha=alpha,
        alpha_growth=settings.alpha_growth or (1.0 if is_fixed else 1.01),
        alpha_max=settings.alpha_max or 10 * max(alpha, balanced_alpha),
        tolerance=1e-8 if settings.tolerance is None else settings.tolerance,
    )


def _proximal_term(
    settings: Settings, schedule: Schedule, B: LinearOperator | None, r: float | None
) -> tuple[float, YStep]:
    """Choose r, which the iteration computes as α·factor + margin. Return the factor, and a y-step with the margin.

    By default the factor is ‖B‖², so that r follows α. A given `r` is checked against the largest α, and becomes the
    margin, with a factor of 0. `B` is None for −I.
    """
    y_step = make_y_step(settings.solver, settings.inner_iterations)
    b_norm_squared = 1.0 if B is None else norm_squared(B)
    if not b_norm_squared:
        raise SettingsError("B is zero, so nothing ties y to x")
    if r is None:
        # The margin is scaled to stay negligible. A computed norm may be slightly low, so it is raised by 0.1 %.
        margin = y_step.r_margin * min(1, schedule.alpha * b_norm_squared)
        return b_norm_squared if B is None else 1.001 * b_norm_squared, replace(y_step, r_margin=margin)
    r = _parse_argument("r", Number(above=0), r)
    with np.errstate(over="ignore"):
        growth = np.float64(schedule.alpha_growth) ** (schedule.iterations - 1)
        last_alpha = min(schedule.alpha * growth, schedule.alpha_max)
    bound = last_alpha * b_norm_squared
    if r <= bound:
        raise SettingsError(f"r must be above α‖B‖² = {bound:g}, as alpha reaches {last_alpha:g}, not {r:g}")
    return 0.0, replace(y_step, r_margin=r)


@dataclass(frozen=True)
class _ReshapedOperator:
    """Adapts an operator on flat vectors to the iteration's arrays, which may hold one group in each row."""

    operator: LinearOperator
    input_shape: tuple[int, ...]
    output_shape: tuple[int, ...]

    def matvec(self, vector: np.ndarray) -> np.ndarray:
        """The operator applied to the flattened `vector`, in the output shape."""
        return np.asarray(self.operator.matvec(vector.ravel()).reshape(self.output_shape))

    def rmatvec(self, vector: np.ndarray) -> np.ndarray:
        """The operator's transpose applied to the flattened `vector`, in the input shape."""
        return np.asarray(self.operator.rmatvec(vector.ravel()).reshape(self.input_shape))


class _CheckedFit:
    """Wraps the caller's f, to check its methods and results. Arrays are copied both ways, so f may work in place."""

    def __init__(self, f: Fit, unknowns: int):
        if not all(callable(getattr(f, method, None)) for method in ("value", "x_step")):
            raise SettingsError("f must be a LeastSquares, or have the methods value(x) and x_step(target, alpha)")
        self._f, self._unknowns = f, unknowns

    def value(self, x: np.ndarray) -> float:
        """The caller's f at a copy of `x`."""
        return float(self._f.value(x.copy()))

    def x_step(self, target: np.ndarray, alpha: float) -> np.ndarray:
        """The caller's x-step for `alpha` and a flat copy of `target`, as a new vector whose length is checked."""
        x = np.array(self._f.x_step(target.flatten(), alpha), np.float64)
        if x.shape != (self._unknowns,):
            raise SettingsError(f"f.x_step must return a vector of {self._unknowns} numbers, not shape {x.shape}")
        return x


class _GeneralIteration(Iteration):
    """The paper's iteration, with an objective and a stopping test that suit any A and B."""

    def advance(self, alpha: float, penalty: Penalty) -> None:
        """Iterate once, keeping the previous y for the stopping test. See `Iteration.advance` for the arguments."""
        self._previous_y = self.y
        super().advance(alpha, penalty)

    def objective(self) -> float:
        """The objective at the present x and y, even where y could be derived from x."""
        return self.problem.objective(self.x, self.y)

    def has_settled(self, tolerance: float) -> bool:
        """Whether the primal residual and the last steps in Ax and in y are all within the relative `tolerance`.

        The test for images does not suffice here. x may be zero or on another scale than y, so sizes are taken from
        the constraint's terms and the scaled multiplier. And y may still move in the null space of B.
        """
        norm = np.linalg.norm
        ax, by = self.problem.A.matvec(self.x), self.problem.B.matvec(self.y)
        limit = tolerance * max(norm(ax), norm(by), norm(ax - self.target))
        return bool(
            self.primal_residual() <= limit
            and norm(self.problem.A.matvec(self.x - self.previous_x)) <= limit
            and norm(self.y - self._previous_y) <= tolerance * norm(self.y)
        )
