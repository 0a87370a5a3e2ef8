"""`sliding.shrink`, compiled.

Each row is stored as its even columns followed by its odd ones. The same pixel of all the blocks in a row then lies
side by side, so a vector holds eight blocks, and neighbouring blocks share their vertical transform.
"""

import numpy as np

from deblur.restoration.refine.sliding import BLOCK, DCT, OUTLIER, TAPER
from deblur.solvers.compiled.jit import compiled, helper
from deblur.solvers.compiled.simd import LANES, Floats, Value, vector_code

Array = np.ndarray
_BAND = BLOCK * LANES  # floats: one row of coefficients, of eight blocks


def shrink(noisy: Array, pilot: Array, variance: Array) -> Array:
    _, height, width = noisy.shape
    pitch = -(-width // (2 * LANES)) * LANES + LANES
    may_shrink = np.arange(variance.size).reshape(variance.shape) > 0  # the block's mean is kept
    bands = np.stack([variance**-0.5, may_shrink, variance], axis=-1).astype(np.float32)
    is_block = (np.arange(pitch) <= (width - BLOCK) // 2).astype(np.float32)
    planes, strips = (np.zeros((count, rows, 2 * pitch), np.float32) for count, rows in ((4, height), (3, BLOCK + 1)))
    spare, out = np.zeros((3, (BLOCK + 1) * _BAND), np.float32), np.empty(noisy.shape, np.float32)
    for channel in range(len(noisy)):
        planes[2:] = 0
        _shrink(noisy[channel], pilot[channel], bands, is_block, planes, strips, spare, out[channel])
    return out


def _dot(factors: Array, values: list[Value]) -> Value:
    terms = [value * float(factor) for value, factor in zip(values, factors, strict=True)]
    return sum(terms[1:], terms[0])


def _dct(values: list[Value], matrix: Array = DCT) -> list[Value]:
    """Even rows of the matrix are symmetric and odd ones antisymmetric, which halves the work at each level."""
    if not (half := len(values) // 2):
        return [_dot(matrix[0], values)]
    evens = _dct([values[j] + values[~j] for j in range(half)], matrix[::2, :half])
    differences = [values[j] - values[~j] for j in range(half)]
    return [_dot(row[:half], differences) if k % 2 else evens[k // 2] for k, row in enumerate(matrix)]


def _inverse_dct(values: list[Value], matrix: Array = DCT) -> list[Value]:
    if not (half := len(values) // 2):
        return [_dot(matrix[0], values)]
    evens, odds = (
        _inverse_dct(values[::2], matrix[::2, :half]),
        [_dot(matrix[1::2, j], values[1::2]) for j in range(half)],
    )
    return [evens[j] + odds[j] for j in range(half)] + [evens[j] - odds[j] for j in reversed(range(half))]


@vector_code
def _down(plane: Floats, top: Value, strip: Floats, x: Value, line: Value) -> None:
    for i, value in enumerate(_dct([plane[top + x + line * row] for row in range(BLOCK)])):
        strip[x + line * i] = value


@vector_code
def _apply_gains(
    noisy: Floats, pilot: Floats, at: Value, pitch: Value, bands: Floats, i: Value, kept: Floats, left: Floats
) -> None:
    """To row `i` of the coefficients. `left` adds up the noise that stays in each block."""
    spectra = (_dct([strip[at + pitch * (j % 2) + j // 2] for j in range(BLOCK)]) for strip in (noisy, pilot))
    noise = left[i * LANES]
    for j, (coefficient, expected) in enumerate(zip(*spectra, strict=True)):
        scale, may_shrink, variance = (bands.in_all_lanes((i * BLOCK + j) * 3 + each) for each in range(3))
        ratio, own = abs(expected * scale), coefficient * (scale * (1 / OUTLIER))
        own = own * own
        gain = may_shrink / (ratio * ratio * ratio + own * own * own + 1.0) * -1.0 + 1.0
        kept[i * _BAND + j * LANES] = coefficient * gain
        noise = noise + gain * gain * variance
    left[i * LANES + LANES] = noise


def _overlap(columns: list[Value], earlier: Floats, place: Value, strip: Floats, at: Value, pitch: Value) -> None:
    """Add the tapered columns of eight blocks, and those that reach over from the eight before, into one row."""
    parts = []
    for j, column in enumerate(columns):
        tapered = column * float(TAPER[j])
        parts.append(earlier[place + j * LANES].picked(tapered, range(LANES - j // 2, 2 * LANES - j // 2)))
        earlier[place + j * LANES] = tapered
    strip[at], strip[at + pitch] = sum(parts[2::2], parts[0]), sum(parts[3::2], parts[1])


@vector_code
def _weigh(left: Floats, is_block: Floats, x: Value, earlier: Floats, strip: Floats, pitch: Value) -> None:
    """The weights replace the sum in `left`, and are spread over the strip's last row."""
    last = x * 0 + BLOCK
    left[last * LANES] = weight = is_block[x] / left[last * LANES]
    _overlap([weight] * BLOCK, earlier, last * _BAND, strip, last * pitch * 2 + x, pitch)


@vector_code
def _back_across(kept: Floats, left: Floats, i: Value, x: Value, earlier: Floats, strip: Floats, pitch: Value) -> None:
    weight = left[i * 0 + BLOCK * LANES]
    columns = _inverse_dct([kept[i * _BAND + j * LANES] * weight for j in range(BLOCK)])
    _overlap(columns, earlier, i * _BAND, strip, i * pitch * 2 + x, pitch)


@vector_code
def _back_up(strip: Floats, x: Value, line: Value, total: Floats, weights: Floats, top: Value) -> None:
    *rows, weight = (strip[x + line * i] for i in range(BLOCK + 1))
    for row, value in enumerate(_inverse_dct(rows)):
        total[top + x + line * row] += value * float(TAPER[row])
        weights[top + x + line * row] += weight * float(TAPER[row])


@helper
def _evens_then_odds(row: Array, evens: Array, odds: Array) -> None:
    for x in range(row.size // 2):
        evens[x], odds[x] = row[2 * x], row[2 * x + 1]


@compiled("void(f4[:,::1], f4[:,::1], f4[:,:,::1], f4[::1], f4[:,:,::1], f4[:,:,::1], f4[:,::1], f4[:,::1])")
def _shrink(
    noisy: Array, pilot: Array, bands: Array, is_block: Array, planes: Array, strips: Array, spare: Array, out: Array
) -> None:
    height, half, pitch, line = len(noisy), noisy.shape[1] // 2, len(is_block), 2 * len(is_block)
    noisy_rows, pilot_rows, total, weights = planes[0], planes[1], planes[2], planes[3]
    noisy_strip, pilot_strip, strip, kept, left, earlier = strips[0], strips[1], strips[2], spare[0], spare[1], spare[2]
    for row in range(height):
        _evens_then_odds(noisy[row], noisy_rows[row], noisy_rows[row, pitch:])
        _evens_then_odds(pilot[row], pilot_rows[row], pilot_rows[row, pitch:])
    for top in range(0, (height - BLOCK + 1) * line, 2 * line):
        for x in range(0, line, LANES):
            _down((noisy_rows, top, noisy_strip, x, line))
            _down((pilot_rows, top, pilot_strip, x, line))
        for x in range(0, pitch - LANES, LANES):
            for i in range(BLOCK):
                _apply_gains((noisy_strip, pilot_strip, i * line + x, pitch, bands, i, kept, left))
            _weigh((left, is_block, x, earlier, strip, pitch))
            for i in range(BLOCK):
                _back_across((kept, left, i, x, earlier, strip, pitch))
        for x in range(0, line, LANES):
            _back_up((strip, x, line, total, weights, top))
    for row in range(height):
        odd_total, odd_weights = total[row, pitch:], weights[row, pitch:]
        for x in range(half):
            out[row, 2 * x], out[row, 2 * x + 1] = total[row, x] / weights[row, x], odd_total[x] / odd_weights[x]
