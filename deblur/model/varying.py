"""The blur operator Ψ of a kernel field, which is a grid of kernels kⱼ that varies across the frame:

    Ψu = Σⱼ wⱼ · (kⱼ * u).

Here * is convolution, and the windows wⱼ are the weights of bilinear interpolation between the kernels, which sum to 1
at each pixel. Each term is computed only on the patch where its window is not zero.
The operator serves to simulate such a blur on a sharp image u.
"""

from collections.abc import Iterator

import numpy as np

from deblur.model.blurs import KernelField
from deblur.model.operators import Convolution


class VaryingConvolution:
    """Ψ and its transpose, on one plane of the kernel field's frame shape.

    Args:
        field: The kernels.
        periodic: Whether the scene wraps around beyond the frame. Otherwise it is mirrored.
    """

    def __init__(self, field: KernelField, periodic: bool):
        self._field, self._periodic = field, periodic

    def _patches(self) -> Iterator[tuple[Convolution, tuple[np.ndarray, ...], np.ndarray]]:
        """Yield each kernel's convolution, the index of the patch of pixels that it reads, and its window on them."""
        row_spans, column_spans = list(self._spans(0)), list(self._spans(1))
        for i, j in np.ndindex(self._field.nodes):
            rows, row_weights = row_spans[i]
            columns, column_weights = column_spans[j]
            window = np.outer(row_weights, column_weights)
            yield Convolution(self._field.kernels[i, j], window.shape), np.ix_(rows, columns), window

    def _spans(self, axis: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield, for each kernel along one axis, the indices of the pixels that it reads and its weights on them.

        A span covers the window plus the kernel's half-width on each side. The weights are 0 in that margin, which
        discards the pixels in which the patch's periodic convolution wraps around.
        """
        length = self._field.shape[axis]
        margin = self._field.kernels.shape[2 + axis] // 2
        indices = np.pad(np.arange(length), margin, "wrap" if self._periodic else "symmetric")
        for weights in self._field.shares(axis, np.arange(length)):
            first, last = np.flatnonzero(weights)[[0, -1]]
            yield indices[first : last + 1 + 2 * margin], np.pad(weights[first : last + 1], margin)

    def matvec(self, plane: np.ndarray) -> np.ndarray:
        """The blurred `plane`, in float64."""
        total = np.zeros(plane.shape)
        for blur, pixels, window in self._patches():
            np.add.at(total, pixels, window * blur.matvec(plane[pixels]))
        return total

    def rmatvec(self, plane: np.ndarray) -> np.ndarray:
        """The transpose of the blur applied to `plane`, in float64."""
        total = np.zeros(plane.shape)
        for blur, pixels, window in self._patches():
            np.add.at(total, pixels, blur.rmatvec(window * plane[pixels]))
        return total
