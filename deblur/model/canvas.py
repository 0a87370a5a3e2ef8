"""Open borders: the picture lies in the corner of a larger periodic grid, whose margin nobody saw.

The method is that of Almeida and Figueiredo, "Deconvolving images with unknown boundaries using the alternating
direction method of multipliers", 2013.
"""

from collections.abc import Sequence

import numpy as np

from deblur.model.operators import fast_length

_SLACK = 2  # keeps the prior from tying opposite edges together


def open_grid(shape: Sequence[int], reach: Sequence[int]) -> tuple[int, ...]:
    """A grid on which no light gets from one side of the picture round to the other."""
    return tuple(fast_length(side + 2 * far + _SLACK) for side, far in zip(shape, reach, strict=True))


def frame(shape: Sequence[int]) -> tuple[slice, ...]:
    """The index of the picture in a (channels, *grid) array."""
    return (slice(None), *(slice(side) for side in shape))


def with_unseen_margin(image: np.ndarray, grid: Sequence[int]) -> np.ndarray:
    canvas = np.full((len(image), *grid), np.nan, image.dtype)
    canvas[frame(image.shape[1:])] = image
    return canvas


def with_ramp_margin(image: np.ndarray, grid: Sequence[int]) -> np.ndarray:
    """The first guess: missing pixels filled in, and the edges carried on into the margin, to meet in a ramp."""
    canvas = np.empty((len(image), *grid), image.dtype)
    shape = image.shape[1:]
    canvas[frame(shape)] = inpainted(image)
    for axis, (side, length) in enumerate(zip(shape, grid, strict=True), start=1):
        lines = np.moveaxis(canvas[frame((*grid[:axis], *shape[axis:]))], axis, -1)
        ramp = np.linspace(-1.5, 2.5, length - side + 2, dtype=image.dtype)[1:-1].clip(0, 1)
        after, before = (_carried_on(lines[..., :side][..., ::way], len(ramp)) for way in (1, -1))
        lines[..., side:] = after * (1 - ramp) + before[..., ::-1] * ramp
    return canvas


def _carried_on(lines: np.ndarray, count: int) -> np.ndarray:
    """The next `count` values of each line: level, unless it ends in a steady slope, as a gradient of light does."""
    step = max(min(count // 4, (lines.shape[-1] - 1) // 4), 1)
    slopes = -np.diff(lines[..., ::-step][..., :5]) / step
    if slopes.shape[-1] < 4:
        return lines[..., -1:]
    steady = np.maximum(slopes.min(axis=-1), 0) + np.minimum(slopes.max(axis=-1), 0)  # the least, if all agree
    return np.asarray(lines[..., -1:] + steady[..., None] * np.arange(1, count + 1, dtype=lines.dtype))


def inpainted(image: np.ndarray) -> np.ndarray:
    """Each NaN of a (channels, *grid) image filled in smoothly from the pixels around it, through a pyramid."""
    missing = np.isnan(image)
    if not missing.any():
        return image
    if max(image.shape[1:]) == 1:
        return np.asarray(np.nan_to_num(image))
    total, count = np.where(missing, 0, image), (~missing).astype(image.dtype)
    for axis in range(1, image.ndim):
        total, count = _pair_sums(total, axis), _pair_sums(count, axis)
    coarse = inpainted(np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0))
    for axis in range(image.ndim - 1, 0, -1):
        coarse = coarse.take(np.arange(image.shape[axis]) // 2, axis)
    guess = np.where(missing, coarse, image)
    for _ in range(4):  # smooths the blocks away
        neighbours = np.zeros_like(guess)
        for axis in range(1, image.ndim):
            for way in (1, -1):
                sums, lines = (each.swapaxes(axis, -1)[..., ::way] for each in (neighbours, guess))
                sums[..., 1:] += lines[..., :-1]
                sums[..., :1] += lines[..., :1]
        np.divide(neighbours, 2 * (image.ndim - 1), out=guess, where=missing)
    return guess


def _pair_sums(values: np.ndarray, axis: int) -> np.ndarray:
    lead = (slice(None),) * axis
    sums, odd = values[*lead, ::2].copy(), values[*lead, 1::2]
    sums[*lead, : odd.shape[axis]] += odd
    return sums
