from dataclasses import dataclass

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.sparse.linalg import LinearOperator

from deblur import DeblurError, LeastSquares, Penalty, SettingsError, minimize
from deblur.model.penalties import make_penalty
from deblur.settings import SOLVERS
from deblur.settings.declared import PENALTIES


def matrix_free(matrix):
    return LinearOperator(matrix.shape, matvec=lambda x: matrix @ x, rmatvec=lambda x: matrix.T @ x)


def with_singular_values(rng, rows, columns, low, high):
    left, values, right = np.linalg.svd(rng.standard_normal((rows, columns)), full_matrices=False)
    return left * np.linspace(low, high, len(values)) @ right


class ConvergentProblem:
    """A problem that meets the conditions of the paper's convergence theorem: A is invertible and f strongly convex.

    It also serves as the f of `minimize`, and records each x-step.
    """

    sigma = 0.6

    def __init__(self, columns_of_b=8):
        rng = np.random.default_rng(0)
        self.M = with_singular_values(rng, 14, 10, 0.7, 1)
        self.A = with_singular_values(rng, 10, 10, 1, 1.5)
        self.B = with_singular_values(rng, 10, columns_of_b, 1, 2)
        self.b, self.c = 2 * rng.standard_normal(14), rng.standard_normal(10)
        lipschitz, theta = np.linalg.norm(self.M, 2) ** 2, np.linalg.norm(self.A, -2)
        delta = np.linalg.eigvalsh(self.M.T @ self.M + self.A.T @ self.A)[0]
        # With σ₀ = 1/(4L), f − σ₀‖∇f‖² is coercive.
        self.alpha = 1.01 * max(1, 2 * (lipschitz / theta) ** 2 / delta, 2 * lipschitz / theta**2)
        self.steps = []

    def value(self, x):
        return np.sum((self.M @ x - self.b) ** 2) / 2

    def x_step(self, target, alpha):
        M, A = self.M, self.A
        x = np.linalg.solve(M.T @ M + alpha * A.T @ A, M.T @ self.b + alpha * A.T @ target)
        self.steps.append((x, target))
        return x

    def solve(self, f=None, **keywords):
        return minimize(f or self, self.A, self.B, self.c, **{"sigma": self.sigma, "alpha": self.alpha} | keywords)

    def iterates(self):
        """Yield each iteration's (x, y, p), recovered from target = c − By − p/α and the dual update."""
        p = np.zeros_like(self.c)
        for x, target in self.steps:
            y = np.linalg.lstsq(self.B, self.c - target - p / self.alpha)[0]
            p = p + self.alpha * (self.A @ x + self.B @ y - self.c)
            yield x, y, p

    def lagrangian(self, g, x, y, p):
        gap = self.A @ x + self.B @ y - self.c
        return self.value(x) + self.sigma * g.value(np.abs(y)).sum() + p @ gap + self.alpha / 2 * gap @ gap

    def assert_critical(self, g, solution, group_size=1):
        x, y, p = solution.x, solution.y.reshape(-1, group_size), solution.p
        assert solution.stop_reason == "tolerance"
        np.testing.assert_allclose(self.A @ x + self.B @ solution.y, self.c, atol=1e-6)
        np.testing.assert_allclose(-self.A.T @ p, self.M.T @ (self.M @ x - self.b), atol=1e-6)
        # −Bᵀp ∈ W ∂h(y), where ∂h is the direction of y or, at zero, the unit ball.
        length = np.linalg.norm(y, axis=1, keepdims=True)
        subgradient = (-self.B.T @ p).reshape(y.shape) / (self.sigma * g.slope(length))
        free = length[:, 0] > 0
        assert 0 < free.sum() < len(free), "the problem should have both zero and non-zero groups"
        weight = self.sigma * g.slope(length[free])
        np.testing.assert_allclose(weight * subgradient[free], weight * y[free] / length[free], atol=1e-5)
        assert np.linalg.norm(subgradient[~free], axis=1).max() <= 1 + 1e-6


