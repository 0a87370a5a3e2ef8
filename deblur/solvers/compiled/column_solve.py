"""The middle of a 2-D x-step in one pass: the FFT of the columns, the division, and the inverse FFT of the columns.

A strip of columns stays in the cache for all three, whereas `data_steps.solve_spectrum` between whole transforms moves
each spectrum through memory three times. That function has the formula, and serves stacks and coloured noise.
"""

import numpy as np
from numpy import float32 as f32

from deblur.solvers.compiled.butterflies import POINT, Point
from deblur.solvers.compiled.fft import (
    PLAN_TYPES,
    fft_in_place,
    prefetch_next_strip,
    read_columns,
    share_of_strips,
    write_columns,
)
from deblur.solvers.compiled.jit import compiled
from deblur.solvers.compiled.simd import Floats, Value, vector_code

Array = np.ndarray


@vector_code
def _divide(
    scratch: Floats,
    u_in: Value,
    w_in: Value,
    u_out: Value,
    w_out: Value,
    otf: Floats,
    otf_offset: Value,
    gram: Floats,
    gram_offset: Value,
    alpha: Value,
    beta: Value,
    z_weight: Value,
) -> None:
    """Solve for one point of u and of Ψu, from and to these offsets in `scratch`.

    The results have their real and imaginary parts exchanged, ready for the inverse transform.
    """
    h = Point.load_pairs(otf, otf_offset)
    divisor = alpha * (gram[gram_offset] + z_weight) + beta * (h.re * h.re + h.im * h.im)
    right_side = Point.load(scratch, u_in).scaled(alpha) + Point.load(scratch, w_in).times(
        h.re * beta, h.im * beta * -1
    )
    u = right_side.scaled(divisor.constant(1) / divisor)
    for point, offset in (u, u_out), (u.times(h.re, h.im), w_out):
        Point(point.im, point.re).store(scratch, offset)


@compiled(f"void(f4[:,:,::1], f4[:,:,::1], f4[:,::1], f4[:,:,::1], f4, f4, f4, b1, {PLAN_TYPES}, f4[:,::1], i8, i8)")
def solve_columns(
    spectra: Array,
    w_spectra: Array,
    otf: Array,
    gram: Array,
    alpha: f32,
    beta: f32,
    z_weight: f32,
    is_split: bool,
    radices: Array,
    roots: Array,
    output_offsets: Array,
    scratch: Array,
    thread: int,
    threads: int,
) -> None:
    """Do what `solve_spectrum` does, on the strips that fall to this `thread`, and with the same arguments.

    `spectra` arrives and leaves transformed along its rows only. The same holds for `w_spectra` if `is_split`.
    Otherwise that is the whole transform of the observation, and stays unchanged.
    `scratch` has four buffers of points: u and w before the division, and then after it.
    """
    _, height, width = spectra.shape
    buffer_size = scratch.shape[1]
    strips, first, last = share_of_strips(spectra, thread, threads)
    for strip in range(first, last):
        channel, start = strip // strips, strip % strips * POINT
        x = min(start, width - POINT)
        # The four transforms share one loop, because each call of the FFT is compiled anew.
        for buffer in range(4):
            is_w, is_forward = buffer % 2 == 1, buffer < 2
            plane = w_spectra[channel] if is_w else spectra[channel]
            if is_forward:
                read_columns(plane, x, scratch[buffer], is_forward)
            for y in range(height if buffer == 2 else 0):
                u_in, w_in = output_offsets[y], buffer_size + (output_offsets[y] if is_split else y * POINT)
                u_out, w_out = 2 * buffer_size + y * POINT, 3 * buffer_size + y * POINT
                at = y * width + x
                _divide((scratch, u_in, w_in, u_out, w_out, otf, at, gram[channel], at // 2, alpha, beta, z_weight))
                prefetch_next_strip(otf, at, POINT)
                prefetch_next_strip(gram[channel], at // 2, POINT // 2)
            if is_split or not is_w:
                fft_in_place(scratch[buffer], radices, roots, plane, plane, (-height, -height))
                if not is_forward:
                    write_columns(plane, x, start - x, scratch[buffer], output_offsets, is_forward)
