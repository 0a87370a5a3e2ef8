"""`sliding.shrink`, compiled.

Each row is stored as its even columns followed by its odd ones. The same pixel of all the blocks in a row then lies
side by side, so every loop vectorises across blocks, and neighbouring blocks share their vertical transform.
"""

import numpy as np
from numpy import float32 as f32

from deblur.restoration.refine.sliding import DCT, OUTLIER, TAPER
from deblur.solvers.jit import compiled, helper, inlined

Array = np.ndarray


def shrink(noisy: Array, pilot: Array, variance: Array) -> Array:
    out = np.empty(noisy.shape, f32)
    matrices = [np.ascontiguousarray(each, f32) for each in (DCT, TAPER[:, None] * DCT.T, TAPER)]
    for channel in range(len(noisy)):
        _shrink(noisy[channel], pilot[channel], variance, *matrices, out[channel])
    return out


@helper
def _transform(matrix: Array, source: Array, starts: Array, out: Array, places: Array, count: int, add: bool) -> None:
    """An 8×8 matrix times the eight runs of `source` that begin at `starts`, into the runs of `out` at `places`."""
    s0, s1, s2, s3 = source[starts[0] :], source[starts[1] :], source[starts[2] :], source[starts[3] :]
    s4, s5, s6, s7 = source[starts[4] :], source[starts[5] :], source[starts[6] :], source[starts[7] :]
    for k in range(8):
        m0, m1, m2, m3 = matrix[k, 0], matrix[k, 1], matrix[k, 2], matrix[k, 3]
        m4, m5, m6, m7 = matrix[k, 4], matrix[k, 5], matrix[k, 6], matrix[k, 7]
        run = out[places[k] :]
        for x in range(count):
            value = (
                m0 * s0[x] + m1 * s1[x] + m2 * s2[x] + m3 * s3[x] + m4 * s4[x] + m5 * s5[x] + m6 * s6[x] + m7 * s7[x]
            )
            run[x] = run[x] + value if add else value


@helper
def _evens_then_odds(plane: Array, pitch: int) -> Array:
    out = np.zeros((len(plane) + 1) * 2 * pitch, f32)
    for row in range(len(plane)):
        source, evens, odds = plane[row], out[2 * row * pitch :], out[(2 * row + 1) * pitch :]
        for x in range(source.size // 2):
            evens[x], odds[x] = source[2 * x], source[2 * x + 1]
    return out


@inlined
def gain_for(coefficient: f32, expected: f32) -> f32:
    """Both in standard deviations of the noise."""
    ratio, own = abs(expected), coefficient * coefficient * f32(OUTLIER**-2)
    return f32(1) - f32(1) / (f32(1) + ratio * ratio * ratio + own * own * own)


@helper
def _apply_gain(coefficients: Array, expected: Array, variance: f32, left: Array) -> None:
    scale = f32(1) / np.sqrt(variance)
    for x in range(left.size):
        gain = gain_for(coefficients[x] * scale, expected[x] * scale)
        coefficients[x] *= gain
        left[x] += gain * gain * variance


@helper
def _add_scaled(total: Array, part: Array, factor: f32) -> None:
    for x in range(part.size):
        total[x] += factor * part[x]


@compiled("void(f4[:,::1], f4[:,::1], f4[:,::1], f4[:,::1], f4[:,::1], f4[::1], f4[:,::1])")
def _shrink(noisy: Array, pilot: Array, variance: Array, dct: Array, back: Array, taper: Array, out: Array) -> None:
    height, half = len(noisy), noisy.shape[1] // 2
    count = (half - 3 + 31) // 32 * 32  # blocks in a row; the spare ones spare each loop its scalar tail
    pitch = count + 16
    line = 2 * pitch
    eight = np.arange(8)
    rows, columns, bands = eight * line, eight % 2 * pitch + eight // 2, eight * count
    noisy_rows, pilot_rows = _evens_then_odds(noisy, pitch), _evens_then_odds(pilot, pitch)
    total, weights = np.zeros_like(noisy_rows), np.zeros_like(noisy_rows)
    noisy_strip, pilot_strip, spread = np.empty(8 * line, f32), np.empty(8 * line, f32), np.empty(line, f32)
    coefficients, expected, weight = np.empty((8, 8 * count), f32), np.empty(8 * count, f32), np.empty(count, f32)

    for top in range(0, (height - 7) * line, 2 * line):
        _transform(dct, noisy_rows[top:], rows, noisy_strip, rows, line, False)
        _transform(dct, pilot_rows[top:], rows, pilot_strip, rows, line, False)
        weight[:] = variance[0, 0]
        for i in range(8):
            _transform(dct, noisy_strip[i * line :], columns, coefficients[i], bands, count, False)
            _transform(dct, pilot_strip[i * line :], columns, expected, bands, count, False)
            for j in range(i == 0, 8):  # the block's mean is kept
                _apply_gain(coefficients[i, j * count :], expected[j * count :], variance[i, j], weight)
        for x in range(count):
            weight[x] = f32(1) / weight[x] if x < half - 3 else f32(0)

        noisy_strip[:] = 0
        spread[:] = 0
        for i in range(8):
            for j in range(8):
                band = coefficients[i, j * count :]
                for x in range(count):
                    band[x] *= weight[x]
            _transform(back, coefficients[i], bands, noisy_strip[i * line :], columns, count, True)
            _add_scaled(spread[columns[i] :], weight, taper[i])
        _transform(back, noisy_strip, rows, total[top:], rows, line, True)
        for i in range(8):
            _add_scaled(weights[top + i * line :], spread, taper[i])

    for row in range(height):
        sums, shares, result = total[row * line :], weights[row * line :], out[row]
        odd_sums, odd_shares = sums[pitch:], shares[pitch:]
        for x in range(half):
            result[2 * x], result[2 * x + 1] = sums[x] / shares[x], odd_sums[x] / odd_shares[x]
