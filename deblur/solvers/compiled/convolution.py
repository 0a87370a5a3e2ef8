"""The `Convolution` on the compiled FFT. Importing this module loads Numba."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from deblur.model.operators import Convolution
from deblur.solvers.compiled import fft
from deblur.solvers.compiled.butterflies import POINT
from deblur.solvers.compiled.simd import SIMD_WIDTH, aligned_empty

Array = np.ndarray


class CompiledConvolution(Convolution):
    """A `Convolution` on the compiled FFT. It needs float32, and lengths without a prime factor above 5.

    For anything else, and for a grid that is narrower than a strip, it falls back on SciPy's FFT.
    """

    def to_spectrum(self, image: Array) -> Array:
        """The real FFT of `image` over the grid's axes."""
        if image.dtype != np.float32 or not self.plans:
            return super().to_spectrum(image)
        spectrum = np.empty((*image.shape[:-1], self.grid[-1] // 2 + 1), np.complex64)
        self._transform(_as_c_array(image), spectrum, forward=True)
        return spectrum

    def to_image(self, spectrum: Array, out: Array | None = None) -> Array:
        """The inverse real FFT of `spectrum`, which may be overwritten, in the contiguous `out` if that is given."""
        if spectrum.dtype != np.complex64 or not self.plans:
            return super().to_image(spectrum, out)
        image = np.empty((*spectrum.shape[:-1], self.grid[-1]), np.float32) if out is None else out
        self._transform(image, _as_c_array(spectrum), forward=False)
        return image

    @cached_property
    def plans(self) -> list[tuple[Array, Array, Array]]:
        """The FFT's tables for each axis of the grid, or none at all if any axis has an unsupported length."""
        plans = list(filter(None, map(fft.plan, self.grid)))
        return plans if len(plans) == len(self.grid) and self.grid[-1] >= POINT else []

    @cached_property
    def _scratch(self) -> Array:
        """Four buffers of points for each thread."""
        return aligned_empty(self.team.size, 4, (max(*self.grid, SIMD_WIDTH) + 1) * POINT)

    def _transform(self, image: Array, spectrum: Array, forward: bool) -> None:
        """Fill `spectrum` from `image` or the reverse, axis by axis, for as many channels at a time as stay cached."""
        grid, count = self.grid, self.channels_in_cache
        height, width = math.prod(grid[:-1]), grid[-1] // 2 * 2 + 2  # of a spectrum, in floats
        if image.shape[-len(grid) :] != grid or spectrum.shape != (*image.shape[:-1], width // 2):
            raise ValueError(f"an array of shape {image.shape} does not lie on the grid {grid}")
        all_images = image.reshape(-1, height, grid[-1])
        all_spectra = spectrum.view(np.float32).reshape(-1, height, width)
        for first in range(0, len(all_images), count):
            images, spectra = all_images[first : first + count], all_spectra[first : first + count]
            if forward:
                self.transform_rows(images, spectra, forward)
            for axis, plan in enumerate(self.plans[:-1]):
                axis_in_middle = spectra.reshape(len(spectra) * math.prod(grid[:axis]), grid[axis], -1)
                self.run_in_threads(fft.transform_columns, axis_in_middle, forward, *plan)
            if not forward:
                self.transform_rows(images, spectra, forward)

    def transform_rows(self, images: Array, spectra: Array, forward: bool) -> None:
        """Take the first step of the FFT, or the last of its inverse. Both arrays are (channels, rows, floats)."""
        self.run_in_threads(fft.transform_rows, images, spectra, 1 / math.prod(self.grid), forward, *self.plans[-1])

    def run_in_threads(self, function: Callable[..., None], *arguments: object) -> None:
        """Call `function` once in each thread, adding that thread's scratch, its index and the number of threads."""
        scratch, threads = self._scratch, self.team.size
        if threads == 1:  # A blind estimate makes so many small transforms that each call on the way counts.
            function(*arguments, scratch[0], 0, 1)
        else:
            self.team.for_each(lambda thread: function(*arguments, scratch[thread], thread, threads), range(threads))


def _as_c_array(array: Array) -> Array:
    """The array itself if it is contiguous, aligned and writable, as the compiled code requires, or else a copy."""
    return array if array.flags.carray else array.copy()
