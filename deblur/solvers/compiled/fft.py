"""`Convolution` with compiled transforms, which run eight lines at a time within the first-level cache.

SciPy's wheels use only the vectors that every processor has. The method is decimation in frequency, in place.
Two real rows go through it as one complex row. Strips are fixed, so threads change no bit.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from deblur.model.operators import Convolution
from deblur.solvers.compiled.butterflies import (
    POINT,
    butterfly,
    combine,
    copy,
    prefetch,
    separate,
    transpose,
    unzip,
    zip_up,
)
from deblur.solvers.compiled.jit import compiled, helper
from deblur.solvers.compiled.simd import LANES

Array = np.ndarray
_RADICES = (8, 9, 6, 5, 4, 3, 2)
_BY_8, _BY_9, _BY_6, _BY_5, _BY_4, _BY_3, _BY_2 = map(butterfly, _RADICES)
_CACHED = 100_000  # pixels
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
def _transform(
    work: Array, radices: Array, roots: Array, image: Array, spectrum: Array, next_rows: tuple[int, int]
) -> None:
    """Meanwhile it fetches the strips that begin at `next_rows`, which the processor would not foresee."""
    fetched, wanted = 0, len(roots) // 2 * POINT if next_rows[0] >= 0 else 0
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
                for _ in range(3 if fetched < wanted else 0):
                    prefetch((image, next_rows[0] * image.shape[1] + fetched))
                    prefetch((spectrum, next_rows[1] * spectrum.shape[1] + fetched))
                    fetched += POINT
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


@compiled(f"void(f4[:,:,::1], f4[:,:,::1], f4[::1], b1, {_PLAN}, f4[:,::1], i8, i8)")
def _along_rows(
    images: Array,
    spectra: Array,
    scale: Array,
    forward: bool,
    radices: Array,
    roots: Array,
    places: Array,
    scratch: Array,
    member: int,
    members: int,
) -> None:
    work, halves, length, strips = scratch[0], scratch[1], len(places), (images.shape[1] + POINT - 1) // POINT
    count = len(images) * strips
    for strip in range(member * count // members, (member + 1) * count // members):
        image, spectrum, top = images[strip // strips], spectra[strip // strips], strip % strips * POINT
        if forward:
            _exchange(image, top, work, forward)
            _transform(work, radices, roots, image, spectrum, (top + POINT, top))
            for k in range(length // 2 + 1):
                separate((work, places[k], places[-k], halves, 2 * k * POINT))
            _exchange(spectrum, top, halves, not forward)
        else:
            _exchange(spectrum, top, halves, not forward)
            for k in range(length // 2 + 1):
                opposite = length - k if k else 0
                for lane in range(POINT if k == opposite else 0):  # a real row has no imaginary part there
                    halves[(2 * k + 1) * POINT + lane] = 0
                combine((work, k * POINT, opposite * POINT, halves, 2 * k * POINT, scale))
            _transform(work, radices, roots, image, spectrum, (top, top + POINT))
            for x in range(length):
                copy((work, places[x], halves, x * POINT))
            _exchange(image, top, halves, forward)


@compiled(f"void(f4[:,:,::1], b1, {_PLAN}, f4[:,::1], i8, i8)")
def _down_columns(
    spectra: Array,
    forward: bool,
    radices: Array,
    roots: Array,
    places: Array,
    scratch: Array,
    member: int,
    members: int,
) -> None:
    """With the real and imaginary parts exchanged, a forward transform is the inverse."""
    work, length, width = scratch[0], len(places), spectra.shape[2]
    re, im = (0, LANES) if forward else (LANES, 0)
    strips = (width + POINT - 1) // POINT
    count = len(spectra) * strips
    for strip in range(member * count // members, (member + 1) * count // members):
        plane, left = strip // strips, strip % strips * POINT
        start, spare = plane * length * width + left, width - left if width - left < POINT else 0
        for y in range(length):
            if not spare:
                unzip((spectra, start + y * width, work, y * POINT + re, y * POINT + im))
            for x in range(spare):
                work[y * POINT + (im if x & 1 else re) + (x >> 1)] = spectra[plane, y, left + x]
        _transform(work, radices, roots, spectra[0], spectra[0], (-length, -length))
        for y in range(length):
            if not spare:
                zip_up((spectra, start + y * width, work, places[y] + re, places[y] + im))
            for x in range(spare):
                spectra[plane, y, left + x] = work[places[y] + (im if x & 1 else re) + (x >> 1)]


class CompiledConvolution(Convolution):
    """SciPy keeps what is not float32, and the lengths with a prime factor above 5."""

    def to_spectrum(self, image: Array) -> Array:
        if image.dtype != np.float32 or not self._plans:
            return super().to_spectrum(image)
        spectrum = np.empty((*image.shape[:-1], self.grid[-1] // 2 + 1), np.complex64)
        self._all_passes(_plain(image), spectrum, True)
        return spectrum

    def to_image(self, spectrum: Array) -> Array:
        if spectrum.dtype != np.complex64 or not self._plans:
            return super().to_image(spectrum)
        image = np.empty((*spectrum.shape[:-1], self.grid[-1]), np.float32)
        self._all_passes(image, _plain(spectrum), False)
        return image

    @cached_property
    def _plans(self) -> list[tuple[Array, Array, Array]]:
        plans = list(filter(None, map(_plan, self.grid)))
        return plans if len(plans) == len(self.grid) else []

    @cached_property
    def _scratch(self) -> Array:
        """Two runs of points for each thread, with each point on a cache line of its own."""
        size = self.team.size * 2 * (max(self.grid) + 2) * POINT
        floats = np.zeros(size + POINT, np.float32)
        start = -floats.ctypes.data // floats.itemsize % POINT
        return floats[start : start + size].reshape(self.team.size, 2, -1)

    def _all_passes(self, image: Array, spectrum: Array, forward: bool) -> None:
        """As many channels at a time as stay in the cache."""
        grid, width = self.grid, self.grid[-1] // 2 * 2 + 2
        if image.shape[-len(grid) :] != grid or spectrum.shape[-1] != width // 2:
            raise ValueError(f"an array of shape {image.shape} does not lie on the grid {grid}")
        height, scale = math.prod(grid[:-1]), np.array([1 / math.prod(grid)], np.float32)
        channels = image.reshape(-1, height, grid[-1]), spectrum.view(np.float32).reshape(-1, height, width)
        count = max(_CACHED // math.prod(grid), 1)
        for first in range(0, len(channels[0]), count):
            rows, pairs = (each[first : first + count] for each in channels)
            if forward:
                self._share(_along_rows, rows, pairs, scale, forward, *self._plans[-1])
            for axis, plan in enumerate(self._plans[:-1]):
                self._share(
                    _down_columns, pairs.reshape(len(pairs) * math.prod(grid[:axis]), grid[axis], -1), forward, *plan
                )
            if not forward:
                self._share(_along_rows, rows, pairs, scale, forward, *self._plans[-1])

    def _share(self, function: Callable[..., None], *arguments: object) -> None:
        scratch, size = self._scratch, self.team.size
        self.team.each(lambda member: function(*arguments, scratch[member], member, size), range(size))


def _plain(array: Array) -> Array:
    return array if array.flags.carray else array.copy()
