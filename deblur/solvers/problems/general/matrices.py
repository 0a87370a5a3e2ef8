"""Checks and converts the matrices and vectors that a caller gives to `minimize`, and measures the matrices.

A matrix may be an array, a sparse matrix or a SciPy `LinearOperator`.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigsh

from deblur.errors import SettingsError

Matrix: TypeAlias = "ArrayLike | sparse.sparray | sparse.spmatrix | LinearOperator"
# Up to this many columns, a norm is computed densely. Lanczos's method needs more than a few, and would be no faster.
_MAX_DENSE_COLUMNS = 64


def _as_floats(name: str, values: object) -> np.ndarray:
    """`values` as a float64 array. Unless they are real, finite and rectangular, the error names the argument."""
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
    """Check a caller's vector.

    Args:
        name: The argument's name, for error messages.
        values: The entries, or a single number that stands for all of them.
        length: How many entries there must be.
        reason: A phrase that explains that length in an error message.

    Returns:
        A new float64 vector.

    Raises:
        SettingsError: If the values are not real and finite, or have another shape.
    """
    vector = _as_floats(name, values)
    if vector.shape not in ((), (length,)):
        raise SettingsError(f"{name} must be a vector of {length} numbers, {reason}, not of shape {vector.shape}")
    return np.full(length, vector)


def as_operator(name: str, matrix: Matrix) -> LinearOperator:
    """Check a caller's matrix.

    Args:
        name: The argument's name, for error messages.
        matrix: An array, a sparse matrix or a `LinearOperator`.

    Returns:
        The matrix as a `LinearOperator`.

    Raises:
        SettingsError: If the matrix is empty, is not 2-D, real and finite, or cannot apply its transpose.
    """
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
    """The array MᵀM for the `operator` M. It is built column by column, so that a tall M is never held whole."""
    return np.array([operator.rmatvec(operator.matvec(unit)) for unit in np.eye(operator.shape[1])])


def norm_squared(operator: LinearOperator) -> float:
    """The squared spectral norm of the `operator` M, which is the largest eigenvalue of MᵀM, at most 0.01 % too low.

    It scales the default ADMM penalty, and limits the length of the y-step.
    """
    columns = operator.shape[1]
    if columns <= _MAX_DENSE_COLUMNS:
        return float(np.linalg.eigvalsh(gram(operator))[-1])
    start = np.random.default_rng(0).standard_normal(columns)
    if not operator.matvec(start).any():  # Lanczos's method fails on a zero matrix.
        return 0.0
    normal = LinearOperator((columns, columns), lambda x: operator.rmatvec(operator.matvec(x)), dtype=np.float64)
    return float(eigsh(normal, k=1, which="LA", v0=start, tol=1e-4, return_eigenvectors=False)[0])
