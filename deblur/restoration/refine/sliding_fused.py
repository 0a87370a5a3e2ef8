"""The compiled form of `sliding.shrink`, which denoises by shrinkage in 8×8 DCT blocks that start 2 pixels apart.

Each image row is stored as its even columns followed by its odd ones, each half padded to `pitch` floats. The same
pixel of consecutive blocks then lies side by side, so one SIMD vector holds it for a *run* of blocks. Each row of
blocks passes through these steps:

1. `_vertical_dct` transforms its 8 image rows into a strip. Neighbouring blocks share this transform.
2. For one run at a time, `_shrink_row` transforms horizontally and applies the gains, `_weigh_blocks` computes the
   blocks' weights, and `_inverse_horizontal_dct` transforms back and sums the blocks where they overlap.
3. `_inverse_vertical_dct` transforms that sum back, and adds it to the image.

A function marked `@vector_code` emits SIMD instructions while Numba compiles its caller, which passes its arguments as
one tuple. In it, a `Value` is an index or a vector of floats, and indexing `Floats` loads or stores the vector
that starts at that flat offset.
"""

import numpy as np

from deblur.restoration.refine.sliding import BLOCK, DCT, OUTLIER, TAPER
from deblur.solvers.compiled.jit import compiled, helper
from deblur.solvers.compiled.simd import SIMD_WIDTH, Floats, Value, vector_code

Array = np.ndarray
_ROW_FLOATS = BLOCK * SIMD_WIDTH  # One row of coefficients of a run of blocks takes this many floats.