@pytest.mark.parametrize("name", PENALTIES)
def test_the_augmented_lagrangian_falls_at_every_step(name):
    problem, g = ConvergentProblem(), make_penalty(name, 0.5, 0.5)
    solution = problem.solve(penalty=name, epsilon=0.5, tolerance=1e-5)
    iterates = list(problem.iterates())
    np.testing.assert_allclose(np.concatenate(iterates[-1]), np.r_[solution.x, solution.y, solution.p], atol=1e-9)
    values = [problem.lagrangian(g, *each) for each in iterates]
    assert len(values) > 30
    assert np.diff(values).max() < 0


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", PENALTIES)
def test_the_limit_is_a_critical_point(name, solver):
    problem = ConvergentProblem()
    solution = problem.solve(LeastSquares(problem.M, problem.b), penalty=name, epsilon=0.5, solver=solver)
    problem.assert_critical(make_penalty(name, 0.5, 0.5), solution)


@pytest.mark.parametrize(("columns_of_b", "group_size"), [(8, 2), (18, 1), (18, 3)])
def test_groups_and_a_wide_b_reach_a_critical_point(columns_of_b, group_size):
    problem = ConvergentProblem(columns_of_b)
    problem.sigma = 1.5
    solution = problem.solve(epsilon=0.5, group_size=group_size)
    problem.assert_critical(make_penalty("power", 0.5, 0.5), solution, group_size)


def test_a_given_r_reproduces_algorithm_1_of_the_paper():
    problem, g = ConvergentProblem(), make_penalty("geman", 0.5, 1)
    A, B, c, alpha, r = problem.A, problem.B, problem.c, problem.alpha, 5 * problem.alpha
    x0 = np.linspace(-1, 1, 10)
    x, y, p = x0, np.linalg.lstsq(B, c - A @ x0)[0], np.zeros(10)
    for _ in range(6):
        centre = y - B.T @ (alpha * (A @ x + B @ y - c) + p) / r
        y = np.sign(centre) * np.maximum(np.abs(centre) - problem.sigma * g.slope(np.abs(y)) / r, 0)
        x = problem.x_step(c - B @ y - p / alpha, alpha)
        p = p + alpha * (A @ x + B @ y - c)
    solution = problem.solve(penalty=g, r=r, x0=x0, iterations=6, history=True)
    np.testing.assert_allclose(np.r_[solution.x, solution.y, solution.p], np.r_[x, y, p], atol=1e-6)
    assert (solution.iterations, solution.stop_reason) == (6, "iterations")
    assert solution.objective == pytest.approx(problem.value(x) + problem.sigma * g.value(np.abs(y)).sum())
    assert solution.history[-1].objective == solution.objective
    assert solution.history[-1].primal_residual == pytest.approx(np.linalg.norm(A @ x + B @ y - c), rel=1e-4)


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.coo_matrix, matrix_free, np.ndarray.tolist])
def test_every_form_of_matrix_gives_the_same_answer(form):
    problem = ConvergentProblem()
    expected = problem.solve(iterations=20)
    problem.A, problem.B = form(problem.A), form(problem.B)
    solution = problem.solve(LeastSquares(form(problem.M), problem.b), iterations=20)
    np.testing.assert_allclose(solution.x, expected.x, atol=1e-9)


def compressed_sensing_problem(rows=40, columns=100, spikes=8):
    rng = np.random.default_rng(1)
    M, truth = rng.standard_normal((rows, columns)) / np.sqrt(rows), np.zeros(columns)
    truth[rng.choice(columns, spikes, replace=False)] = rng.choice([-1, 1], spikes) * rng.uniform(1, 2, spikes)
    return M, M @ truth + 0.005 * rng.standard_normal(rows), truth


@pytest.mark.parametrize("scale", [1e-5, 1, 1e4])
def test_the_defaults_recover_a_sparse_signal_at_any_scale(scale):
    M, b, truth = compressed_sensing_problem()
    solution = minimize(LeastSquares(scale * M, scale * b), sigma=0.02 * scale**2)
    assert solution.stop_reason == "tolerance"
    np.testing.assert_array_equal(solution.y != 0, truth != 0)
    np.testing.assert_allclose(solution.x, truth, atol=0.04)


def test_q_1_is_the_lasso():
    M, b, _ = compressed_sensing_problem()

    def lasso(parts):  # x is the first half of `parts` minus the second, and both are non-negative.
        residual = M @ (parts[:100] - parts[100:]) - b
        return residual @ residual / 2 + 0.1 * parts.sum(), np.r_[M.T @ residual, -M.T @ residual] + 0.1

    options = {"ftol": 1e-15, "gtol": 1e-10}
    best = optimize.minimize(lasso, np.zeros(200), jac=True, bounds=[(0, None)] * 200, options=options).x
    np.testing.assert_allclose(minimize(LeastSquares(M, b), sigma=0.1, q=1).x, best[:100] - best[100:], atol=1e-4)


