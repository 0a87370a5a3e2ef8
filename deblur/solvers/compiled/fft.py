"""A compiled real FFT for float32 images, and the `Convolution` that uses it.

SciPy's wheels use only the vector instructions that every processor has, whereas this code is compiled for the
processor at hand. It is a mixed-radix FFT by decimation in frequency. It works in place on `SIMD_WIDTH` complex lines
at a time, which stay in the cache. A *point* is one sample of those lines: a vector of real parts, then one of
imaginary parts. Offsets count floats.

Two real rows go through the FFT as one complex row, so a *strip* is `POINT` rows of an image, or half as many complex
columns of a spectrum. The strips do not depend on the number of threads, and so neither does any bit of the result.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from deblur.model.operators import Convolution
from deblur.solvers.compiled.butterflies import (
    POINT,
    butterfly,
    combine_spectra,
    copy_point,
    deinterleave,
    interleave,
    points_to_rows,
    prefetch,
    rows_to_points,
    separate_spectra,
)
from deblur.solvers.compiled.jit import compiled, helper
from deblur.solvers.compiled.simd import SIMD_WIDTH, aligned_zeros

Array = np.ndarray
_RADICES = (8, 9, 6, 5, 4, 3, 2)  # in order of preference
_RADIX_8, _RADIX_9, _RADIX_6, _RADIX_5, _RADIX_4, _RADIX_3, _RADIX_2 = map(butterfly, _RADICES)
_CACHE_LINE = 16  # floats
_PLAN_TYPES = "i8[::1], f4[::1], i8[::1]"


@lru_cache(64)
def _plan(length: int) -> tuple[Array, Array, Array] | None:
    """The tables for an FFT of this length, or None if the length has a prime factor above 5.

    They are the radix of each stage, the roots of unity as pairs of floats, and the offset at which each frequency
    ends up, since an FFT in place leaves its output in digit-reversed order.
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
    return np.array(radices, np.int64), roots, output_offsets


