"""The smallest steps of eight FFTs that run side by side. A point is eight real parts, then eight imaginary ones."""

from __future__ import annotations

import cmath
from collections.abc import Callable
from dataclasses import dataclass

from deblur.solvers.compiled.simd import LANES, Floats, Value, transposed, vector_code

POINT = 2 * LANES  # floats


@dataclass(frozen=True)
class _Point:
    re: Value
    im: Value

    @staticmethod
    def read(floats: Floats, at: Value) -> _Point:
        return _Point(floats[at], floats[at + LANES])

    def write(self, floats: Floats, at: Value) -> None:
        floats[at], floats[at + LANES] = self.re, self.im

    def __add__(self, other: _Point) -> _Point:
        return _Point(self.re + other.re, self.im + other.im)

    def __sub__(self, other: _Point) -> _Point:
        return _Point(self.re - other.re, self.im - other.im)

    def scaled(self, factor: Value | float) -> _Point:
        return _Point(self.re * factor, self.im * factor)

    def times(self, re: Value | float, im: Value | float) -> _Point:
        return _Point(self.re * re - self.im * im, self.re * im + self.im * re)

    def turned(self, steps: int, of: int) -> _Point:
        """Clockwise, by that share of a circle."""
        if 4 * steps == of:
            return _Point(self.im, self.re * -1.0)
        root = cmath.exp(-2j * cmath.pi * steps / of)
        return self.times(root.real, root.imag) if steps else self


def _dft(points: list[_Point]) -> list[_Point]:
    count, first = len(points), points[0]
    if count == 2:
        return [first + points[1], first - points[1]]
    if factor := next((each for each in (2, 3) if each < count and count % each == 0), 0):
        rest, parts = count // factor, [_dft(points[start::factor]) for start in range(factor)]
        joined = [_dft([part[k].turned(j * k, count) for j, part in enumerate(parts)]) for k in range(rest)]
        return [joined[k % rest][k // rest] for k in range(count)]
    # An odd prime: opposite points share their cosines and sines.
    half = range(1, count // 2 + 1)
    sums, differences = [points[j] + points[-j] for j in half], [points[j] - points[-j] for j in half]
    out = [sum(sums, first)] * count
    for k in half:
        roots = [cmath.exp(2j * cmath.pi * j * k / count) for j in half]
        even = sum((each.scaled(root.real) for each, root in zip(sums, roots, strict=True)), first)
        sines = [each.scaled(root.imag) for each, root in zip(differences, roots, strict=True)]
        odd = sum(sines[1:], sines[0]).turned(1, 4)
        out[k], out[-k] = even + odd, even - odd
    return out


def butterfly(radix: int) -> Callable[..., None]:
    """In place, on points `step` floats apart. Output k is then multiplied by the complex root at k·`turn`."""

    def write(work: Floats, at: Value, step: Value, roots: Floats, turn: Value) -> None:
        for k, point in enumerate(_dft([_Point.read(work, at + step * j) for j in range(radix)])):
            twiddled = point.times(roots.in_all_lanes(turn * k), roots.in_all_lanes(turn * k + 1)) if k else point
            twiddled.write(work, at + step * k)

    return vector_code(write)


@vector_code
def transpose(source: Floats, start: Value, pitch: Value, target: Floats, place: Value, target_pitch: Value) -> None:
    for row, vector in enumerate(transposed([source[start + pitch * row] for row in range(LANES)])):
        target[place + target_pitch * row] = vector


@vector_code
def unzip(pairs: Floats, at: Value, work: Floats, re: Value, im: Value) -> None:
    """Eight complex numbers as NumPy holds them, into their parts."""
    low, high = pairs[at], pairs[at + LANES]
    work[re], work[im] = low.picked(high, range(0, POINT, 2)), low.picked(high, range(1, POINT, 2))


@vector_code
def zip_up(pairs: Floats, at: Value, work: Floats, re: Value, im: Value) -> None:
    parts, lanes = (work[re], work[im]), [index // 2 + index % 2 * LANES for index in range(POINT)]
    pairs[at], pairs[at + LANES] = Value.picked(*parts, lanes[:LANES]), Value.picked(*parts, lanes[LANES:])


@vector_code
def separate(work: Floats, here: Value, opposite: Value, halves: Floats, at: Value) -> None:
    """From the spectrum of a + ib at k and −k, those of the real rows a and b: both real parts, then the imaginary."""
    z, mirrored = _Point.read(work, here).scaled(0.5), _Point.read(work, opposite).scaled(0.5)
    _Point(z.re + mirrored.re, z.im + mirrored.im).write(halves, at)
    _Point(z.im - mirrored.im, mirrored.re - z.re).write(halves, at + POINT)


@vector_code
def combine(work: Floats, here: Value, opposite: Value, halves: Floats, at: Value, scale: Floats) -> None:
    """The reverse, times `scale[0]`. It stores k at −k, so that a forward transform inverts it."""
    re, im = (_Point.read(halves, at + offset).scaled(scale.in_all_lanes(at * 0)) for offset in (0, POINT))
    _Point(re.re - im.im, re.im + im.re).write(work, opposite)
    _Point(re.re + im.im, re.im - im.re).write(work, here)


@vector_code
def copy(source: Floats, start: Value, target: Floats, place: Value) -> None:
    _Point.read(source, start).write(target, place)


@vector_code
def prefetch(floats: Floats, at: Value) -> None:
    floats.prefetch(at)
