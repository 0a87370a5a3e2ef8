"""Refuse a kernel or a field while it is still in its file.

A compressed file of a few kilobytes can hold gigabytes of zeros, so a large array is checked block by block before it
is loaded. The model makes the same checks of every array that is loaded.
"""

import math
from collections.abc import Iterable, Iterator
from typing import BinaryIO

import numpy as np

from deblur.errors import DeblurError
from deblur.model.kernel_shapes import check_kernel_shape

SMALL = 1 << 20  # So many weights take little memory, and need no check before they are loaded.
_BLOCK = 1 << 18


def check_field_shape(shape: tuple[int, ...], frame: tuple[int, ...]) -> None:
    if len(shape) != 4:
        raise DeblurError(f"a field's kernels must be (rows, columns, height, width), not {shape}")
    check_kernel_shape(shape)
    if shape[0] > frame[0] or shape[1] > frame[1]:
        raise DeblurError(f"a field's frame must be (height, width), with a pixel for each kernel, not {frame}")


def check_weights(blocks: Iterable[np.ndarray], size: int, kernels: int = 1, interleaved: bool = False) -> None:
    """Refuse weights that are not finite, and kernels that sum to zero.

    The blocks hold `size` weights in all. The kernels follow each other, or take turns if they are `interleaved`.
    """
    totals, magnitudes, start = np.zeros(kernels), np.zeros(kernels), 0
    for block in blocks:
        weights = block.astype(np.float64).ravel()
        if not np.isfinite(weights).all():
            raise DeblurError("it holds NaN or infinity")
        places = np.arange(start, start + weights.size)
        owners = places % kernels if interleaved else places // (size // kernels)
        np.add.at(totals, owners, weights)
        np.add.at(magnitudes, owners, np.abs(weights))
        start += weights.size
    if (np.abs(totals) <= 1e-6 * magnitudes).any():
        raise DeblurError("it holds a kernel that sums to zero, and so is no blur")


def blocks_in_stream(stream: BinaryIO, shape: tuple[int, ...], dtype: np.dtype) -> Iterator[np.ndarray]:
    size = math.prod(shape)
    for start in range(0, size, _BLOCK):
        count = min(_BLOCK, size - start)
        yield np.frombuffer(stream.read(count * dtype.itemsize), dtype, count)


def blocks_in_array(array: np.ndarray) -> Iterator[np.ndarray]:
    flat = array.reshape(-1)
    return (flat[start : start + _BLOCK] for start in range(0, flat.size, _BLOCK))
