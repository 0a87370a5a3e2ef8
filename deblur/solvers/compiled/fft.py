"""A compiled real FFT for float32 images. `CompiledConvolution` applies it to each axis in turn.

SciPy's wheels use only the vector instructions that every processor has, whereas this code is compiled for the
processor at hand. It is a mixed-radix FFT by decimation in frequency. It works in place on `SIMD_WIDTH` complex lines
at a time, which stay in the cache. A *point* is one sample of those lines: a vector of real parts, then one of
imaginary parts. Offsets count floats.

Two real rows go through the FFT as one complex row, so a *strip* is `POINT` rows of an image, or half as many complex
columns of a spectrum. The strips do not depend on the number of threads, and so neither does any bit of the result.
"""

from functools import lru_cache

import numpy as np
from numpy import float32 as f32

from deblur.solvers.compiled.butterflies import (
    POINT,
    butterfly,
    combine_spectra,
    deinterleave,
    interleave,
    points_to_rows,
    prefetch,
    rows_to_points,
    separate_spectra,
)
from deblur.solvers.compiled.jit import compiled, helper
from deblur.solvers.compiled.simd import SIMD_WIDTH

Array = np.ndarray
_RADICES = (8, 9, 6, 5, 4, 3, 2)  # in order of preference
_RADIX_8, _RADIX_9, _RADIX_6, _RADIX_5, _RADIX_4, _RADIX_3, _RADIX_2 = map(butterfly, _RADICES)
_CACHE_LINE = 16  # floats
PLAN_TYPES = "i8[::1], f4[::1], i8[::1]"


@lru_cache(64)
def plan(length: int) -> tuple[Array, Array, Array] | None:
    """The tables for an FFT of this length, or None if the length has a prime factor above 5.

    They are the radix of each stage, the roots of unity as pairs of floats, and the offset at which each frequency
    ends up, since an FFT in place leaves its output in digit-reversed order. That table ends with frequency 0 again.
    """
    radices, remaining = [], length
    for radix in _RADICES:
        while remaining % radix == 0:
            radices.append(radix)
            remaining //= radix
    if remaining > 1:
        return None
    roots = np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64).view(np.float32)
    output_offsets = POINT * np.arange(length, dtype=np.int64).reshape(radices).T.ravel()
    return np.array(radices, np.int64), roots, np.append(output_offsets, 0)


