"""A caller's matrices and vectors, checked. A matrix may be an array, a sparse matrix or a `LinearOperator`."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigsh

from deblur.errors import SettingsError

Matrix: TypeAlias = "ArrayLike | sparse.sparray | sparse.spmatrix | LinearOperator"
_FEW_COLUMNS = 64  # Lanczos needs more than a few, and gains nothing below this


def _as_floats(name: str, values: object) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise SettingsError(f"the rows of {name} differ in length") from None
    if array.dtype.kind not in "biuf":
        raise SettingsError(f"{name} must hold real numbers")
    if not np.isfinite(array).all():
        raise SettingsError(f"{name} holds NaN or infinity")
    return array.astype(np.float64, copy=False)


def as_vector(name: str, values: object, length: int, reason: str) -> np.ndarray:
    """A new vector. A single number stands for all its entries."""
    vector = _as_floats(name, values)
    if vector.shape not in ((), (length,)):
        raise SettingsError(f"{name} must be a vector of {length} numbers, {reason}, not of shape {vector.shape}")
    return np.full(length, vector)


def as_operator(name: str, matrix: Matrix) -> LinearOperator:
    if isinstance(matrix, sparse.sparray | sparse.spmatrix):
        matrix = matrix.tocsr()
        _as_floats(name, matrix.data)
    elif not isinstance(matrix, LinearOperator):
        matrix = _as_floats(name, matrix)
    if len(matrix.shape) != 2 or 0 in matrix.shape:
        raise SettingsError(f"{name} must be a matrix with rows and columns, not of shape {matrix.shape}")
    operator = aslinearoperator(matrix)
    try:
        _as_floats(name, operator.rmatvec(np.ones(operator.shape[0])))
    except NotImplementedError:
        raise SettingsError(f"{name} needs an rmatvec, which applies its transpose") from None
    return operator


def gram(operator: LinearOperator) -> np.ndarray:
    """MᵀM as an array. It is built by columns, so that a tall operator is never held whole."""
    return np.array([operator.rmatvec(operator.matvec(unit)) for unit in np.eye(operator.shape[1])])


def norm_squared(operator: LinearOperator) -> float:
    """‖M‖²: the largest eigenvalue of MᵀM, at most 0.01 % too low."""
    columns = operator.shape[1]
    if columns <= _FEW_COLUMNS:
        return float(np.linalg.eigvalsh(gram(operator))[-1])
    start = np.random.default_rng(0).standard_normal(columns)
    if not operator.matvec(start).any():
        return 0.0
    square = LinearOperator((columns, columns), lambda x: operator.rmatvec(operator.matvec(x)), dtype=np.float64)
    return float(eigsh(square, k=1, which="LA", v0=start, tol=1e-4, return_eigenvectors=False)[0])
