"""The ready-made f of `minimize`, and its x-step for any A."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from deblur.errors import DeblurError, SettingsError
from deblur.solvers.problems.general.matrices import Matrix, as_operator, as_vector, gram, norm_squared

_MOST_FACTORISED = 1000  # unknowns


class LeastSquares:
    """f(x) = ½‖Mx − b‖², where M is an array, a sparse matrix or a `LinearOperator`."""

    def __init__(self, M: Matrix, b: ArrayLike):
        self.M = as_operator("M", M)
        self.b = as_vector("b", b, self.M.shape[0], "one for each row of M")

    def value(self, x: np.ndarray) -> float:
        return float(np.sum((self.M.matvec(x) - self.b) ** 2)) / 2


class LeastSquaresFit:
    """Solves (MᵀM + αAᵀA) x = Mᵀb + αAᵀtarget: by one factorisation that serves every α or, when large, by CG."""

    def __init__(self, f: LeastSquares, A: LinearOperator):
        unknowns = A.shape[1]
        if f.M.shape[1] != unknowns:
            raise SettingsError(f"M and A must have as many columns as each other, not {f.M.shape[1]} and {unknowns}")
        self.value, self._M, self._A = f.value, f.M, A
        self._pull = f.M.rmatvec(f.b)
        self._x = np.zeros(unknowns)
        # The α at which both terms weigh the same.
        self.balance = (norm_squared(f.M) or 1.0) / (norm_squared(A) or 1.0)
        self._factors = self._factorised() if unknowns <= _MOST_FACTORISED else None

    def _factorised(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A basis V, and the diagonals of VᵀMᵀMV and VᵀAᵀAV, which have nothing else."""
        of_m, of_a = gram(self._M), gram(self._A)
        sizes, directions = linalg.eigh(of_m + self.balance * of_a)
        if sizes[0] <= len(sizes) * np.finfo(float).eps * sizes[-1]:
            raise SettingsError("x is not determined: some direction of x changes neither Mx nor Ax")
        whitening = directions / np.sqrt(sizes)
        shares, rotation = linalg.eigh(whitening.T @ of_m @ whitening)
        shares = shares.clip(0, 1)
        return whitening @ rotation, shares, (1 - shares) / self.balance

    def x_step(self, target: np.ndarray, alpha: float) -> np.ndarray:
        M, A = self._M, self._A
        right = self._pull + alpha * A.rmatvec(target)
        if self._factors:
            basis, of_m, of_a = self._factors
            return np.asarray(basis @ (right @ basis / (of_m + alpha * of_a)))

        def left(x: np.ndarray) -> np.ndarray:
            return np.asarray(M.rmatvec(M.matvec(x)) + alpha * A.rmatvec(A.matvec(x)))

        # Solving for the change makes the error shrink with the steps, so that it never limits the tolerance.
        system = LinearOperator((len(right), len(right)), left, dtype=np.float64)
        change, failed = cg(system, right - left(self._x), rtol=1e-6, atol=1e-14 * np.linalg.norm(right))
        if failed:
            raise DeblurError("the x-step did not converge: check that each rmatvec is the transpose of its matvec")
        self._x = self._x + change
        return self._x
