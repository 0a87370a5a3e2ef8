"""The paper's general problem for a caller's own f, A, B and c, on the loop that deblurring runs on."""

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
    x: np.ndarray = field(repr=False)
    y: np.ndarray = field(repr=False)
    """Its zeros are exact."""
    p: np.ndarray = field(repr=False)
    """The multiplier of Ax + By = c."""
    objective: float
    """f(x) + σ Σ g(h(yᵢ))"""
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
    """Find a critical point of  f(x) + σ Σ g(h(yᵢ))  subject to  Ax + By = c.

    `f` is a `LeastSquares`, or an object with `value(x)` and `x_step(target, alpha)`, which returns
    argmin f(x) + α/2 ‖Ax − target‖². `A` and `B` are arrays, sparse matrices or `LinearOperator`s, by default
    I and −I. `penalty` is g. h is the length of each run of `group_size` entries of y, which for 1 is abs.

    α grows from `alpha` to `alpha_max`; an `alpha` given alone stays as it is. `r` must exceed α‖B‖² throughout, and
    by default follows just above it. The other keywords mean what they do in `restore`.
    """
    named = {"sigma": sigma, "q": q, "epsilon": epsilon, "solver": solver, "inner_iterations": inner_iterations}
    named |= {"iterations": iterations, "tolerance": tolerance}
    settings = Settings().updated(named | {"alpha": alpha, "alpha_growth": alpha_growth, "alpha_max": alpha_max})
    g = _penalty(penalty, settings)
    a = as_operator("A", _identity(f, x0) if A is None else A)
    b = None if B is None else as_operator("B", B)
    rows, unknowns = a.shape
    if b is not None and b.shape[0] != rows:
        raise SettingsError(f"A and B must have as many rows as each other, not {rows} and {b.shape[0]}")
    c = as_vector("c", c, rows, "one for each row of A")
    x = as_vector("x0", 0 if x0 is None else x0, unknowns, "one for each column of A")
    y = a.matvec(x) - c if b is None else lsqr(b, c - a.matvec(x))[0]

    # y is held with a group in each row. So are c and Ax when B = −I, which leaves shapes as they are.
    y = _in_groups(y, group_size)
    c = c.reshape(y.shape) if B is None else c
    fit = LeastSquaresFit(f, a) if isinstance(f, LeastSquares) else f
    schedule = _schedule(settings, fit.balance if isinstance(fit, LeastSquaresFit) else 1.0)
    b_norm_squared, y_step = _proximal_term(settings, schedule, b, r)
    pair = _Reshaped(a, x.shape, c.shape), MinusIdentity() if b is None else _Reshaped(b, y.shape, c.shape)
    problem = Problem(_CheckedFit(fit, unknowns), settings.sigma or 1.0, g, *pair, c, b_norm_squared, group_axes=(1,))

    state = _GeneralIteration(problem, y_step, x, y)
    done = run(state, schedule, Monitor(measure=history))
    vectors = state.x, state.y.ravel(), state.p.ravel()
    return Solution(*vectors, state.objective(), len(done.history), done.stop_reason, done.history)


def _checked(name: str, parse: Callable[[object], float], value: object) -> float:
    try:
        return parse(value)
    except ValueError as error:
        raise SettingsError(f"{name} {error}") from None


def _penalty(penalty: str | Penalty, settings: Settings) -> Penalty:
    if not isinstance(penalty, Penalty):
        name = settings.updated({"penalty": penalty}).penalty
        return make_penalty(name, settings.epsilon or 0.1, settings.q or 0.5)
    if settings.q or settings.epsilon:
        raise SettingsError("q and epsilon go with a penalty's name: a Penalty object holds its own parameters")
    return penalty


def _identity(f: LeastSquares | Fit, x0: ArrayLike | None) -> Matrix:
    if isinstance(f, LeastSquares):
        return sparse.eye_array(f.M.shape[1])
    if x0 is None or not np.ndim(x0):
        raise SettingsError("the length of x is unknown: give A or x0")
    return sparse.eye_array(np.size(x0))


