"""The SIMD building blocks of the FFT in `fft.py`, which transforms `SIMD_WIDTH` complex lines side by side.

A *point* holds one sample of each of those lines, as a vector of real parts followed by one of imaginary parts.
All offsets and strides count floats. The functions here are code generators (see `simd.py`): they run while Numba
compiles their caller, so their loops and recursion leave only straight vector code.
"""

from __future__ import annotations

import cmath
from collections.abc import Callable
from dataclasses import dataclass

from deblur.solvers.compiled.simd import SIMD_WIDTH, Floats, Indices, Value, if_else, transposed, vector_code

POINT = 2 * SIMD_WIDTH  # floats in one point


@dataclass(frozen=True)
class Point:
    """One complex number of each line, as a vector of real parts and a vector of imaginary parts."""

    re: Value
    im: Value

    @staticmethod
    def load(floats: Floats, offset: Value) -> Point:
        """The point that is stored in `floats` from `offset` on."""
        return Point(floats[offset], floats[offset + SIMD_WIDTH])

    def store(self, floats: Floats, offset: Value) -> None:
        """Write this point to `floats` from `offset` on."""
        floats[offset], floats[offset + SIMD_WIDTH] = self.re, self.im

    @staticmethod
    def load_pairs(pairs: Floats, offset: Value) -> Point:
        """The point for a run of complex numbers as NumPy stores them, with real and imaginary parts alternating."""
        low, high = pairs[offset], pairs[offset + SIMD_WIDTH]
        return Point(low.shuffle(high, range(0, POINT, 2)), low.shuffle(high, range(1, POINT, 2)))

    def __add__(self, other: Point) -> Point:
        return Point(self.re + other.re, self.im + other.im)

    def __sub__(self, other: Point) -> Point:
        return Point(self.re - other.re, self.im - other.im)

    def scaled(self, factor: Value | float) -> Point:
        """The product with a real `factor`."""
        return Point(self.re * factor, self.im * factor)

    def times(self, re: Value | float, im: Value | float) -> Point:
        """The product with the complex number `re` + i·`im`."""
        return Point(self.re * re - self.im * im, self.re * im + self.im * re)

    def twiddled(self, k: int, n: int) -> Point:
        """The product with the twiddle factor exp(−2πi·`k`/`n`). The factors 1 and −i need no complex product."""
        if 4 * k == n:
            return Point(self.im, self.re * -1.0)
        root = cmath.exp(-2j * cmath.pi * k / n)
        return self.times(root.real, root.imag) if k else self


