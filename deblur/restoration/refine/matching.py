"""Shrinkage in groups of similar blocks, after BM3D (Dabov, Foi, Katkovnik and Egiazarian, 2007). Compiled only.

Similar blocks are found in the pilot and stacked. A Haar transform across the stack gathers what they share into
a few large coefficients, which stand further above the noise than those of any one block.
"""

import numpy as np
from numpy import float32 as f32

from deblur.restoration.refine.sliding import BLOCK, DCT, TAPER
from deblur.solvers.compiled.jit import compiled, helper

Array = np.ndarray
GROUP = 16
STEP = 3  # between the blocks that lead a group
SEARCH = 16  # pixels each way
_CAUTION = 1.3  # blocks of a stack overlap and were chosen to agree, so their noise is not independent


def _leaders(length: int) -> Array:
    return np.unique(np.append(np.arange(0, length - BLOCK, STEP), length - BLOCK))


def match(pilot: Array) -> Array:
    """For each leading block, the (row, column) of its GROUP nearest blocks, itself first."""
    rows, columns = map(_leaders, pilot.shape)
    groups = np.empty((len(rows), len(columns), GROUP, 2), np.int32)
    _match(np.ascontiguousarray(pilot, f32), rows, columns, groups)
    return groups.reshape(-1, GROUP, 2)


def shrink(noisy: Array, pilot: Array, variance: Array) -> Array:
    """As `sliding.shrink`, on stacks. All channels use the matches of the first, which is brightness."""
    groups = match(pilot[0])
    total, weights = np.zeros((2, *noisy.shape), f32)
    for channel in range(len(noisy)):
        given = noisy[channel], pilot[channel], _CAUTION * variance.ravel(), DCT, np.outer(TAPER, TAPER)
        _shrink(*(np.ascontiguousarray(each, f32) for each in given), groups, total[channel], weights[channel])
    return np.asarray((total / weights).astype(noisy.dtype, copy=False))


@compiled("void(f4[:,::1], i8[::1], i8[::1], i4[:,:,:,::1])")
def _match(pilot: Array, rows: Array, columns: Array, groups: Array) -> None:
    height, width = pilot.shape
    squares = np.empty(width, f32)
    for i, top in enumerate(rows):
        distances = np.full((len(columns), GROUP), np.inf, f32)
        distances[:, 0] = -1
        for j, left in enumerate(columns):
            groups[i, j, :, 0], groups[i, j, :, 1] = top, left
        for other_top in range(max(top - SEARCH, 0), min(top + SEARCH, height - BLOCK) + 1):
            for shift in range(-SEARCH, SEARCH + 1):
                first, last = max(-shift, 0), min(width - shift, width)
                if last - first < BLOCK or (shift == 0 and other_top == top):
                    continue
                column_sums = squares[first:last]
                column_sums[:] = 0
                for down in range(BLOCK):
                    here, there = pilot[top + down, first:], pilot[other_top + down, first + shift :]
                    for x in range(column_sums.size):
                        column_sums[x] += (here[x] - there[x]) ** 2
                for j, left in enumerate(columns):
                    if left < first or left + BLOCK > last:
                        continue
                    distance = f32(0)
                    for x in range(BLOCK):
                        distance += squares[np.uint64(left + x)]
                    place = GROUP - 1
                    if distance < distances[j, place]:
                        while distance < distances[j, place - 1]:
                            distances[j, place] = distances[j, place - 1]
                            groups[i, j, place, 0] = groups[i, j, place - 1, 0]
                            groups[i, j, place, 1] = groups[i, j, place - 1, 1]
                            place -= 1
                        distances[j, place] = distance
                        groups[i, j, place, 0], groups[i, j, place, 1] = other_top, left + shift


@helper
def _turn(matrix: Array, source: Array, out: Array) -> None:
    """Transform the slowest of the three axes of a stack, which becomes the fastest.

    Three turns, with the Haar matrix and twice the DCT, transform the stack and leave its axes in their order.
    """
    size = len(matrix)
    run = source.size // size
    np.dot(source.reshape(size, run).T, matrix.T, out.reshape(run, size))


@helper
def _haar() -> Array:
    matrix = np.zeros((GROUP, GROUP), f32)
    matrix[0] = GROUP**-0.5
    row, span = 1, GROUP
    while span > 1:
        for start in range(0, GROUP, span):
            matrix[row, start : start + span // 2] = span**-0.5
            matrix[row, start + span // 2 : start + span] = -(span**-0.5)
            row += 1
        span //= 2
    return matrix


@compiled("void(f4[:,::1], f4[:,::1], f4[::1], f4[:,::1], f4[:,::1], i4[:,:,::1], f4[:,::1], f4[:,::1])")
def _shrink(
    noisy: Array, pilot: Array, variance: Array, dct: Array, taper: Array, groups: Array, total: Array, weights: Array
) -> None:
    haar = _haar()
    haar_back, dct_back = haar.T.copy(), dct.T.copy()
    stack = np.empty(GROUP * BLOCK * BLOCK, f32)
    spare, coefficients, expected = np.empty_like(stack), np.empty_like(stack), np.empty_like(stack)
    variances = np.empty_like(stack)
    variances.reshape(GROUP, BLOCK * BLOCK)[:] = variance
    scales = f32(1) / np.sqrt(variances)
    blocks = stack.reshape(GROUP, BLOCK, BLOCK)
    for group in groups:
        for plane, out in ((noisy, coefficients), (pilot, expected)):
            for member in range(GROUP):
                top, left = np.uint32(group[member, 0]), np.uint32(group[member, 1])
                for i in range(BLOCK):
                    for j in range(BLOCK):
                        blocks[member, i, j] = plane[top + i, left + j]
            _turn(haar, stack, out)
            _turn(dct, out, spare)
            _turn(dct, spare, out)
        expected[0] = f32(1e9) / scales[0]  # the stack's mean is kept
        left_over = f32(0)
        for k in range(stack.size):
            ratio = abs(expected[k] * scales[k])  # only the pilot counts, as a stack's noise has too many outliers
            gain = f32(1) - f32(1) / (f32(1) + ratio * ratio * ratio)
            coefficients[k] *= gain
            left_over += gain * gain * variances[k]
        _turn(haar_back, coefficients, stack)
        _turn(dct_back, stack, spare)
        _turn(dct_back, spare, stack)
        weight = f32(1) / left_over
        for member in range(GROUP):
            top, left = np.uint32(group[member, 0]), np.uint32(group[member, 1])
            for i in range(BLOCK):
                for j in range(BLOCK):
                    share = weight * taper[i, j]
                    total[top + i, left + j] += share * blocks[member, i, j]
                    weights[top + i, left + j] += share
