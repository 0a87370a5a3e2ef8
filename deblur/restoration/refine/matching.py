"""Denoising by shrinkage in groups of similar blocks, after BM3D (Dabov, Foi, Katkovnik and Egiazarian, 2007).

The refinement uses this for `quality: best`. Similar 8×8 blocks are found in the pilot, which is an estimate of the
clean image, and are stacked into a group. A DCT of each block and a Haar transform across the group gather what the
blocks share into a few large coefficients, which stand further above the noise than those of any one block. There is
only this compiled form.
"""

import numpy as np
from numpy import float32 as f32

from deblur.restoration.refine.sliding import BLOCK, DCT, TAPER
from deblur.solvers.compiled.jit import compiled, helper

Array = np.ndarray
GROUP = 16  # A group holds this many blocks.
STEP = 3  # The reference blocks, each of which starts a group, lie this many pixels apart.
SEARCH = 16  # Matches are sought up to this many pixels from a reference block, in each direction.
# The noise variance is multiplied by this. A group's blocks overlap and were chosen to agree, so their noise is not
# independent.
_VARIANCE_FACTOR = 1.3


def _reference_starts(length: int) -> Array:
    """Return where the reference blocks start along an axis of `length` pixels. The last one ends at the border."""
    return np.unique(np.append(np.arange(0, length - BLOCK, STEP), length - BLOCK))


def match(pilot: Array) -> Array:
    """Find the most similar blocks to each reference block of `pilot`, a (rows, columns) image.

    Returns:
        The (row, column) of each block's top left pixel, as (groups, GROUP, 2). A group starts with its reference
        block, and the others follow in order of their squared distance from it.
    """
    rows, columns = map(_reference_starts, pilot.shape)
    groups = np.empty((len(rows), len(columns), GROUP, 2), np.int32)
    _match(np.ascontiguousarray(pilot, f32), rows, columns, groups)
    return groups.reshape(-1, GROUP, 2)


def shrink(noisy: Array, pilot: Array, variance: Array) -> Array:
    """Denoise an image by shrinking the coefficients of groups of similar blocks.

    Args:
        noisy: The image, as (samples, rows, columns).
        pilot: An estimate of the clean image, of the same shape. All samples use the matches found in its first, which
            is brightness.
        variance: The noise variance of each DCT coefficient of a block, as (8, 8).

    Returns:
        The denoised image, with the shape and type of `noisy`.
    """
    groups = match(pilot[0])
    total, weights = np.zeros((2, *noisy.shape), f32)
    for sample in range(len(noisy)):
        inputs = noisy[sample], pilot[sample], _VARIANCE_FACTOR * variance.ravel(), DCT, np.outer(TAPER, TAPER)
        _shrink(*(np.ascontiguousarray(each, f32) for each in inputs), groups, total[sample], weights[sample])
    return np.asarray((total / weights).astype(noisy.dtype, copy=False))


@compiled("void(f4[:,::1], i8[::1], i8[::1], i4[:,:,:,::1])", allocates=True)
def _match(pilot: Array, rows: Array, columns: Array, groups: Array) -> None:
    """Fill `groups` with the positions of the blocks nearest to each reference block, in squared difference.

    The reference blocks start at `rows` × `columns`. For each displacement, the squared differences are summed down the
    columns once, and a whole row of reference blocks shares those sums.
    """
    height, width = pilot.shape
    squares = np.empty(width, f32)
    for i, top in enumerate(rows):
        distances = np.full((len(columns), GROUP), np.inf, f32)
        distances[:, 0] = -1  # This keeps the reference block first in its group.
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
                    # A block that is nearer than the group's last is inserted in order of distance.
                    rank = GROUP - 1
                    if distance < distances[j, rank]:
                        while distance < distances[j, rank - 1]:
                            distances[j, rank] = distances[j, rank - 1]
                            groups[i, j, rank, 0] = groups[i, j, rank - 1, 0]
                            groups[i, j, rank, 1] = groups[i, j, rank - 1, 1]
                            rank -= 1
                        distances[j, rank] = distance
                        groups[i, j, rank, 0], groups[i, j, rank, 1] = other_top, left + shift


@helper
def _transform_first_axis(matrix: Array, source: Array, out: Array) -> None:
    """Multiply the first axis of a flattened 3-D group by `matrix`, and store it in `out` with that axis last.

    Three calls, with the Haar matrix and twice with the DCT, transform all the axes and leave them in their order.
    """
    size = len(matrix)
    other_size = source.size // size
    np.dot(source.reshape(size, other_size).T, matrix.T, out.reshape(other_size, size))


@helper
def _haar_matrix() -> Array:
    """Return the orthonormal Haar transform of length GROUP as a matrix, whose first row is constant."""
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


@compiled(
    "void(f4[:,::1], f4[:,::1], f4[::1], f4[:,::1], f4[:,::1], i4[:,:,::1], f4[:,::1], f4[:,::1])", allocates=True
)
def _shrink(
    noisy: Array, pilot: Array, variance: Array, dct: Array, taper: Array, groups: Array, total: Array, weights: Array
) -> None:
    """Denoise each group of one plane, and add its weighted blocks to `total` and their weights to `weights`.

    A coefficient's gain is r³ / (1 + r³), where r is the pilot's coefficient in standard deviations of the noise. A
    group's weight is the inverse of the noise variance that remains in it, times the `taper` within each block.
    """
    haar = _haar_matrix()
    inverse_haar, inverse_dct = haar.T.copy(), dct.T.copy()
    stack = np.empty(GROUP * BLOCK * BLOCK, f32)
    scratch, coefficients, pilot_coefficients = np.empty_like(stack), np.empty_like(stack), np.empty_like(stack)
    variances = np.empty_like(stack)
    variances.reshape(GROUP, BLOCK * BLOCK)[:] = variance
    inverse_stds = f32(1) / np.sqrt(variances)
    blocks = stack.reshape(GROUP, BLOCK, BLOCK)
    for group in groups:
        for plane, out in ((noisy, coefficients), (pilot, pilot_coefficients)):
            for member in range(GROUP):
                top, left = np.uint32(group[member, 0]), np.uint32(group[member, 1])
                for i in range(BLOCK):
                    for j in range(BLOCK):
                        blocks[member, i, j] = plane[top + i, left + j]
            _transform_first_axis(haar, stack, out)
            _transform_first_axis(dct, out, scratch)
            _transform_first_axis(dct, scratch, out)
        pilot_coefficients[0] = f32(1e9) / inverse_stds[0]  # This gives the group's mean a gain of 1.
        remaining_variance = f32(0)
        for k in range(stack.size):
            # Only the pilot sets the gain, because the noise in a group's coefficients has too many outliers.
            ratio = abs(pilot_coefficients[k] * inverse_stds[k])
            gain = f32(1) - f32(1) / (f32(1) + ratio * ratio * ratio)
            coefficients[k] *= gain
            remaining_variance += gain * gain * variances[k]
        _transform_first_axis(inverse_haar, coefficients, stack)
        _transform_first_axis(inverse_dct, stack, scratch)
        _transform_first_axis(inverse_dct, scratch, stack)
        weight = f32(1) / remaining_variance
        for member in range(GROUP):
            top, left = np.uint32(group[member, 0]), np.uint32(group[member, 1])
            for i in range(BLOCK):
                for j in range(BLOCK):
                    pixel_weight = weight * taper[i, j]
                    total[top + i, left + j] += pixel_weight * blocks[member, i, j]
                    weights[top + i, left + j] += pixel_weight
