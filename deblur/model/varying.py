"""Ψ for a field of kernels: Σⱼ wⱼ · (kⱼ * u), where the tent windows wⱼ sum to 1."""

from collections.abc import Iterator

import numpy as np

from deblur.model.blurs import KernelField
from deblur.model.operators import Convolution


class VaryingConvolution:
    """On one plane of the field's shape. Beyond it the scene wraps around, or is mirrored."""

    def __init__(self, field: KernelField, periodic: bool):
        self._field, self._periodic = field, periodic

    def _patches(self) -> Iterator[tuple[Convolution, tuple[np.ndarray, ...], np.ndarray]]:
        """Each node's convolution, the pixels that it reads, and its window on them."""
        spans = [list(self._spans(axis)) for axis in (0, 1)]
        for i, j in np.ndindex(self._field.nodes):
            (rows, down), (columns, across) = spans[0][i], spans[1][j]
            window = np.outer(down, across)
            yield Convolution(self._field.kernels[i, j], window.shape), np.ix_(rows, columns), window

    def _spans(self, axis: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        length, margin = self._field.shape[axis], self._field.kernels.shape[2 + axis] // 2
        sources = np.pad(np.arange(length), margin, "wrap" if self._periodic else "symmetric")
        for shares in self._field.shares(axis, np.arange(length)):
            first, last = np.flatnonzero(shares)[[0, -1]]
            yield sources[first : last + 1 + 2 * margin], np.pad(shares[first : last + 1], margin)

    def matvec(self, plane: np.ndarray) -> np.ndarray:
        total = np.zeros(plane.shape)
        for blur, pixels, window in self._patches():
            np.add.at(total, pixels, window * blur.matvec(plane[pixels]))
        return total

    def rmatvec(self, plane: np.ndarray) -> np.ndarray:
        total = np.zeros(plane.shape)
        for blur, pixels, window in self._patches():
            np.add.at(total, pixels, blur.rmatvec(window * plane[pixels]))
        return total
