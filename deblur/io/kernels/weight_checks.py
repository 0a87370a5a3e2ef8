"""Check a kernel or a kernel field (a grid of kernels) before it is loaded from its file.

A compressed file of a few kilobytes can hold gigabytes of zeros, so a large array is checked block by block and refused
without being held in memory. `deblur.model` makes the same checks on every array that is loaded.
"""

import math
from collections.abc import Iterable, Iterator
from typing import BinaryIO

import numpy as np

from deblur.errors import DeblurError
from deblur.model.kernel_shapes import check_kernel_shape

# An array of up to this many weights takes little memory, so it needs no check before it is loaded.
MAX_UNCHECKED_SIZE = 1 << 20
# This many weights are checked at a time.
_BLOCK_SIZE = 1 << 18


def check_field_shape(shape: tuple[int, ...], frame: tuple[int, ...]) -> None:
    """Raise DeblurError unless an array of this shape can be a kernel field.

    Args:
        shape: The array's shape, which must be (rows, columns, height, width) and within the limits on a kernel's size.
        frame: The (height, width) of the image that the grid covers. It needs at least a pixel for each kernel.
    """
    if len(shape) != 4:
        raise DeblurError(f"a field's kernels must be (rows, columns, height, width), not {shape}")
    check_kernel_shape(shape)
    if shape[0] > frame[0] or shape[1] > frame[1]:
        raise DeblurError(f"a field's frame must be (height, width), with a pixel for each kernel, not {frame}")


def check_weights(blocks: Iterable[np.ndarray], size: int, kernel_count: int = 1, interleaved: bool = False) -> None:
    """Raise DeblurError if a weight is not finite, or if a kernel sums to zero and so cannot be normalised.

    Args:
        blocks: Consecutive pieces of the array, in the order in which it is stored.
        size: The number of weights in all the blocks.
        kernel_count: The number of kernels, of equal size, that the weights form.
        interleaved: Whether consecutive weights belong to different kernels, as they do in Fortran order. Otherwise the
            kernels are stored one after another.
    """
    sums, absolute_sums = np.zeros(kernel_count), np.zeros(kernel_count)
    start = 0
    for block in blocks:
        weights = block.astype(np.float64).ravel()
        if not np.isfinite(weights).all():
            raise DeblurError("it holds NaN or infinity")
        positions = np.arange(start, start + weights.size)
        kernel_indices = positions % kernel_count if interleaved else positions // (size // kernel_count)
        np.add.at(sums, kernel_indices, weights)
        np.add.at(absolute_sums, kernel_indices, np.abs(weights))
        start += weights.size
    # A sum counts as zero if positive and negative weights cancel to within a millionth.
    if (np.abs(sums) <= 1e-6 * absolute_sums).any():
        raise DeblurError("it holds a kernel that sums to zero, and so is no blur")


def blocks_in_stream(stream: BinaryIO, shape: tuple[int, ...], dtype: np.dtype) -> Iterator[np.ndarray]:
    """Read an array from a stream, one flat block at a time, so that `check_weights` need not hold all of it.

    Args:
        stream: An open file, positioned at the array's first value.
        shape: The shape of the whole array.
        dtype: The type in which the values are stored.

    Yields:
        1-D arrays of consecutive values.
    """
    size = math.prod(shape)
    for start in range(0, size, _BLOCK_SIZE):
        count = min(_BLOCK_SIZE, size - start)
        yield np.frombuffer(stream.read(count * dtype.itemsize), dtype, count)


def blocks_in_array(array: np.ndarray) -> Iterator[np.ndarray]:
    """Return an iterator over consecutive flat blocks of `array`, in C order, for `check_weights`."""
    flat = array.reshape(-1)
    return (flat[start : start + _BLOCK_SIZE] for start in range(0, flat.size, _BLOCK_SIZE))
