"""The least-squares data term  f(x) = ½‖Mx − b‖²  for `minimize`, and its x-step.

The x-step of ADMM minimises  f(x) + α/2 ‖Ax − target‖²,  where A is the constraint's matrix and α the ADMM penalty.
So it solves the normal equations

    (MᵀM + αAᵀA) x = Mᵀb + αAᵀtarget.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from deblur.errors import DeblurError, SettingsError
from deblur.solvers.problems.general.matrices import Matrix, as_operator, as_vector, gram, norm_squared

_MAX_FACTORISED_UNKNOWNS = 1000  # A larger system is solved by conjugate gradients.


class LeastSquares:
    """The data term f(x) = ½‖Mx − b‖², to be given to `minimize` as its `f`.

    `minimize` factorises the problem once if it has up to 1000 unknowns, and uses conjugate gradients above that.

    Args:
        M: A real matrix: an array, a sparse matrix, or a SciPy `LinearOperator` with an `rmatvec`.
        b: The measurements, one for each row of M. A single number stands for all of them.

    Attributes:
        M: The matrix, as a `LinearOperator`.
        b: The measurements, as a float64 vector.

    Raises:
        SettingsError: If M or b is not real and finite, or if their shapes do not match.
    """

    def __init__(self, M: Matrix, b: ArrayLike):
        self.M = as_operator("M", M)
        self.b = as_vector("b", b, self.M.shape[0], "one for each row of M")

    def value(self, x: np.ndarray) -> float:
        """The number ½‖Mx − b‖², for a vector `x` with one entry for each column of M."""
        return float(np.sum((self.M.matvec(x) - self.b) ** 2)) / 2


class LeastSquaresFit:
    """A least-squares term with its x-step: by one factorisation that serves every α, or by conjugate gradients.

    Args:
        f: M and b.
        A: The operator on x in the constraint.

    Attributes:
        balanced_alpha: ‖M‖² / ‖A‖², the α at which both terms of the x-step weigh the same.

    Raises:
        SettingsError: If M and A differ in their columns, or if the factorisation shows that x is not determined.
    """

    def __init__(self, f: LeastSquares, A: LinearOperator):
        unknowns = A.shape[1]
        if f.M.shape[1] != unknowns:
            raise SettingsError(f"M and A must have as many columns as each other, not {f.M.shape[1]} and {unknowns}")
        self.value = f.value
        self._M, self._A = f.M, A
        self._m_transpose_b = f.M.rmatvec(f.b)
        self._x = np.zeros(unknowns)  # Conjugate gradients start from the previous solution.
        self.balanced_alpha = (norm_squared(f.M) or 1.0) / (norm_squared(A) or 1.0)
        self._factors = self._diagonalise() if unknowns <= _MAX_FACTORISED_UNKNOWNS else None

    def _diagonalise(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A basis V in which both MᵀM and AᵀA are diagonal, followed by the diagonals of VᵀMᵀMV and VᵀAᵀAV.

        Either matrix alone may be singular. So their balanced sum is whitened, and then MᵀM is diagonalised.
        """
        gram_m, gram_a = gram(self._M), gram(self._A)
        eigenvalues, eigenvectors = linalg.eigh(gram_m + self.balanced_alpha * gram_a)
        if eigenvalues[0] <= len(eigenvalues) * np.finfo(float).eps * eigenvalues[-1]:
            raise SettingsError("x is not determined: some direction of x changes neither Mx nor Ax")
        whitening = eigenvectors / np.sqrt(eigenvalues)
        diagonal_m, rotation = linalg.eigh(whitening.T @ gram_m @ whitening)
        diagonal_m = diagonal_m.clip(0, 1)
        return whitening @ rotation, diagonal_m, (1 - diagonal_m) / self.balanced_alpha

    def x_step(self, target: np.ndarray, alpha: float) -> np.ndarray:
        """The x that minimises  ½‖Mx − b‖² + `alpha`/2 ‖Ax − `target`‖².

        Raises:
            DeblurError: If conjugate gradients do not converge.
        """
        M, A = self._M, self._A
        right_side = self._m_transpose_b + alpha * A.rmatvec(target)
        if self._factors:
            basis, diagonal_m, diagonal_a = self._factors
            return np.asarray(basis @ (right_side @ basis / (diagonal_m + alpha * diagonal_a)))

        def left_side(x: np.ndarray) -> np.ndarray:
            """(MᵀM + αAᵀA) times `x`."""
            return np.asarray(M.rmatvec(M.matvec(x)) + alpha * A.rmatvec(A.matvec(x)))

        # Solving for the change in x makes the error shrink with ADMM's steps, so that it never limits the tolerance.
        system = LinearOperator((len(right_side), len(right_side)), left_side, dtype=np.float64)
        change, failed = cg(system, right_side - left_side(self._x), rtol=1e-6, atol=1e-14 * np.linalg.norm(right_side))
        if failed:
            raise DeblurError("the x-step did not converge: check that each rmatvec is the transpose of its matvec")
        self._x = self._x + change
        return self._x
