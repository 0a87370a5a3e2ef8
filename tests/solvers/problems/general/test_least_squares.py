import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from deblur import LeastSquares, SettingsError
from deblur.solvers.problems.general.least_squares import LeastSquaresFit
from deblur.solvers.problems.general.matrices import as_operator, norm_squared


def differences(length):
    return sparse.eye_array(length - 1, length, k=1) - sparse.eye_array(length - 1, length)


@pytest.mark.parametrize("unknowns", [30, 1500], ids=["factorised", "conjugate gradients"])
def test_the_x_step_solves_the_normal_equations_for_each_alpha(unknowns):
    rng = np.random.default_rng(0)
    M, A = sparse.eye_array(unknowns).tocsr()[::2], differences(unknowns)
    b, target = rng.standard_normal(M.shape[0]), rng.standard_normal(A.shape[0])
    fit = LeastSquaresFit(LeastSquares(M, b), as_operator("A", A))
    for alpha in (0.05, 20):
        expected = spsolve((M.T @ M + alpha * A.T @ A).tocsc(), M.T @ b + alpha * A.T @ target)
        np.testing.assert_allclose(fit.x_step(target, alpha), expected, atol=1e-3 if unknowns > 30 else 1e-10)


def test_the_value_is_half_the_squared_residual_and_b_must_match_m():
    assert LeastSquares([[1, 2], [0, 1]], [1, 1]).value(np.array([1.0, 3])) == (36 + 4) / 2
    with pytest.raises(SettingsError, match="b must be a vector of 2 numbers"):
        LeastSquares(np.eye(2), [1, 2, 3])


@pytest.mark.parametrize(
    "matrix",
    [
        np.array([[3.0]]),
        np.ones((1, 200)),
        np.eye(100),
        np.random.default_rng(0).standard_normal((90, 120)),
        differences(400).toarray(),  # Its largest singular values lie close together.
    ],
)
def test_the_norm_is_the_largest_singular_value(matrix):
    assert norm_squared(as_operator("B", matrix)) == pytest.approx(np.linalg.norm(matrix, 2) ** 2, rel=1e-4)
