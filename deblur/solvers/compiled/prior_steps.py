"""The dual update and the y-step for the power penalty, fused into one compiled pass over the image.

Images are (channels, rows, width) and differences (channels, directions, rows, width), where the rows of all
planes follow each other. Each loop runs along one row that stays in the first-level cache, and has no call or
branch in it, so that it vectorises.
"""

import numpy as np
from numpy import float32 as f32

from deblur.solvers.compiled.jit import compiled, helper, inlined

Array = np.ndarray
SCRATCH_ROWS = 4
_NEWTON_STEPS = 6


@inlined
def _power(base: f32, exponent: f32) -> f32:
    """base^exponent for a positive base. The library's `powf` is a call, and eight times slower."""
    bits = f32(base).view(np.int32)
    octave = np.int32(np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23))  # leaves a mantissa in √½..√2
    mantissa = np.int32(bits - np.int32(octave << np.int32(23))).view(np.float32)
    t = (mantissa - f32(1)) / (mantissa + f32(1))
    t2 = t * t
    log = t * (f32(2) + t2 * (f32(2 / 3) + t2 * (f32(2 / 5) + t2 * f32(2 / 7))))  # 2 artanh t
    log2 = exponent * (f32(octave) + log * f32(1.4426950408889634))
    whole = np.floor(log2 + f32(0.5))
    v = (log2 - whole) * f32(0.6931471805599453)
    tail = f32(1 / 6) + v * (f32(1 / 24) + v * (f32(1 / 120) + v * f32(1 / 720)))
    scale = np.int32(np.int32(np.int32(whole) + np.int32(127)) << np.int32(23)).view(np.float32)
    return f32((f32(1) + v * (f32(1) + v * (f32(0.5) + v * tail))) * scale)


@helper
def _reweight(a: Array, s: Array, weight: f32, q: f32, epsilon: f32) -> None:
    slope = weight * q
    if q == 1:
        for x in range(a.size):
            s[x] = max(a[x] - slope, f32(0))
    elif q == 0.5:
        for x in range(a.size):
            s[x] = max(a[x] - slope / np.sqrt(s[x] + epsilon), f32(0))
    else:
        for x in range(a.size):
            s[x] = max(a[x] - slope * _power(s[x] + epsilon, q - f32(1)), f32(0))


@inlined
def _newton_step(m: f32, pull: f32, b: f32, q: f32) -> f32:
    return m - m * (m + pull - b) / (m - (f32(1) - q) * pull)


@helper
def _exact_prox(a: Array, s: Array, spare: Array, weight: f32, q: f32, epsilon: f32) -> None:
    """Newton's method on m + weight·q·m^(q−1) = a + ε, m = s + ε, then the comparison with s = 0.

    Vectorised, this beats the closed forms, whose cosines do not vectorise.
    """
    one = f32(1)
    lowest = max(epsilon, f32(1.001) * (weight * q * (one - q)) ** (one / (f32(2) - q)))  # above the turning point
    for x in range(a.size):
        spare[x] = max(a[x] + epsilon, lowest)
    for _ in range(_NEWTON_STEPS):
        if q == 0.5:
            for x in range(a.size):
                pull = weight * q / np.sqrt(spare[x])
                spare[x] = max(_newton_step(spare[x], pull, a[x] + epsilon, q), lowest)
        else:
            for x in range(a.size):
                pull = weight * q * _power(spare[x], q - one)
                spare[x] = max(_newton_step(spare[x], pull, a[x] + epsilon, q), lowest)
    at_zero = _power(epsilon, q)
    for x in range(a.size):
        root = spare[x] - epsilon
        gain = root * (a[x] - f32(0.5) * root) - weight * (_power(spare[x], q) - at_zero)
        s[x] = root if gain > 0 else f32(0)


@inlined
def _next_row(row: int, step: int, across_planes: bool, height: int, rows: int) -> int:
    if across_planes:
        return (row + step * height + rows) % rows
    return row - row % height + (row + step + height) % height


@compiled(
    "void(f4[:,:,::1], f4[:,:,:,::1], f4[:,:,:,::1], f4[:,::1], i8, i8, i8, f4, f4, f4, f4, f4, f4, f4[:,::1], i8, i8)"
)
def update_y(
    u: Array,
    y: Array,
    target: Array,
    weights: Array,
    height: int,
    group: int,
    reweightings: int,
    carry: f32,
    inertia: f32,
    relaxation: f32,
    weight: f32,
    q: f32,
    epsilon: f32,
    scratch: Array,
    first: int,
    last: int,
) -> None:
    """`Iteration.advance` up to the x-step. carry = previous α / α, inertia = 1 − α/r, weight = σ/r."""
    channels, directions, rows, width = y.shape
    a, s, shifted, spare = scratch[0], scratch[1], scratch[2], scratch[3]
    alone = group == 1  # then a length is an absolute value, which spares two roots and a division
    for row in range(first, last):
        for leader in range(0, channels * directions, group):
            for x in range(width):
                a[x] = 0
                s[x] = 0
            for member in range(leader, leader + group):
                c, d = divmod(member, directions)
                here, y_row, t_row, w = u[c, row], y[c, d, row], target[c, d, row], weights[c, d]
                if d == directions - 1:
                    for x in range(width - 1):
                        shifted[x] = here[x + 1]
                    shifted[width - 1] = here[0]
                    there = shifted
                else:
                    there = u[c, _next_row(row, 1, d < directions - 2, height, rows)]
                for x in range(width):
                    difference = w * (there[x] - here[x])
                    dual = carry * (difference - t_row[x])
                    old = y_row[x]
                    centre = difference + dual + inertia * (old - difference - dual)
                    t_row[x] = (f32(1) - relaxation) * difference - dual
                    y_row[x] = centre
                    a[x] += abs(centre) if alone else centre * centre
                    s[x] += abs(old) if alone else old * old
            for x in range(0 if alone else width):
                a[x] = np.sqrt(a[x])
            for x in range(0 if alone or q == 1 else width):
                s[x] = np.sqrt(s[x])
            if reweightings == 0:
                _exact_prox(a, s, spare, weight, q, epsilon)
            for _ in range(reweightings):
                _reweight(a, s, weight, q, epsilon)
            for x in range(0 if alone else width):
                s[x] /= a[x] + f32(1e-30)
            for member in range(leader, leader + group):
                c, d = divmod(member, directions)
                y_row, t_row = y[c, d, row], target[c, d, row]
                for x in range(width):
                    new = np.copysign(s[x], y_row[x]) if alone else y_row[x] * s[x]
                    y_row[x] = new
                    t_row[x] += relaxation * new


@compiled("void(f4[:,:,:,::1], f4[:,::1], i8, f4[:,:,::1], i8, i8)")
def gradient_adjoint(target: Array, weights: Array, height: int, out: Array, first: int, last: int) -> None:
    channels, directions, rows, width = target.shape
    for c in range(channels):
        for row in range(first, last):
            total, here, w = out[c, row], target[c, directions - 1, row], weights[c, directions - 1]
            total[0] = w * (here[width - 1] - here[0])
            for x in range(width - 1):
                total[x + 1] = w * (here[x] - here[x + 1])
            for d in range(directions - 1):
                here, w = target[c, d, row], weights[c, d]
                there = target[c, d, _next_row(row, -1, d < directions - 2, height, rows)]
                for x in range(width):
                    total[x] += w * (there[x] - here[x])