def _in_groups(y: np.ndarray, group_size: int) -> np.ndarray:
    size = int(_checked("group_size", Number(least=1, whole=True), group_size))
    if len(y) % size:
        raise SettingsError(f"group_size {size} does not divide the {len(y)} entries of y")
    return y.reshape(-1, size)


def _schedule(settings: Settings, balance: float) -> Schedule:
    """A small α lets y find its support, and a large one makes the nonconvex iteration settle."""
    is_fixed = settings.alpha and not settings.alpha_max
    alpha = settings.alpha or balance / 1000
    return Schedule(
        iterations=settings.iterations or 10_000,
        alpha=alpha,
        alpha_growth=settings.alpha_growth or (1.0 if is_fixed else 1.01),
        alpha_max=settings.alpha_max or 10 * max(alpha, balance),
        tolerance=1e-8 if settings.tolerance is None else settings.tolerance,
    )


def _proximal_term(
    settings: Settings, schedule: Schedule, B: LinearOperator | None, r: float | None
) -> tuple[float, YStep]:
    """The loop takes r = α·factor + margin. This gives the factor, and the y-step that holds the margin."""
    y_step = make_y_step(settings.solver, settings.inner_iterations)
    size = 1.0 if B is None else norm_squared(B)
    if not size:
        raise SettingsError("B is zero, so nothing ties y to x")
    if r is None:
        margin = y_step.r_margin * min(1, schedule.alpha * size)  # stays negligible at any scale
        return size if B is None else 1.001 * size, replace(y_step, r_margin=margin)
    r = _checked("r", Number(above=0), r)
    with np.errstate(over="ignore"):
        growth = np.float64(schedule.alpha_growth) ** (schedule.iterations - 1)
        last = min(schedule.alpha * growth, schedule.alpha_max)
    if r <= last * size:
        raise SettingsError(f"r must be above α‖B‖² = {last * size:g}, as alpha reaches {last:g}, not {r:g}")
    return 0.0, replace(y_step, r_margin=r)


@dataclass(frozen=True)
class _Reshaped:
    operator: LinearOperator
    takes: tuple[int, ...]
    gives: tuple[int, ...]

    def matvec(self, vector: np.ndarray) -> np.ndarray:
        return np.asarray(self.operator.matvec(vector.ravel()).reshape(self.gives))

    def rmatvec(self, vector: np.ndarray) -> np.ndarray:
        return np.asarray(self.operator.rmatvec(vector.ravel()).reshape(self.takes))


class _CheckedFit:
    """Gives f copies and copies its answer, so that it may work in place."""

    def __init__(self, f: Fit, unknowns: int):
        if not all(callable(getattr(f, method, None)) for method in ("value", "x_step")):
            raise SettingsError("f must be a LeastSquares, or have the methods value(x) and x_step(target, alpha)")
        self._f, self._unknowns = f, unknowns

    def value(self, x: np.ndarray) -> float:
        return float(self._f.value(x.copy()))

    def x_step(self, target: np.ndarray, alpha: float) -> np.ndarray:
        x = np.array(self._f.x_step(target.flatten(), alpha), np.float64)
        if x.shape != (self._unknowns,):
            raise SettingsError(f"f.x_step must return a vector of {self._unknowns} numbers, not shape {x.shape}")
        return x


class _GeneralIteration(Iteration):
    def advance(self, alpha: float, penalty: Penalty) -> None:
        self._previous_y = self.y
        super().advance(alpha, penalty)

    def objective(self) -> float:
        return self.problem.objective(self.x, self.y)

    def has_settled(self, tolerance: float) -> bool:
        """Unlike a picture, x may be zero or on another scale than y, and y may move where B does not see it."""
        norm = np.linalg.norm
        ax, by = self.problem.A.matvec(self.x), self.problem.B.matvec(self.y)
        limit = tolerance * max(norm(ax), norm(by), norm(ax - self.target))
        return bool(
            self.primal_residual() <= limit
            and norm(self.problem.A.matvec(self.x - self.previous_x)) <= limit
            and norm(self.y - self._previous_y) <= tolerance * norm(self.y)
        )
