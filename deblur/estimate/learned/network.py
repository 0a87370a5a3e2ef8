"""Runs a small convolutional network in NumPy, from planes of pixels to a few numbers for each cell of 8 × 8 pixels.

Both networks have these layers, and differ in their widths. Each layer but the last is followed by max(x, 0).

    stem              4 × 4, stride 2
    merge1            2 × 2, stride 2
    fine              3 × 3, added to its input
    merge2            2 × 2, stride 2, which leaves one position for each cell
    context0 to 3     3 × 3, dilated by `DILATIONS`, each added to its input
    head              1 × 1

Arrays are (rows, columns, channels), so that every convolution is a few matrix products. Borders are padded with zeros.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from deblur.estimate.scene import Window
from deblur.parallel import map_in_threads

CELL = 8  # pixels
DILATIONS = (1, 2, 4, 1)
WEIGHTS_FOLDER = Path(__file__).parent

# A cell's answer depends on pixels up to this many cells away: the context layers reach 8, and the earlier layers and
# the features' filters less than 2.
_REACH = sum(DILATIONS) + 2
_BLOCK = 96  # A large frame is run in blocks of at most this many cells squared, to bound the memory.

# The weights of a layer have its name and the shape (rows, columns, inputs, outputs). Its bias is under NAME_bias.
Weights = Mapping[str, np.ndarray]


@cache
def load_weights(name: str) -> Weights:
    """Return the weights of the packaged network `name`, as float32."""
    with np.load(WEIGHTS_FOLDER / f"{name}.npz") as stored:
        return {key: stored[key].astype(np.float32) for key in stored.files}


def network_runner(compiled: bool) -> Callable[[str, np.ndarray], np.ndarray]:
    """Return `run_network`, or if `compiled` its faster form, which loads Numba."""
    if not compiled:
        return run_network
    from deblur.estimate.learned import compiled_network

    return compiled_network.run_network


def run_network(name: str, features: np.ndarray) -> np.ndarray:
    """Run a network.

    Args:
        name: The name of its packaged weights.
        features: Float32 (channels, rows, columns), whose sides are multiples of `CELL`.

    Returns:
        The answers, as (outputs, rows / `CELL`, columns / `CELL`).
    """
    weights = load_weights(name)
    x = np.zeros((features.shape[1] + 2, features.shape[2] + 2, len(features)), np.float32)
    np.stack(list(features), axis=-1, out=x[1:-1, 1:-1])
    x = _strided(x, weights, "stem")
    x = _residual(_strided(x, weights, "merge1"), weights, "fine", 1)
    x = _strided(x, weights, "merge2")
    for index, dilation in enumerate(DILATIONS):
        x = _residual(x, weights, f"context{index}", dilation)
    return np.asarray(x @ weights["head"][0, 0] + weights["head_bias"]).transpose(2, 0, 1)


def _strided(x: np.ndarray, weights: Weights, name: str) -> np.ndarray:
    """Apply a layer of stride 2, as one product of the weights with all the patches."""
    kernel = weights[name]
    patches = sliding_window_view(x, kernel.shape[:3])[::2, ::2, 0]
    y = patches.reshape(-1, kernel[..., 0].size) @ kernel.reshape(-1, kernel.shape[-1])
    return _activated(y.reshape(*patches.shape[:2], -1), weights[f"{name}_bias"])


def _activated(y: np.ndarray, bias: np.ndarray) -> np.ndarray:
    """Add the bias to a contiguous `y` and take max(y, 0), in place. NumPy is fastest along whole rows of pixels."""
    rows = y.reshape(len(y), -1)
    rows += np.tile(bias, y.shape[1])
    np.maximum(rows, np.zeros_like(rows[0]), out=rows)
    return y


def _residual(x: np.ndarray, weights: Weights, name: str, dilation: int) -> np.ndarray:
    """Apply a 3 × 3 layer, and add its input.

    With the padded rows laid end to end, each of the nine shifted copies of `x` is a contiguous slice.
    """
    rows, columns, channels = x.shape
    width = columns + 2 * dilation
    padded = np.zeros((rows + 2 * dilation + 1, width, channels), np.float32)
    padded[dilation : dilation + rows, dilation : dilation + columns] = x
    flat = padded.reshape(-1, channels)
    total, term = np.empty((2, rows * width, channels), np.float32)
    for row, column in np.ndindex(3, 3):
        start = dilation * (row * width + column)
        np.matmul(flat[start : start + len(total)], weights[name][row, column], out=term if start else total)
        if start:
            total += term
    return _activated(total.reshape(rows, width, channels)[:, :columns] + x, weights[f"{name}_bias"])


def in_whole_cells(plane: np.ndarray, side: int) -> np.ndarray:
    """Return `plane`, mirrored at its far edges until both its sides are multiples of `side`."""
    return np.pad(plane, [(0, -length % side) for length in plane.shape], "symmetric")


def high_passed(plane: np.ndarray, side: int) -> np.ndarray:
    """Return `plane` minus its mean over the `side` × `side` pixels around each pixel. `side` is odd."""
    sums = np.pad(plane, side // 2, "symmetric")
    for length in plane.shape:
        total = sums[:length].copy("K")
        for offset in range(1, side):
            total += sums[offset : offset + length]
        sums = total.T
    return np.asarray(plane - sums / np.float32(side * side))


def compressed(detail: np.ndarray) -> np.ndarray:
    """Return half the inverse hyperbolic sine of `detail`, which is linear near zero and logarithmic far from it.

    NumPy's own function is three times slower on most processors, where it is not vectorised.
    """
    size = np.abs(detail)
    size += np.sqrt(size * size + 1)
    return np.asarray(np.copysign(np.log(size, out=size) / 2, detail))


def run_in_blocks(
    answer: Callable[[Window], np.ndarray],
    shape: tuple[int, ...],
    cell_side: int,
    workers: int = 1,
) -> np.ndarray:
    """Answer for a frame of any size, block by block. The blocks overlap so far that their borders do not show.

    Args:
        answer: Gives the (outputs, rows, columns) answers for the cells of one window of the frame.
        shape: The frame's height and width in pixels.
        cell_side: The side of a cell in the frame's pixels.
        workers: The number of threads.

    Returns:
        The answers for all the frame's cells, including the incomplete ones at its far edges.
    """
    row_spans, column_spans = (list(_block_spans(-(-length // cell_side), cell_side)) for length in shape)

    def answer_inside(spans: tuple[tuple[slice, slice], ...]) -> np.ndarray:
        """Return the answers of one block, without those of its overlap."""
        window, inside = zip(*spans, strict=True)
        return answer(window)[:, *inside]

    blocks = iter(map_in_threads(answer_inside, product(row_spans, column_spans), workers))
    return np.block([[next(blocks) for _ in column_spans] for _ in row_spans])


def _block_spans(cell_count: int, cell_side: int) -> Iterator[tuple[slice, slice]]:
    """Cut an axis into blocks, and yield the pixels that each reads and which of its cells are kept."""
    count = -(-cell_count // _BLOCK)
    for index in range(count):
        start, stop = index * cell_count // count, (index + 1) * cell_count // count
        first = max(start - _REACH, 0)
        yield slice(first * cell_side, (stop + _REACH) * cell_side), slice(start - first, stop - first)