def _dft(points: list[Point]) -> list[Point]:
    """The discrete Fourier transform of a few points, unrolled by the Cooley–Tukey recursion."""
    count, first = len(points), points[0]
    if count == 2:
        return [first + points[1], first - points[1]]
    if factor := next((each for each in (2, 3) if each < count and count % each == 0), 0):
        part_length = count // factor
        parts = [_dft(points[start::factor]) for start in range(factor)]
        joined = [_dft([part[k].twiddled(j * k, count) for j, part in enumerate(parts)]) for k in range(part_length)]
        return [joined[k % part_length][k // part_length] for k in range(count)]

    # The count is an odd prime. Points j and −j have the same cosines and opposite sines, which halves the products.
    half = range(1, count // 2 + 1)
    sums = [points[j] + points[-j] for j in half]
    differences = [points[j] - points[-j] for j in half]
    spectrum = [sum(sums, first)] * count
    for k in half:
        roots = [cmath.exp(2j * cmath.pi * j * k / count) for j in half]
        even = sum((each.scaled(root.real) for each, root in zip(sums, roots, strict=True)), first)
        sines = [each.scaled(root.imag) for each, root in zip(differences, roots, strict=True)]
        odd = sum(sines[1:], sines[0]).twiddled(1, 4)
        spectrum[k], spectrum[-k] = even + odd, even - odd
    return spectrum


def butterfly(radix: int) -> Callable[..., None]:
    """The intrinsic for one decimation-in-frequency butterfly on `radix` points, of which the FFT's stages consist."""

    def generate(work: Floats, offset: Value, stride: Value, roots: Floats, twiddle: Value) -> None:
        """Replace the points of `work` at `offset`, `offset` + `stride`, ... by their DFT, times the twiddle factors.

        The factor for output k is the complex number at the offset k·`twiddle` in `roots`.
        """
        points = _dft([Point.load(work, offset + stride * j) for j in range(radix)])
        points[0].store(work, offset)
        with if_else(twiddle) as (with_factors, all_factors_one):
            with with_factors:
                for k in range(1, radix):
                    factor = roots.broadcast(twiddle * k), roots.broadcast(twiddle * k + 1)
                    points[k].times(*factor).store(work, offset + stride * k)
            with all_factors_one:
                for k in range(1, radix):
                    points[k].store(work, offset + stride * k)

    return vector_code(generate)


@vector_code
def rows_to_points(rows: Floats, offset: Value, pitch: Value, last: Value, points: Floats, start: Value) -> None:
    """Copy a square block of an image's rows, transposed, into the real or the imaginary parts of some points.

    Args:
        rows: The image.
        offset: Where the block begins in it.
        pitch: The distance between its rows.
        last: Where the block's columns begin in the image's last row, which stands in for any rows below it.
        points: The array of points.
        start: Where the transposed block begins in it.
    """
    block = [rows[(offset + pitch * row).at_most(last)] for row in range(SIMD_WIDTH)]
    for column, vector in enumerate(transposed(block)):
        points[start + POINT * column] = vector


def _store_transposed(columns: list[Value], rows: Floats, offset: Value, pitch: Value, last: Value) -> None:
    """Store the square block of these `columns` from the bottom up, so that the last row overwrites its stand-ins."""
    block = transposed(columns)
    for row in reversed(range(SIMD_WIDTH)):
        rows[(offset + pitch * row).at_most(last)] = block[row]


@vector_code
def points_to_rows(
    rows: Floats, offset: Value, pitch: Value, last: Value, points: Floats, part: Value, order: Indices, x: Value
) -> None:
    """The inverse of `rows_to_points`, for the points at the offsets `order[x]`, `order[x + 1]`, ...

    `part` is 0 for their real parts and `SIMD_WIDTH` for their imaginary parts.
    """
    _store_transposed([points[order[x + column] + part] for column in range(SIMD_WIDTH)], rows, offset, pitch, last)


@vector_code
def separate_spectra(
    rows: Floats,
    offset: Value,
    pitch: Value,
    last: Value,
    work: Floats,
    part: Value,
    sign: Value,
    order: Indices,
    k: Value,
    end: Value,
) -> None:
    """Recover `SIMD_WIDTH` / 2 frequencies of one of two real lines a and b from the spectrum Z of the line a + ib.

    Their spectra are  A(k) = (Z(k) + conj Z(−k)) / 2  and  B(k) = (Z(k) − conj Z(−k)) / 2i.

    Args:
        rows: Receives the spectra as NumPy stores them, in a block that is placed as in `rows_to_points`.
        offset: Where the block begins.
        pitch: The distance between its rows.
        last: Where the block's columns begin in the last row.
        work: The points of Z.
        part: 0 for A, and `SIMD_WIDTH` for B.
        sign: 1 for A, and −1 for B.
        order: The offset of each frequency in `work`, from 0 up to and including `end`.
        k: The first of the frequencies.
        end: The length of the lines.
    """
    other_part = part * -1 + SIMD_WIDTH
    columns = []
    for step in range(SIMD_WIDTH // 2):
        plus_k, minus_k = order[k + step], order[end - k - step]
        columns.append((work[plus_k + part] + work[minus_k + part]) * 0.5)
        columns.append((work[plus_k + other_part] - work[minus_k + other_part]) * (sign * 0.5))
    _store_transposed(columns, rows, offset, pitch, last)


@vector_code
def combine_spectra(work: Floats, plus_k: Value, minus_k: Value, spectra: Floats, offset: Value, scale: Value) -> None:
    """Form the spectrum Z = A + iB at k and −k from the spectra A and B of two real lines.

    Z(k) is stored at −k and Z(−k) at k, so that a forward FFT of `work` gives the inverse transform.

    Args:
        work: Receives the points of Z.
        plus_k: The offset of frequency k in `work`.
        minus_k: The offset of frequency −k in `work`.
        spectra: Holds four vectors: Re A, Re B, Im A and Im B.
        offset: Where they begin in `spectra`.
        scale: It multiplies Z, to normalise the inverse transform.
    """
    # In these two points, the halves `re` and `im` belong to A and to B.
    real, imaginary = (Point.load(spectra, offset + each).scaled(scale) for each in (0, POINT))
    Point(real.re - imaginary.im, real.im + imaginary.re).store(work, minus_k)
    Point(real.re + imaginary.im, real.im - imaginary.re).store(work, plus_k)


@vector_code
def deinterleave(pairs: Floats, offset: Value, work: Floats, re: Value, im: Value) -> None:
    """Copy the run of complex numbers at `offset` in `pairs` to a point of `work`, with its parts at `re` and `im`."""
    point = Point.load_pairs(pairs, offset)
    work[re], work[im] = point.re, point.im


@vector_code
def interleave(pairs: Floats, offset: Value, work: Floats, re: Value, im: Value, kept: Value) -> None:
    """The inverse of `deinterleave`, which leaves as many floats at the start of the run unchanged as `kept` says."""
    real, imaginary = work[re], work[im]
    order = [index // 2 + index % 2 * SIMD_WIDTH for index in range(POINT)]
    halves = {start: real.shuffle(imaginary, order[start : start + SIMD_WIDTH]) for start in (0, SIMD_WIDTH)}
    # Keeping a part compiles to a masked store, which is very slow on AMD's processors before AVX-512.
    # The branch confines it to the last strip, which is the only one that overlaps its neighbour.
    with if_else(kept) as (keeps_some, keeps_none):
        with keeps_some:
            count = kept.as_vector()
            for start, new in halves.items():
                pairs[offset + start] = pairs[offset + start].where_positive(count - count.ramp(start), new)
        with keeps_none:
            for start, new in halves.items():
                pairs[offset + start] = new


@vector_code
def prefetch(floats: Floats, offset: Value) -> None:
    """Hint to the processor that `floats` will soon be accessed at `offset`, which may lie beyond the array."""
    floats.prefetch(offset)
