"""The compiled parts of the x-step, apart from its FFTs. `ImageFit` and `DataTerm` are the NumPy reference.

Here u is the image, Ψ the blur, f the observation and D the data term. ADMM splits off w = Ψu for the data term, with
the penalty β, and z = u for a floor, with the penalty α. Arrays are (channels, rows, width), where the rows of all
planes follow each other. The *colour basis* is the mix of channels in which u is held, such as luma and two colour
differences.
"""

import numpy as np
from numpy import float32 as f32

from deblur.solvers.compiled.jit import compiled, helper
from deblur.solvers.compiled.rows import neighbour_row

Array = np.ndarray


@helper
def _mix_channels(matrix: Array, source: Array, out: Array, width: int) -> None:
    """Multiply each of the `width` pixels of a three-channel row by a 3×3 matrix, to change its colour basis."""
    first, second, third = source[0], source[1], source[2]
    for c in range(3):
        row = out[c]
        m0, m1, m2 = matrix[c, 0], matrix[c, 1], matrix[c, 2]
        for x in range(width):
            row[x] = m0 * first[x] + m1 * second[x] + m2 * third[x]


@helper
def _prox_if_constrained(f: f32, v: f32, prox: f32, ceiling: f32) -> f32:
    """`prox`, or the unchanged `v` where the data term is flat: if `f` is NaN, or is saturated and below `v`."""
    return v if (f != f) | ((f >= ceiling) & (v > f)) else prox


@helper
def _data_prox(v: Array, f: Array, data_weights: Array, beta: f32, ceiling: f32, poisson_level: f32, w: Array) -> None:
    """Fill the row `w` with  argmin D(w) + β/2 ‖w − v‖²,  for Poisson noise or for Gaussian noise."""
    if poisson_level > 0:
        for x in range(w.size):
            step = data_weights[x] * (poisson_level / beta)
            half = f32(0.5) * (v[x] - step)
            w[x] = _prox_if_constrained(f[x], v[x], half + np.sqrt(half * half + step * max(f[x], f32(0))), ceiling)
    else:
        for x in range(w.size):
            w[x] = _prox_if_constrained(
                f[x], v[x], (data_weights[x] * f[x] + beta * v[x]) / (data_weights[x] + beta), ceiling
            )


@compiled(
    "void(f4[:,:,::1], f4[:,:,::1], f4[:,:,::1], f4[:,::1], f4[:,::1], f4, f4, f4, f4, f4, f4, f4[:,::1], i8, i8)"
)
def update_split(
    current: Array,
    target: Array,
    observed: Array,
    data_weights: Array,
    basis: Array,
    dual_scale: f32,
    relaxation: f32,
    beta: f32,
    ceiling: f32,
    poisson_level: f32,
    floor: f32,
    scratch: Array,
    first: int,
    last: int,
) -> None:
    """Take the w-step or the z-step on a band of rows: the dual update, the prox and the over-relaxation.

    Args:
        current: Ψu for the w-step, or u for the z-step, in the colour basis.
        target: What the last x-step fitted `current` to. It becomes the target of the next x-step.
        observed: f in the image's own channels, with NaN where it is missing.
        data_weights: The factor on each pixel's data term, as (rows, width) or as one row for all.
        basis: The orthonormal matrix from the image's channels to the colour basis. Only three channels use it.
        dual_scale: The split's previous ADMM penalty over its present one.
        relaxation: The over-relaxation, where 1 is none.
        beta: The ADMM penalty on w = Ψu.
        ceiling: The saturation level. An f that reaches it is only a lower bound.
        poisson_level: The factor on the Poisson data term, or 0 for Gaussian noise.
        floor: The lower bound for the z-step. −∞ selects the w-step.
        scratch: Two rows for each channel, which no other thread uses.
        first: The band's first row.
        last: The row after the band.
    """
    channels, _, width = current.shape
    # The prox does not work in place, since that compiles to masked stores, which are very slow on some processors.
    before, after = scratch[:channels], scratch[channels:]
    # With three channels, each change of colour basis also moves the row to the other buffer.
    prox_input, prox_output = (after, before) if channels == 3 else (before, after)
    for row in range(first, last):
        for c in range(channels):
            current_row, target_row, v = current[c, row], target[c, row], before[c]
            for x in range(width):
                dual = dual_scale * (current_row[x] - target_row[x])
                v[x] = current_row[x] + dual
                target_row[x] = (f32(1) - relaxation) * current_row[x] - dual

        # The data term and the floor apply to the image's own channels.
        if channels == 3:
            _mix_channels(basis.T, before, prox_input, width)
        for c in range(channels):
            v, w = prox_input[c], prox_output[c, :width]
            if floor > -np.inf:
                for x in range(width):
                    w[x] = max(v[x], floor)
            else:
                _data_prox(v, observed[c, row], data_weights[row % len(data_weights)], beta, ceiling, poisson_level, w)
        if channels == 3:
            _mix_channels(basis, prox_output, after, width)

        for c in range(channels):
            target_row, v = target[c, row], after[c]
            for x in range(width):
                target_row[x] += relaxation * v[x]