def shrink(noisy: Array, pilot: Array, variance: Array) -> Array:
    """Denoise an image as `sliding.shrink` does.

    Args:
        noisy: The image, as contiguous float32 (samples, rows, columns). Each side is even, and at least 8.
        pilot: An estimate of the clean image, in the same form.
        variance: The noise variance of each DCT coefficient of a block, as (8, 8).

    Returns:
        The denoised image, in the same form.
    """
    _, height, width = noisy.shape
    pitch = -(-width // (2 * SIMD_WIDTH)) * SIMD_WIDTH + SIMD_WIDTH
    may_shrink = np.arange(variance.size).reshape(variance.shape) > 0  # Each block keeps its mean.
    bands = np.stack([variance**-0.5, may_shrink, variance], axis=-1).astype(np.float32)
    # This is 1 where a whole block starts, and 0 in the padding, whose blocks thereby get no weight.
    is_block = (np.arange(pitch) <= (width - BLOCK) // 2).astype(np.float32)
    planes = np.zeros((4, height, 2 * pitch), np.float32)
    strips = np.zeros((3, BLOCK + 1, 2 * pitch), np.float32)
    scratch = np.zeros((3, (BLOCK + 1) * _ROW_FLOATS), np.float32)
    out = np.empty(noisy.shape, np.float32)
    for sample in range(len(noisy)):
        planes[2:] = 0
        _shrink(noisy[sample], pilot[sample], bands, is_block, planes, strips, scratch, out[sample])
    return out


def _dot(factors: Array, values: list[Value]) -> Value:
    """Return the sum of the vectors `values`, each multiplied by its constant in `factors`."""
    terms = [value * float(factor) for value, factor in zip(values, factors, strict=True)]
    return sum(terms[1:], terms[0])


def _dct(values: list[Value], matrix: Array = DCT) -> list[Value]:
    """Return the DCT of a list of vectors, whose length is a power of two.

    The even rows of the matrix are symmetric and the odd rows antisymmetric. So they act on the sums and the
    differences of mirrored inputs, which halves the work at each level of the recursion.
    """
    if not (half := len(values) // 2):
        return [_dot(matrix[0], values)]
    evens = _dct([values[j] + values[~j] for j in range(half)], matrix[::2, :half])
    differences = [values[j] - values[~j] for j in range(half)]
    return [_dot(row[:half], differences) if k % 2 else evens[k // 2] for k, row in enumerate(matrix)]


def _inverse_dct(values: list[Value], matrix: Array = DCT) -> list[Value]:
    """Return the inverse of `_dct`, from the symmetric part (even coefficients) and the antisymmetric part (odd)."""
    if not (half := len(values) // 2):
        return [_dot(matrix[0], values)]
    evens = _inverse_dct(values[::2], matrix[::2, :half])
    odds = [_dot(matrix[1::2, j], values[1::2]) for j in range(half)]
    return [evens[j] + odds[j] for j in range(half)] + [evens[j] - odds[j] for j in reversed(range(half))]


@vector_code
def _vertical_dct(plane: Floats, top: Value, strip: Floats, x: Value, row_length: Value) -> None:
    """Write to `strip` the DCT down 8 rows of `plane`, from the flat offset `top`, for a vector of columns at `x`."""
    for i, value in enumerate(_dct([plane[top + x + row_length * row] for row in range(BLOCK)])):
        strip[x + row_length * i] = value


@vector_code
def _shrink_row(
    noisy: Floats,
    pilot: Floats,
    offset: Value,
    pitch: Value,
    bands: Floats,
    i: Value,
    shrunk: Floats,
    noise_sums: Floats,
) -> None:
    """Transform row `i` of a run horizontally, apply the gains of `sliding.shrink`, and store it in `shrunk`.

    The row begins at `offset` in the strips `noisy` and `pilot`. For each coefficient, `bands` holds the inverse of its
    noise's standard deviation, whether it may shrink, and its noise variance. Vector i + 1 of `noise_sums` receives the
    noise variance that remains in rows 0 to i of each block.
    """
    spectra = (_dct([strip[offset + pitch * (j % 2) + j // 2] for j in range(BLOCK)]) for strip in (noisy, pilot))
    noise_sum = noise_sums[i * SIMD_WIDTH]
    for j, (coefficient, pilot_coefficient) in enumerate(zip(*spectra, strict=True)):
        inverse_std, may_shrink, variance = (bands.broadcast((i * BLOCK + j) * 3 + each) for each in range(3))
        ratio = abs(pilot_coefficient * inverse_std)
        outlier_ratio = coefficient * (inverse_std * (1 / OUTLIER))
        outlier_ratio = outlier_ratio * outlier_ratio
        gain = may_shrink / (ratio * ratio * ratio + outlier_ratio * outlier_ratio * outlier_ratio + 1.0) * -1.0 + 1.0
        shrunk[i * _ROW_FLOATS + j * SIMD_WIDTH] = coefficient * gain
        noise_sum = noise_sum + gain * gain * variance
    noise_sums[i * SIMD_WIDTH + SIMD_WIDTH] = noise_sum


def _overlap_add(
    columns: list[Value], carry: Floats, carry_offset: Value, strip: Floats, offset: Value, pitch: Value
) -> None:
    """Taper one row of a run of blocks, sum its columns where they overlap, and store them at `offset` in `strip`.

    Column j of a block lies j // 2 places further on, among the even or the odd columns. So the last blocks reach into
    the next vector. `carry` keeps their tapered columns for the next call, and supplies those of the previous one.
    """
    parts = []
    for j, column in enumerate(columns):
        tapered = column * float(TAPER[j])
        parts.append(
            carry[carry_offset + j * SIMD_WIDTH].shuffle(tapered, range(SIMD_WIDTH - j // 2, 2 * SIMD_WIDTH - j // 2))
        )
        carry[carry_offset + j * SIMD_WIDTH] = tapered
    strip[offset], strip[offset + pitch] = sum(parts[2::2], parts[0]), sum(parts[3::2], parts[1])


@vector_code
def _weigh_blocks(noise_sums: Floats, is_block: Floats, x: Value, carry: Floats, strip: Floats, pitch: Value) -> None:
    """Weigh each block of the run at `x` by the inverse of the noise variance that remains in it.

    The weights replace the final sum in `noise_sums`. They are also tapered and summed into the extra, ninth row of
    `strip`, from which the result is later normalised.
    """
    last = x.constant(BLOCK)
    noise_sums[last * SIMD_WIDTH] = weight = is_block[x] / noise_sums[last * SIMD_WIDTH]
    _overlap_add([weight] * BLOCK, carry, last * _ROW_FLOATS, strip, last * pitch * 2 + x, pitch)


@vector_code
def _inverse_horizontal_dct(
    shrunk: Floats, noise_sums: Floats, i: Value, x: Value, carry: Floats, strip: Floats, pitch: Value
) -> None:
    """Weigh row `i` of a `shrunk` run, invert its horizontal DCT, and overlap it into `strip` at `x`.

    The weights are those that `_weigh_blocks` left in `noise_sums`.
    """
    weight = noise_sums[i.constant(BLOCK * SIMD_WIDTH)]
    columns = _inverse_dct([shrunk[i * _ROW_FLOATS + j * SIMD_WIDTH] * weight for j in range(BLOCK)])
    _overlap_add(columns, carry, i * _ROW_FLOATS, strip, i * pitch * 2 + x, pitch)


@vector_code
def _inverse_vertical_dct(
    strip: Floats, x: Value, row_length: Value, total: Floats, weights: Floats, top: Value
) -> None:
    """Invert the vertical DCT of the columns at `x` in `strip`, and add the tapered rows to `total` from `top` on.

    The strip's ninth row holds the blocks' weights, which are tapered in the same way and added to `weights`.
    """
    *rows, weight = (strip[x + row_length * i] for i in range(BLOCK + 1))
    for row, value in enumerate(_inverse_dct(rows)):
        total[top + x + row_length * row] += value * float(TAPER[row])
        weights[top + x + row_length * row] += weight * float(TAPER[row])


@helper
def _deinterleave(row: Array, evens: Array, odds: Array) -> None:
    """Copy the even columns of an image row to `evens`, and the odd columns to `odds`."""
    for x in range(row.size // 2):
        evens[x], odds[x] = row[2 * x], row[2 * x + 1]


@compiled("void(f4[:,::1], f4[:,::1], f4[:,:,::1], f4[::1], f4[:,:,::1], f4[:,:,::1], f4[:,::1], f4[:,::1])")
def _shrink(
    noisy: Array, pilot: Array, bands: Array, is_block: Array, planes: Array, strips: Array, scratch: Array, out: Array
) -> None:
    """Denoise one plane into `out`, by the steps in the module's docstring.

    `planes`, `strips` and `scratch` are work space. At the end, the sum of the blocks is divided by the sum of their
    weights, and the even and odd columns are interleaved again.
    """
    height, half_width = len(noisy), noisy.shape[1] // 2
    pitch = len(is_block)
    row_length = 2 * pitch
    noisy_rows, pilot_rows, total, weights = planes[0], planes[1], planes[2], planes[3]
    noisy_strip, pilot_strip, strip = strips[0], strips[1], strips[2]
    shrunk, noise_sums, carry = scratch[0], scratch[1], scratch[2]
    for row in range(height):
        _deinterleave(noisy[row], noisy_rows[row], noisy_rows[row, pitch:])
        _deinterleave(pilot[row], pilot_rows[row], pilot_rows[row, pitch:])
    for top in range(0, (height - BLOCK + 1) * row_length, 2 * row_length):
        for x in range(0, row_length, SIMD_WIDTH):
            _vertical_dct((noisy_rows, top, noisy_strip, x, row_length))
            _vertical_dct((pilot_rows, top, pilot_strip, x, row_length))
        for x in range(0, pitch - SIMD_WIDTH, SIMD_WIDTH):
            for i in range(BLOCK):
                _shrink_row((noisy_strip, pilot_strip, i * row_length + x, pitch, bands, i, shrunk, noise_sums))
            _weigh_blocks((noise_sums, is_block, x, carry, strip, pitch))
            for i in range(BLOCK):
                _inverse_horizontal_dct((shrunk, noise_sums, i, x, carry, strip, pitch))
        for x in range(0, row_length, SIMD_WIDTH):
            _inverse_vertical_dct((strip, x, row_length, total, weights, top))
    for row in range(height):
        odd_total, odd_weights = total[row, pitch:], weights[row, pitch:]
        for x in range(half_width):
            out[row, 2 * x], out[row, 2 * x + 1] = total[row, x] / weights[row, x], odd_total[x] / odd_weights[x]