@helper
def fft_in_place(
    work: Array, radices: Array, roots: Array, image: Array, spectrum: Array, next_rows: tuple[int, int]
) -> None:
    """Replace the points in `work` by their forward FFT, in digit-reversed order.

    The first stage splits the transform into blocks that fit the first-level cache, and each is then finished in turn.

    `image` and `spectrum` take no part in the arithmetic. Between butterflies, their strips that begin at `next_rows`
    are prefetched, because the processor would not predict those accesses. A negative row turns that off.
    """
    size = len(roots) // 2 * POINT
    prefetched, to_prefetch = 0, size if next_rows[0] >= 0 else 0
    for block in range(-1, radices[0] if len(radices) else -1):
        # `span` is the size of the sub-transforms that the next stage splits.
        span = size if block < 0 else size // radices[0]
        start = max(block, 0) * span
        end = start + span
        twiddle_step = 2 if block < 0 else 2 * radices[0]
        for stage in range(0 if block < 0 else 1, 1 if block < 0 else len(radices)):
            radix = radices[stage]
            stride, twiddle = span // radix, 0
            for first in range(start, start + stride, POINT):
                offset = first
                while offset < end:
                    arguments = work, offset, stride, roots, twiddle
                    if radix == 8:  # A helper for this choice would be compiled twice: alone, and inlined here.
                        _RADIX_8(arguments)
                    elif radix == 9:
                        _RADIX_9(arguments)
                    elif radix == 6:
                        _RADIX_6(arguments)
                    elif radix == 5:
                        _RADIX_5(arguments)
                    elif radix == 4:
                        _RADIX_4(arguments)
                    elif radix == 3:
                        _RADIX_3(arguments)
                    else:
                        _RADIX_2(arguments)
                    offset += span
                    for _ in range(3 * POINT // _CACHE_LINE if prefetched < to_prefetch else 0):
                        prefetch((image, next_rows[0] * image.shape[1] + prefetched))
                        prefetch((spectrum, next_rows[1] * spectrum.shape[1] + prefetched))
                        prefetched += _CACHE_LINE
                twiddle += twiddle_step
            span, twiddle_step = stride, twiddle_step * radix


@helper
def _read_strip(rows: Array, top: int, is_spectrum: bool, scale: f32, length: int, work: Array, block: Array) -> None:
    """Fill `work` from the strip of `rows` that begins at `top`, so that its FFT transforms them or transforms back.

    The last block of columns overlaps the one before it, and the last row is repeated to fill the strip. A spectrum
    passes through `block`, a few frequencies at a time.
    """
    height, width = rows.shape
    for start in range(0, width, SIMD_WIDTH):
        x = min(start, width - SIMD_WIDTH)
        points, first = (block, 0) if is_spectrum else (work, x * POINT)
        for part in range(0, POINT, SIMD_WIDTH):
            rows_to_points((rows, (top + part) * width + x, width, (height - 1) * width + x, points, first + part))
        for k in range(x // 2, (x + SIMD_WIDTH) // 2 if is_spectrum else 0):
            minus_k, offset = length - k if k else 0, (2 * k - x) * POINT
            # The spectrum of a real row is real at frequency 0 and at the Nyquist frequency.
            for row in range(POINT if k == minus_k else 0):
                block[offset + POINT + row] = 0
            combine_spectra((work, k * POINT, minus_k * POINT, block, offset, scale))


@helper
def _write_strip(rows: Array, top: int, is_spectrum: bool, work: Array, output_offsets: Array) -> None:
    """Fill the strip of `rows` that begins at `top` from the FFT in `work`.

    The lower half goes first, so that the last row overwrites the copies of it that fill the strip.
    """
    height, width = rows.shape
    for start in range(0, width, SIMD_WIDTH):
        x = min(start, width - SIMD_WIDTH)
        for part in range(SIMD_WIDTH, -1, -SIMD_WIDTH):
            offset, last = (top + part) * width + x, (height - 1) * width + x
            if is_spectrum:
                sign, length = f32(-1 if part else 1), len(output_offsets) - 1
                separate_spectra((rows, offset, width, last, work, part, sign, output_offsets, x // 2, length))
            else:
                points_to_rows((rows, offset, width, last, work, part, output_offsets, x))


@compiled(f"void(f4[:,:,::1], f4[:,:,::1], f4, b1, {PLAN_TYPES}, f4[:,::1], i8, i8)")
def transform_rows(
    images: Array,
    spectra: Array,
    scale: f32,
    forward: bool,
    radices: Array,
    roots: Array,
    output_offsets: Array,
    scratch: Array,
    thread: int,
    threads: int,
) -> None:
    """Take the real FFT of each row of `images` into `spectra` or, unless `forward`, the inverse times `scale`.

    Both arrays are (channels, rows, floats). Only the strips that fall to this `thread` are transformed.
    """
    sources, targets = (images, spectra) if forward else (spectra, images)
    strips = (images.shape[1] + POINT - 1) // POINT  # in each channel
    count = len(images) * strips
    for strip in range(thread * count // threads, (thread + 1) * count // threads):
        source, target = sources[strip // strips], targets[strip // strips]
        top = strip % strips * POINT
        _read_strip(source, top, not forward, scale, images.shape[2], scratch[0], scratch[1])
        fft_in_place(scratch[0], radices, roots, source, target, (top + POINT, top))
        _write_strip(target, top, forward, scratch[0], output_offsets)


@helper
def share_of_strips(spectra: Array, thread: int, threads: int) -> tuple[int, int, int]:
    """The number of strips of columns in each plane of `spectra`, and the range of all strips that `thread` takes.

    Any columns that remain form a last strip that overlaps the one before it, so both go to the same thread.
    """
    whole, strips = spectra.shape[2] // POINT, (spectra.shape[2] + POINT - 1) // POINT
    first, last = thread * len(spectra) * whole // threads, (thread + 1) * len(spectra) * whole // threads
    return strips, first // whole * strips + first % whole, last // whole * strips + last % whole


@helper
def prefetch_next_strip(plane: Array, offset: int, strip_width: int) -> None:
    """Prefetch the row that follows the one at `offset` to its right. The processor does not predict such strides."""
    for line in range(0, strip_width, _CACHE_LINE):
        prefetch((plane, offset + 2 * strip_width - 1 - line))


@helper
def read_columns(plane: Array, x: int, work: Array, forward: bool) -> None:
    """Fill `work` from the strip of complex columns that begins `x` floats into the rows of `plane`.

    The inverse is a forward FFT with the real and imaginary parts exchanged before and after.
    """
    height, width = plane.shape
    re, im = (0, SIMD_WIDTH) if forward else (SIMD_WIDTH, 0)
    for y in range(height):
        deinterleave((plane, y * width + x, work, y * POINT + re, y * POINT + im))
        prefetch_next_strip(plane, y * width + x, POINT)


@helper
def write_columns(plane: Array, x: int, kept: int, work: Array, output_offsets: Array, forward: bool) -> None:
    """Write the FFT in `work` to where `read_columns` read, except for the first `kept` floats of each row."""
    height, width = plane.shape
    re, im = (0, SIMD_WIDTH) if forward else (SIMD_WIDTH, 0)
    for y in range(height):
        interleave((plane, y * width + x, work, output_offsets[y] + re, output_offsets[y] + im, kept))


@compiled(f"void(f4[:,:,::1], b1, {PLAN_TYPES}, f4[:,::1], i8, i8)")
def transform_columns(
    spectra: Array,
    forward: bool,
    radices: Array,
    roots: Array,
    output_offsets: Array,
    scratch: Array,
    thread: int,
    threads: int,
) -> None:
    """Take the complex FFT along the middle axis of `spectra` in place or, unless `forward`, the unscaled inverse.

    Only the strips that fall to this `thread` are transformed.
    """
    strips, first, last = share_of_strips(spectra, thread, threads)
    for strip in range(first, last):
        plane, start = spectra[strip // strips], strip % strips * POINT
        x = min(start, plane.shape[1] - POINT)
        read_columns(plane, x, scratch[0], forward)
        fft_in_place(scratch[0], radices, roots, plane, plane, (-len(plane), -len(plane)))
        write_columns(plane, x, start - x, scratch[0], output_offsets, forward)
