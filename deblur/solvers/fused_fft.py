"""`Convolution` with compiled transforms, which run eight lines at a time within the first-level cache.

SciPy's wheels use only the vectors that every processor has. The method is decimation in frequency, in place.
Two real rows go through it as one complex row. Strips are fixed, so threads change no bit.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from deblur.model.operators import Convolution
from deblur.solvers.butterflies import POINT, butterfly, combine, copy, separate, transpose, unzip, zip_up
from deblur.solvers.jit import compiled, helper
from deblur.solvers.lanes import LANES

Array = np.ndarray
_RADICES = (8, 9, 6, 5, 4, 3, 2)
_BY_8, _BY_9, _BY_6, _BY_5, _BY_4, _BY_3, _BY_2 = map(butterfly, _RADICES)
_PLAN = "i8[::1], f4[::1], i8[::1]"


@lru_cache(64)
def _plan(length: int) -> tuple[Array, Array, Array] | None:
    """The radices, the roots of unity, and the float at which each frequency ends up. None for an awkward length."""
    radices, rest = [], length
    for radix in _RADICES:
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    if rest > 1:
        return None
    roots = np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64).view(np.float32)
    places = POINT * np.arange(length, dtype=np.int64).reshape(radices).T.ravel()
    return np.array(radices, np.int64), roots, places


@helper
def _transform(work: Array, radices: Array, roots: Array) -> None:
    end = span = len(roots) // 2 * POINT
    for radix in radices:
        step, turn, turning = span // radix, 0, 2 * (end // span)
        for first in range(0, step, POINT):
            at = first
            while at < end:
                arguments = work, at, step, roots, turn
                if radix == 8:
                    _BY_8(arguments)
                elif radix == 9:
                    _BY_9(arguments)
                elif radix == 6:
                    _BY_6(arguments)
                elif radix == 5:
                    _BY_5(arguments)
                elif radix == 4:
                    _BY_4(arguments)
                elif radix == 3:
                    _BY_3(arguments)
                else:
                    _BY_2(arguments)
                at += span
            turn += turning
        span = step


@helper
def _exchange(rows: Array, top: int, points: Array, inwards: bool) -> None:
    """Between 16 rows from `top` on, and a point for each column. Rows beyond the last are 0."""
    height, width = rows.shape
    whole = width - width % LANES if top + POINT <= height else 0
    for half in range(0, POINT, LANES):
        for x in range(0, whole, LANES):
            if inwards:
                transpose((rows, (top + half) * width + x, width, points, x * POINT + half, POINT))
            else:
                transpose((points, x * POINT + half, POINT, rows, (top + half) * width + x, width))
    for x in range(whole, width):
        for lane in range(POINT):
            if inwards:
                points[x * POINT + lane] = rows[top + lane, x] if top + lane < height else 0
            elif top + lane < height:
                rows[top + lane, x] = points[x * POINT + lane]


@compiled(f"void(f4[:,::1], f4[:,::1], f4[::1], b1, {_PLAN}, f4[::1], f4[::1], i8, i8)")
def _along_rows(
    image: Array,
    spectrum: Array,
    scale: Array,
    forward: bool,
    radices: Array,
    roots: Array,
    places: Array,
    work: Array,
    halves: Array,
    first: int,
    last: int,
) -> None:
    length = len(places)
    for strip in range(first, last):
        if forward:
            _exchange(image, strip * POINT, work, forward)
            _transform(work, radices, roots)
            for k in range(length // 2 + 1):
                separate((work, places[k], places[-k], halves, 2 * k * POINT))
            _exchange(spectrum, strip * POINT, halves, not forward)
        else:
            _exchange(spectrum, strip * POINT, halves, not forward)
            for k in range(length // 2 + 1):
                opposite = length - k if k else 0
                for lane in range(POINT if k == opposite else 0):  # a real row has no imaginary part there
                    halves[(2 * k + 1) * POINT + lane] = 0
                combine((work, k * POINT, opposite * POINT, halves, 2 * k * POINT, scale))
            _transform(work, radices, roots)
            for x in range(length):
                copy((work, places[x], halves, x * POINT))
            _exchange(image, strip * POINT, halves, forward)


@compiled(f"void(f4[:,:,::1], b1, {_PLAN}, f4[::1], f4[::1], i8, i8)")
def _down_columns(
    spectra: Array,
    forward: bool,
    radices: Array,
    roots: Array,
    places: Array,
    work: Array,
    _: Array,
    first: int,
    last: int,
) -> None:
    """With the real and imaginary parts exchanged, a forward transform is the inverse."""
    length, width = len(places), spectra.shape[2]
    re, im = (0, LANES) if forward else (LANES, 0)
    strips = (width + POINT - 1) // POINT
    for strip in range(first, last):
        plane, left = strip // strips, strip % strips * POINT
        start, spare = plane * length * width + left, width - left if width - left < POINT else 0
        for y in range(length):
            if not spare:
                unzip((spectra, start + y * width, work, y * POINT + re, y * POINT + im))
            for x in range(spare):
                work[y * POINT + (im if x & 1 else re) + (x >> 1)] = spectra[plane, y, left + x]
        _transform(work, radices, roots)
        for y in range(length):
            if not spare:
                zip_up((spectra, start + y * width, work, places[y] + re, places[y] + im))
            for x in range(spare):
                spectra[plane, y, left + x] = work[places[y] + (im if x & 1 else re) + (x >> 1)]


class FastConvolution(Convolution):
    """SciPy keeps what is not float32, and the lengths with a prime factor above 5."""

    def to_spectrum(self, image: Array) -> Array:
        if image.dtype != np.float32 or not all(map(_plan, self.grid)):
            return super().to_spectrum(image)
        spectrum = np.empty((*image.shape[:-1], self.grid[-1] // 2 + 1), np.complex64)
        self._both_passes(np.require(image, requirements=("C", "W", "A")), spectrum, True)
        return spectrum

    def to_image(self, spectrum: Array) -> Array:
        if spectrum.dtype != np.complex64 or not all(map(_plan, self.grid)):
            return super().to_image(spectrum)
        image = np.empty((*spectrum.shape[:-1], self.grid[-1]), np.float32)
        self._both_passes(image, np.require(spectrum, requirements=("C", "W", "A")), False)
        return image

    def _both_passes(self, image: Array, spectrum: Array, forward: bool) -> None:
        """A channel at a time, which then stays in the cache."""
        grid, width = self.grid, self.grid[-1] // 2 * 2 + 2
        if image.shape[-len(grid) :] != grid or spectrum.shape[-1] != width // 2:
            raise ValueError(f"an array of shape {image.shape} does not lie on the grid {grid}")
        height, scale = math.prod(grid[:-1]), np.array([1 / math.prod(grid)], np.float32)
        channels = image.reshape(-1, height, grid[-1]), spectrum.view(np.float32).reshape(-1, height, width)
        for rows, pairs in zip(*channels, strict=True):
            if forward:
                self._share(_along_rows, grid[-1], -(-height // POINT), rows, pairs, scale, forward)
            for axis, length in enumerate(grid[:-1]):
                planes = pairs.reshape(math.prod(grid[:axis]), length, -1)
                self._share(_down_columns, length, len(planes) * -(-planes.shape[2] // POINT), planes, forward)
            if not forward:
                self._share(_along_rows, grid[-1], -(-height // POINT), rows, pairs, scale, forward)

    def _share(self, function: Callable[..., None], length: int, strips: int, *arguments: object) -> None:
        size, plan = self.team.size, _plan(length)
        assert plan

        def work(member: int) -> None:
            function(*arguments, *plan, *_scratch(length), member * strips // size, (member + 1) * strips // size)

        self.team.each(work, range(size))


def _scratch(length: int) -> tuple[Array, Array]:
    """Two runs of points, each point on a cache line of its own."""
    size = (length + 2) * POINT
    floats = np.zeros(2 * size + POINT, np.float32)
    start = -floats.ctypes.data // floats.itemsize % POINT
    return floats[start : start + size], floats[start + size :]
