"""Open borders: the frame is placed in the corner of a larger periodic grid, whose margin counts as unobserved.

The FFT can then be used without assuming that the scene wraps around at the frame's edges. The method is that of
Almeida and Figueiredo, "Deconvolving images with unknown boundaries using the alternating direction method of
multipliers", 2013. This module sizes the grid, and makes a first guess at the margin and at missing pixels.
Images are (channels, *shape), with NaN for a missing pixel.
"""

from collections.abc import Sequence

import numpy as np

from deblur.model.operators import fast_length

_EXTRA_MARGIN = 2  # pixels, which keep the prior from tying opposite edges together


def open_grid(shape: Sequence[int], reach: Sequence[int]) -> tuple[int, ...]:
    """The shape of a grid on which the blur does not wrap from one side of the frame to the other.

    Args:
        shape: The frame's size along each axis.
        reach: The kernel's half-width along each axis.

    Returns:
        Lengths that leave a margin for both sides, and for which the FFT is fast.
    """
    return tuple(fast_length(side + 2 * margin + _EXTRA_MARGIN) for side, margin in zip(shape, reach, strict=True))


def frame(shape: Sequence[int]) -> tuple[slice, ...]:
    """The index that selects a frame of this `shape` from a (channels, *grid) array."""
    return (slice(None), *(slice(side) for side in shape))


def with_unseen_margin(image: np.ndarray, grid: Sequence[int]) -> np.ndarray:
    """The `image` padded to the shape `grid` with NaN, which the data terms treat as unobserved."""
    canvas = np.empty((len(image), *grid), image.dtype)
    canvas[frame(image.shape[1:])] = image
    for axis, side in enumerate(image.shape[1:], start=1):
        canvas.swapaxes(0, axis)[side:] = np.nan
    return canvas


def with_ramp_margin(image: np.ndarray, grid: Sequence[int]) -> np.ndarray:
    """The `image` inpainted and padded smoothly to the shape `grid`, as a first guess for a solve.

    Each pair of opposite edges is extrapolated into the margin that lies between them on the periodic grid.
    A linear ramp over the middle quarter of the margin blends the two.
    """
    canvas = np.empty((len(image), *grid), image.dtype)
    shape = image.shape[1:]
    canvas[frame(shape)] = inpainted(image)
    for axis, (side, length) in enumerate(zip(shape, grid, strict=True), start=1):
        if side == length:
            continue
        # The lines include the margins of the earlier axes, which fills the corners too.
        lines = np.moveaxis(canvas[frame((*grid[:axis], *shape[axis:]))], axis, -1)
        ramp = np.linspace(-1.5, 2.5, length - side + 2, dtype=image.dtype)[1:-1].clip(0, 1)
        after, before = (_extrapolated(lines[..., :side][..., ::direction], len(ramp)) for direction in (1, -1))
        lines[..., side:] = after * (1 - ramp) + before[..., ::-1] * ramp
    return canvas


def _extrapolated(lines: np.ndarray, count: int) -> np.ndarray:
    """The next `count` values along the last axis, in an array that broadcasts to that length.

    A line continues level, unless it ends in a steady slope, as uneven illumination does. The slope that is used is
    the minmod of the last four: the smallest if all have one sign, and otherwise 0.
    """
    step = max(min(count // 4, (lines.shape[-1] - 1) // 4), 1)
    slopes = -np.diff(lines[..., ::-step][..., :5]) / step
    if slopes.shape[-1] < 4:
        return lines[..., -1:]
    slope = np.maximum(slopes.min(axis=-1), 0) + np.minimum(slopes.max(axis=-1), 0)
    return np.asarray(lines[..., -1:] + slope[..., None] * np.arange(1, count + 1, dtype=lines.dtype))


def inpainted(image: np.ndarray) -> np.ndarray:
    """The `image` with each NaN filled in smoothly from the pixels around it, or the same array if it has none.

    Holes take their values from a copy of half the size, which is inpainted in the same way.
    A channel without any valid pixel becomes 0.
    """
    missing = np.isnan(image)
    if not missing.any():
        return image
    if max(image.shape[1:]) == 1:
        return np.asarray(np.nan_to_num(image))

    total = np.where(missing, 0, image)
    count = (~missing).astype(image.dtype)
    for axis in range(1, image.ndim):
        total, count = _pair_sums(total, axis), _pair_sums(count, axis)
    coarse = inpainted(np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0))
    for axis in range(image.ndim - 1, 0, -1):
        coarse = coarse.take(np.arange(image.shape[axis]) // 2, axis)
    filled = np.where(missing, coarse, image)

    # Jacobi sweeps set each filled pixel to the mean of its neighbours, which smooths the coarse blocks away.
    for _ in range(4):
        neighbours = np.zeros_like(filled)
        for axis in range(1, image.ndim):
            for direction in (1, -1):
                sums, lines = (each.swapaxes(axis, -1)[..., ::direction] for each in (neighbours, filled))
                sums[..., 1:] += lines[..., :-1]
                sums[..., :1] += lines[..., :1]
        np.divide(neighbours, 2 * (image.ndim - 1), out=filled, where=missing)
    return filled


def _pair_sums(values: np.ndarray, axis: int) -> np.ndarray:
    """Halve an axis by adding neighbours in pairs. An unpaired last entry is kept as it is."""
    leading = (slice(None),) * axis
    sums = values[*leading, ::2].copy()
    odd = values[*leading, 1::2]
    sums[*leading, : odd.shape[axis]] += odd
    return sums