@helper
def _fft_in_place(
    work: Array, radices: Array, roots: Array, image: Array, spectrum: Array, next_rows: tuple[int, int]
) -> None:
    """Replace the points in `work` by their forward FFT, in digit-reversed order.

    `image` and `spectrum` take no part in the arithmetic. Between butterflies, their strips that begin at `next_rows`
    are prefetched, because the processor would not predict those accesses. A negative row turns that off.
    """
    prefetched = 0
    to_prefetch = len(roots) // 2 * POINT if next_rows[0] >= 0 else 0
    end = span = len(roots) // 2 * POINT  # `span` is the size of the sub-transforms that the next stage splits.
    for radix in radices:
        stride = span // radix
        twiddle, twiddle_step = 0, 2 * (end // span)
        for first in range(0, stride, POINT):
            offset = first
            while offset < end:
                arguments = work, offset, stride, roots, twiddle
                if radix == 8:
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
        span = stride


@helper
def _transpose_strip(rows: Array, top: int, points: Array, to_points: bool) -> None:
    """Copy the strip of rows from `top` on into `points`, one point for each column, or copy them back.

    The last block of columns overlaps the one before it, and the last row is repeated to fill the strip.
    """
    height, width = rows.shape
    for half in range(SIMD_WIDTH, -1, -SIMD_WIDTH):
        for block in range(0, width, SIMD_WIDTH):
            x = min(block, width - SIMD_WIDTH)
            arguments = rows, (top + half) * width + x, width, (height - 1) * width + x, points, x * POINT + half
            if to_points:
                rows_to_points(arguments)
            else:
                points_to_rows(arguments)


@compiled(f"void(f4[:,:,::1], f4[:,:,::1], f4[::1], b1, {_PLAN_TYPES}, f4[:,::1], i8, i8)")
def _transform_rows(
    images: Array,
    spectra: Array,
    scale: Array,
    forward: bool,
    radices: Array,
    roots: Array,
    output_offsets: Array,
    scratch: Array,
    thread: int,
    threads: int,
) -> None:
    """Take the real FFT of each row of `images` into `spectra` or, unless `forward`, the inverse times `scale[0]`.

    Both arrays are (channels, rows, floats). Only the strips that fall to this `thread` are transformed.
    """
    work, staging = scratch[0], scratch[1]
    length = len(output_offsets)
    strips = (images.shape[1] + POINT - 1) // POINT  # in each channel
    count = len(images) * strips
    for strip in range(thread * count // threads, (thread + 1) * count // threads):
        image, spectrum = images[strip // strips], spectra[strip // strips]
        top = strip % strips * POINT
        if forward:
            _transpose_strip(image, top, work, forward)
            _fft_in_place(work, radices, roots, image, spectrum, (top + POINT, top))
            for k in range(length // 2 + 1):
                separate_spectra((work, output_offsets[k], output_offsets[-k], staging, 2 * k * POINT))
            _transpose_strip(spectrum, top, staging, not forward)
        else:
            _transpose_strip(spectrum, top, staging, not forward)
            for k in range(length // 2 + 1):
                minus_k = length - k if k else 0
                # The spectrum of a real row is real at frequency 0 and at the Nyquist frequency.
                for row in range(POINT if k == minus_k else 0):
                    staging[(2 * k + 1) * POINT + row] = 0
                combine_spectra((work, k * POINT, minus_k * POINT, staging, 2 * k * POINT, scale))
            _fft_in_place(work, radices, roots, image, spectrum, (top, top + POINT))
            for x in range(length):
                copy_point((work, output_offsets[x], staging, x * POINT))
            _transpose_strip(image, top, staging, forward)


@compiled(f"void(f4[:,:,::1], b1, {_PLAN_TYPES}, f4[:,::1], i8, i8)")
def _transform_columns(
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

    The inverse is a forward FFT with the real and imaginary parts exchanged before and after.
    Only the strips that fall to this `thread` are transformed.
    """
    length, width = len(output_offsets), spectra.shape[2]
    re, im = (0, SIMD_WIDTH) if forward else (SIMD_WIDTH, 0)
    strips = width // POINT  # in each plane
    count = len(spectra) * strips
    for strip in range(thread * count // threads, (thread + 1) * count // threads):
        start = strip // strips * length * width + strip % strips * POINT
        # Any columns that remain go into a second strip, which overlaps the last. Both are read before one is written.
        remainder = width % POINT if strip % strips == strips - 1 else 0
        for part in range(2 if remainder else 1):
            work, first = scratch[part], start + part * remainder
            for y in range(length):
                deinterleave((spectra, first + y * width, work, y * POINT + re, y * POINT + im))
            _fft_in_place(work, radices, roots, spectra[0], spectra[0], (-length, -length))
        for part in range(2 if remainder else 1):
            work, first = scratch[part], start + part * remainder
            for y in range(length):
                interleave((spectra, first + y * width, work, output_offsets[y] + re, output_offsets[y] + im))


class CompiledConvolution(Convolution):
    """A `Convolution` on the compiled FFT. It needs float32, and lengths without a prime factor above 5.

    For anything else, and for a grid that is narrower than a strip, it falls back on SciPy's FFT.
    """

    def to_spectrum(self, image: Array) -> Array:
        """The real FFT of `image` over the grid's axes."""
        if image.dtype != np.float32 or not self._plans:
            return super().to_spectrum(image)
        spectrum = np.empty((*image.shape[:-1], self.grid[-1] // 2 + 1), np.complex64)
        self._transform(_as_c_array(image), spectrum, forward=True)
        return spectrum

    def to_image(self, spectrum: Array, out: Array | None = None) -> Array:
        """The inverse real FFT of `spectrum`, which may be overwritten, in the contiguous `out` if that is given."""
        if spectrum.dtype != np.complex64 or not self._plans:
            return super().to_image(spectrum, out)
        image = np.empty((*spectrum.shape[:-1], self.grid[-1]), np.float32) if out is None else out
        self._transform(image, _as_c_array(spectrum), forward=False)
        return image

    @cached_property
    def _plans(self) -> list[tuple[Array, Array, Array]]:
        """The FFT's tables for each axis of the grid, or none at all if any axis has an unsupported length."""
        plans = list(filter(None, map(_plan, self.grid)))
        return plans if len(plans) == len(self.grid) and self.grid[-1] >= POINT else []

    @cached_property
    def _inverse_scale(self) -> Array:
        """The factor that normalises the inverse transform, as an array for the compiled code."""
        return np.array([1 / math.prod(self.grid)], np.float32)

    @cached_property
    def _scratch(self) -> Array:
        """Two buffers of points for each thread."""
        return aligned_zeros(self.team.size, 2, (max(self.grid) + 2) * POINT)

    def _transform(self, image: Array, spectrum: Array, forward: bool) -> None:
        """Fill `spectrum` from `image` or the reverse, axis by axis, for as many channels at a time as stay cached."""
        grid = self.grid
        height, width = math.prod(grid[:-1]), grid[-1] // 2 * 2 + 2  # of a spectrum, in floats
        if image.shape[-len(grid) :] != grid or spectrum.shape != (*image.shape[:-1], width // 2):
            raise ValueError(f"an array of shape {image.shape} does not lie on the grid {grid}")
        scale, count = self._inverse_scale, self.channels_in_cache
        all_images = image.reshape(-1, height, grid[-1])
        all_spectra = spectrum.view(np.float32).reshape(-1, height, width)
        if len(grid) == 2 and self.team.size == 1 and len(all_images) <= count:
            # A blind estimate makes so many small transforms that each call on the way counts.
            (column_plan, row_plan), scratch = self._plans, self._scratch[0]
            if forward:
                _transform_rows(all_images, all_spectra, scale, True, *row_plan, scratch, 0, 1)
            _transform_columns(all_spectra, forward, *column_plan, scratch, 0, 1)
            if not forward:
                _transform_rows(all_images, all_spectra, scale, False, *row_plan, scratch, 0, 1)
            return
        for first in range(0, len(all_images), count):
            images, spectra = all_images[first : first + count], all_spectra[first : first + count]
            if forward:
                self._run_in_threads(_transform_rows, images, spectra, scale, forward, *self._plans[-1])
            for axis, plan in enumerate(self._plans[:-1]):
                axis_in_middle = spectra.reshape(len(spectra) * math.prod(grid[:axis]), grid[axis], -1)
                self._run_in_threads(_transform_columns, axis_in_middle, forward, *plan)
            if not forward:
                self._run_in_threads(_transform_rows, images, spectra, scale, forward, *self._plans[-1])

    def _run_in_threads(self, function: Callable[..., None], *arguments: object) -> None:
        """Call `function` once in each thread, adding that thread's scratch, its index and the number of threads."""
        scratch, threads = self._scratch, self.team.size
        self.team.for_each(lambda thread: function(*arguments, scratch[thread], thread, threads), range(threads))


def _as_c_array(array: Array) -> Array:
    """The array itself if it is contiguous, aligned and writable, as the compiled code requires, or else a copy."""
    return array if array.flags.carray else array.copy()