def test_groups_are_shrunk_together_towards_c():
    b, c = np.array([4.0, 5, 1.3, 1.4]), 1
    solution = minimize(LeastSquares(np.eye(4), b), c=c, q=1, group_size=2)
    np.testing.assert_allclose(solution.x, [1 + 2.4, 1 + 3.2, 1, 1], atol=1e-5)


def test_a_solution_of_zero_converges():
    solution = minimize(LeastSquares(np.eye(3), [1, -1, 2]), sigma=100)
    assert solution.stop_reason == "tolerance"
    assert not solution.y.any()


def test_a_custom_penalty_works_with_every_solver():
    @dataclass
    class Linear(Penalty):
        def value(self, s):
            return 2 * s

        def slope(self, s):
            return np.full_like(s, 2)

        def curvature(self, s):
            return np.zeros_like(s)

    for solver in SOLVERS:
        solution = minimize(LeastSquares(np.eye(2), [5, -1]), penalty=Linear(), solver=solver)
        np.testing.assert_allclose(solution.x, [3, 0], atol=1e-5)


class InPlaceFit:
    """The data term ½‖x − 3‖², which overwrites its arguments and reuses the array that it returns."""

    def __init__(self, length=2):
        self.x = np.zeros(length)

    def value(self, x):
        x -= 3
        return x @ x / 2

    def x_step(self, target, alpha):
        target *= alpha
        self.x[:2] = (3 + target) / (1 + alpha)
        return self.x


def test_an_f_may_work_in_place():
    np.testing.assert_allclose(minimize(InPlaceFit(), x0=[0, 0], q=1, history=True).x, [2, 2], atol=1e-5)


def test_alpha_stays_when_given_alone_and_grows_to_a_given_limit():
    def alphas(**keywords):
        return [step.alpha for step in minimize(InPlaceFit(), np.eye(2), iterations=4, **keywords).history]

    assert alphas(alpha=3) == [3, 3, 3, 3]
    assert alphas(alpha=3, alpha_growth=2, alpha_max=10) == [3, 6, 10, 10]


def test_an_x_step_that_turns_non_finite_is_an_error():
    f = InPlaceFit()
    f.x_step = lambda target, alpha: np.array([0, np.inf])
    with pytest.raises(DeblurError, match="non-finite"):
        minimize(f, np.eye(2), iterations=5)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"B": 2 * np.eye(2), "alpha": 1, "r": 4}, "r must be above α‖B‖² = 4"),
        ({"alpha": 1, "alpha_growth": 2, "alpha_max": 50, "r": 4}, "alpha reaches 50"),
        ({"r": -1}, "r must be a number"),
        ({"A": np.eye(3)}, "as many columns"),
        ({"A": np.ones(2)}, "A must be a matrix"),
        ({"A": [[1, 2], [3]]}, "differ in length"),
        ({"A": 1j * np.eye(2)}, "real numbers"),
        ({"A": sparse.csr_array([[np.nan, 1]])}, "NaN"),
        ({"A": LinearOperator((2, 2), matvec=lambda x: x)}, "rmatvec"),
        ({"B": np.eye(3)}, "as many rows"),
        ({"B": np.zeros((2, 100))}, "B is zero"),
        ({"c": [1, 2, 3]}, "c must be a vector of 2"),
        ({"x0": np.ones((2, 1))}, "x0 must be a vector of 2"),
        ({"group_size": 3}, "does not divide"),
        ({"group_size": 0}, "group_size must be a whole number"),
        ({"q": 1.5}, "q must be"),
        ({"sigma": 0}, "sigma must be"),
        ({"penalty": "gemann"}, "did you mean 'geman'"),
        ({"penalty": make_penalty("geman", 1, 1), "epsilon": 1}, "holds its own"),
        ({"solver": "fista"}, "solver cannot be"),
        ({"f": np.sum, "x0": [0, 0]}, "f must be a LeastSquares"),
        ({"f": InPlaceFit()}, "give A or x0"),
        ({"f": InPlaceFit(3), "x0": [0, 0]}, "x_step must return a vector of 2"),
        ({"f": LeastSquares([[1, 1]], [1]), "A": [[2, 2]]}, "x is not determined"),
    ],
)
def test_a_bad_problem_is_refused_with_its_cause(keywords, cause):
    with pytest.raises(SettingsError, match=cause):
        minimize(**{"f": LeastSquares(np.eye(2), [1, 2])} | keywords)
