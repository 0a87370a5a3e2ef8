"""The pointwise parts of `ImageFit.x_step`, compiled. Arrays are (channels, rows, width)."""

import numpy as np
from numpy import float32 as f32

from deblur.solvers.compiled.jit import compiled, helper, inlined

Array = np.ndarray


@helper
def _mix(matrix: Array, source: Array, out: Array) -> None:
    """A 3×3 matrix times each pixel of three rows."""
    first, second, third = source[0], source[1], source[2]
    for c in range(3):
        row, a, b, d = out[c], matrix[c, 0], matrix[c, 1], matrix[c, 2]
        for x in range(row.size):
            row[x] = a * first[x] + b * second[x] + d * third[x]


@inlined
def _chosen(f: f32, v: f32, w: f32, ceiling: f32) -> f32:
    return v if (f != f) | ((f >= ceiling) & (v > f)) else w


@helper
def _data_prox(v: Array, f: Array, data_weights: Array, beta: f32, ceiling: f32, poisson_level: f32) -> None:
    if poisson_level > 0:
        for x in range(v.size):
            pull = data_weights[x] * (poisson_level / beta)
            half = f32(0.5) * (v[x] - pull)
            v[x] = _chosen(f[x], v[x], half + np.sqrt(half * half + pull * max(f[x], f32(0))), ceiling)
    else:
        for x in range(v.size):
            v[x] = _chosen(f[x], v[x], (data_weights[x] * f[x] + beta * v[x]) / (data_weights[x] + beta), ceiling)


@compiled(
    "void(f4[:,:,::1], f4[:,:,::1], f4[:,:,::1], f4[:,::1], f4[:,::1], f4, f4, f4, f4, f4, f4, f4[:,::1], i8, i8)"
)
def update_split(
    now: Array,
    target: Array,
    observed: Array,
    data_weights: Array,
    basis: Array,
    carry: f32,
    relaxation: f32,
    beta: f32,
    ceiling: f32,
    poisson_level: f32,
    floor: f32,
    scratch: Array,
    first: int,
    last: int,
) -> None:
    """The w-step or, given a finite floor, the z-step: dual update, prox and relaxation."""
    channels, _, width = now.shape
    centre = scratch[:channels]
    own = scratch[channels:] if channels == 3 else centre
    for row in range(first, last):
        for c in range(channels):
            here, t_row, v = now[c, row], target[c, row], centre[c]
            for x in range(width):
                dual = carry * (here[x] - t_row[x])
                v[x] = here[x] + dual
                t_row[x] = (f32(1) - relaxation) * here[x] - dual
        if channels == 3:
            _mix(basis.T, centre, own)
        for c in range(channels):
            v = own[c]
            if floor > -np.inf:
                for x in range(width):
                    v[x] = max(v[x], floor)
            else:
                _data_prox(v, observed[c, row], data_weights[row % len(data_weights)], beta, ceiling, poisson_level)
        if channels == 3:
            _mix(basis, own, centre)
        for c in range(channels):
            t_row, v = target[c, row], centre[c]
            for x in range(width):
                t_row[x] += relaxation * v[x]


@compiled("void(f4[:,:,::1], f4[:,:,::1], f4[:,:,::1], f4[:,:,::1], f4, f4, f4, b1, i8, i8)")
def divide(
    spectrum: Array,
    w_spectrum: Array,
    response: Array,
    gram: Array,
    alpha: f32,
    beta: f32,
    bounded: f32,
    is_split: bool,
    first: int,
    last: int,
) -> None:
    """`ImageFit._divide`. Complex rows come as floats, real and imaginary in turn."""
    for c in range(len(spectrum)):
        for row in range(first, last):
            u, w, h, g = spectrum[c, row], w_spectrum[c, row], response[0, row], gram[c, row]
            for x in range(g.size):
                re, im = 2 * x, 2 * x + 1
                h_re, h_im, w_re, w_im = h[re], h[im], w[re], w[im]
                share = f32(1) / (alpha * (g[x] + bounded) + beta * (h_re * h_re + h_im * h_im))
                u_re = (alpha * u[re] + beta * (h_re * w_re + h_im * w_im)) * share
                u_im = (alpha * u[im] + beta * (h_re * w_im - h_im * w_re)) * share
                u[re], u[im] = u_re, u_im
            if is_split:
                for x in range(g.size):
                    re, im = 2 * x, 2 * x + 1
                    h_re, h_im, u_re, u_im = h[re], h[im], u[re], u[im]
                    w[re], w[im] = h_re * u_re - h_im * u_im, h_re * u_im + h_im * u_re
