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

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from deblur.estimate.scene import Window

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


def run_network(weights: Weights, features: np.ndarray) -> np.ndarray:
    """Run a network.

    Args:
        weights: Its layers.
        features: Float32 (channels, rows, columns), whose sides are multiples of `CELL`.

    Returns:
        The answers, as (outputs, rows / `CELL`, columns / `CELL`).
    """
    x = _strided(np.pad(features.transpose(1, 2, 0), ((1, 1), (1, 1), (0, 0))), weights, "stem")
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
    y += weights[f"{name}_bias"]
    return np.asarray(np.maximum(y, 0, out=y).reshape(*patches.shape[:2], -1))


def _residual(x: np.ndarray, weights: Weights, name: str, dilation: int) -> np.ndarray:
    """Apply a 3 × 3 layer, and add its input.

    With the padded rows laid end to end, each of the nine shifted copies of `x` is a contiguous slice.
    """
    rows, columns, channels = x.shape
    width = columns + 2 * dilation
    flat = np.pad(x, ((dilation, dilation + 1), (dilation, dilation), (0, 0))).reshape(-1, channels)
    total = np.zeros((rows * width, channels), np.float32)
    for row, column in np.ndindex(3, 3):
        start = dilation * (row * width + column)
        total += flat[start : start + len(total)] @ weights[name][row, column]
    y = total.reshape(rows, width, channels)[:, :columns] + x + weights[f"{name}_bias"]
    return np.asarray(np.maximum(y, 0, out=y))


def in_whole_cells(plane: np.ndarray, side: int) -> np.ndarray:
    """Return `plane`, mirrored at its far edges until both its sides are multiples of `side`."""
    return np.pad(plane, [(0, -length % side) for length in plane.shape], "symmetric")


def high_passed(plane: np.ndarray, side: int) -> np.ndarray:
    """Return `plane` minus its mean over the `side` × `side` pixels around each pixel. `side` is odd."""
    sums = np.pad(plane, side // 2, "symmetric")
    sums = np.asarray(sum(sums[offset : offset + plane.shape[0]] for offset in range(side)))
    sums = np.asarray(sum(sums[:, offset : offset + plane.shape[1]] for offset in range(side)))
    return np.asarray(plane - sums / np.float32(side * side))


def run_in_blocks(
    answer: Callable[[Window], np.ndarray],
    shape: tuple[int, ...],
    cell_side: int,
    map_blocks: Callable[..., Iterable[np.ndarray]] = map,
) -> np.ndarray:
    """Answer for a frame of any size, block by block. The blocks overlap so far that their borders do not show.

    Args:
        answer: Gives the (outputs, rows, columns) answers for the cells of one window of the frame.
        shape: The frame's height and width in pixels.
        cell_side: The side of a cell in the frame's pixels.
        map_blocks: `map`, or that of an executor.

    Returns:
        The answers for all the frame's cells, including the incomplete ones at its far edges.
    """
    row_spans, column_spans = (list(_block_spans(-(-length // cell_side), cell_side)) for length in shape)

    def answer_inside(spans: tuple[tuple[slice, slice], ...]) -> np.ndarray:
        """Return the answers of one block, without those of its overlap."""
        window, inside = zip(*spans, strict=True)
        return answer(window)[:, *inside]

    blocks = iter(map_blocks(answer_inside, product(row_spans, column_spans)))
    return np.block([[next(blocks) for _ in column_spans] for _ in row_spans])


def _block_spans(cell_count: int, cell_side: int) -> Iterator[tuple[slice, slice]]:
    """Cut an axis into blocks, and yield the pixels that each reads and which of its cells are kept."""
    count = -(-cell_count // _BLOCK)
    for index in range(count):
        start, stop = index * cell_count // count, (index + 1) * cell_count // count
        first = max(start - _REACH, 0)
        yield slice(first * cell_side, (stop + _REACH) * cell_side), slice(start - first, stop - first)