@compiled("void(f4[:,:,::1], f4[:,:,::1], f4[:,:,::1], f4[:,:,::1], f4, f4, f4, b1, i8, i8)")
def solve_spectrum(
    spectrum: Array,
    w_spectrum: Array,
    otf: Array,
    gram: Array,
    alpha: f32,
    beta: f32,
    z_weight: f32,
    is_split: bool,
    first: int,
    last: int,
) -> None:
    """Solve the x-step's normal equations on a band of rows, by one division at each frequency:

        u = (α·spectrum + β·conj(otf)·w) / (α·(gram + z_weight) + β·|otf|²).

    Complex rows are passed as floats, with real and imaginary parts alternating.

    Args:
        spectrum: The transform of Aᵀtarget, plus that of z's target if there is one. It becomes that of u.
        w_spectrum: The transform of what Ψu is fitted to.
        otf: The transform of the kernel, with one channel.
        gram: The eigenvalues of AᵀA, where A is the prior's operator.
        alpha: The ADMM penalty on the prior's split and on z = u.
        beta: The ADMM penalty on w = Ψu.
        z_weight: 1 with the split z = u, and 0 without it.
        is_split: Whether w = Ψu is split off. If so, `w_spectrum` becomes the transform of Ψu.
        first: The band's first row.
        last: The row after the band.
    """
    for c in range(len(spectrum)):
        for row in range(first, last):
            u, w, h, gram_row = spectrum[c, row], w_spectrum[c, row], otf[0, row], gram[c, row]
            for x in range(gram_row.size):
                re, im = 2 * x, 2 * x + 1
                h_re, h_im, w_re, w_im = h[re], h[im], w[re], w[im]
                reciprocal = f32(1) / (alpha * (gram_row[x] + z_weight) + beta * (h_re * h_re + h_im * h_im))
                u_re = (alpha * u[re] + beta * (h_re * w_re + h_im * w_im)) * reciprocal
                u_im = (alpha * u[im] + beta * (h_re * w_im - h_im * w_re)) * reciprocal
                u[re], u[im] = u_re, u_im
            if is_split:
                for x in range(gram_row.size):
                    re, im = 2 * x, 2 * x + 1
                    h_re, h_im, u_re, u_im = h[re], h[im], u[re], u[im]
                    w[re], w[im] = h_re * u_re - h_im * u_im, h_re * u_im + h_im * u_re


@compiled("void(f4[:,:,:,::1], f4[:,::1], i8, f4[:,:,::1], f4[:,:,::1], i8, i8)")
def gradient_adjoint(
    target: Array, gradient_weights: Array, height: int, addend: Array, out: Array, first: int, last: int
) -> None:
    """Compute Tᵀtarget, the negative divergence with periodic borders, on a band of rows.

    Args:
        target: An array of differences.
        gradient_weights: The factor on each difference, as (channels, directions).
        height: The number of rows in one plane.
        addend: An image to add to the result, or an empty array.
        out: The image that receives the result.
        first: The band's first row.
        last: The row after the band.
    """
    channels, directions, rows, width = target.shape
    for c in range(channels):
        for row in range(first, last):
            total = out[c, row]
            line, factor = target[c, directions - 1, row], gradient_weights[c, directions - 1]
            total[0] = factor * (line[width - 1] - line[0])
            for x in range(width - 1):
                total[x + 1] = factor * (line[x] - line[x + 1])
            for d in range(directions - 1):
                line, factor = target[c, d, row], gradient_weights[c, d]
                neighbour = target[c, d, neighbour_row(row, -1, d < directions - 2, height, rows)]
                for x in range(width):
                    total[x] += factor * (neighbour[x] - line[x])
            if len(addend):
                line = addend[c, row]
                for x in range(width):
                    total[x] += line[x]
