"""The linear operators of deblurring: the blur Ψ and the gradient T, on a periodic grid of any dimension.

The FFT diagonalises both, so a least-squares problem in them is one division at each frequency.
Images are (channels, *grid). As in SciPy, `matvec` applies an operator and `rmatvec` its transpose.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from deblur.parallel import ThreadTeam

# The number of pixels from which a grid's columns are transformed in blocks. It is more than a tile's grid has,
# because for data that fit the cache, one call of the FFT is much faster than several.
_MIN_PIXELS_FOR_BLOCKS = 500_000
_PIXELS_IN_CACHE = 100_000  # Small channels are transformed together, up to this many pixels in all.
_MAX_REMEMBERED_PIXELS = 300_000  # The spectra of a larger grid would hold on to too much memory.


def fast_length(least: int) -> int:
    """The smallest length of at least `least` for which a real FFT is fast, to which grids are padded."""
    return int(fft.next_fast_len(least, real=True))


class Convolution:
    """Ψ: periodic convolution with a kernel, by the FFT.

    Args:
        kernel: Weights with as many axes as the grid, and with their centre at index `size // 2`.
        grid: The shape of one channel of the images.
        dtype: The images' floating-point type.
        workers: The number of threads.

    Attributes:
        team: The threads.
        channels_in_cache: How many channels can be transformed together and stay in the cache. It is at least 1.
    """

    def __init__(self, kernel: np.ndarray, grid: Sequence[int], dtype: DTypeLike = np.float64, workers: int = 1):
        self.grid = tuple(grid)
        self.team = ThreadTeam(workers)
        self.channels_in_cache = max(_PIXELS_IN_CACHE // math.prod(self.grid), 1)

        columns = self.grid[-1] // 2 + 1
        block_width = 64 if len(self.grid) == 2 else 16
        blocks = max(round(columns / block_width), 1) if math.prod(self.grid) >= _MIN_PIXELS_FOR_BLOCKS else 1
        starts = [block_width * index for index in range(blocks)]
        self._column_blocks = [slice(*span) for span in pairwise([*starts, columns])]
        self._leading_axes = tuple(range(-len(self.grid), -1))

        self._kernel = kernel.astype(dtype)
        self._spectrum: np.ndarray | None = None

    @property
    def spectrum(self) -> np.ndarray:
        """The kernel's real FFT on the grid, which is the optical transfer function (OTF)."""
        if self._spectrum is None:  # In Python 3.11, `cached_property` would make all threads take turns here.
            self._spectrum = self.to_spectrum(self._wrapped_kernel())
        return self._spectrum

    def _wrapped_kernel(self) -> np.ndarray:
        kernel, grid = self._kernel, self.grid
        # The kernel's centre goes to the origin. A kernel may be larger than the grid, so weights that meet are added.
        wrapped = np.zeros(grid, kernel.dtype)
        indices = [(np.arange(side) - side // 2) % length for side, length in zip(kernel.shape, grid, strict=True)]
        if all(side <= length for side, length in zip(kernel.shape, grid, strict=True)):
            wrapped[np.ix_(*indices)] = kernel
        else:
            np.add.at(wrapped, np.ix_(*indices), kernel)
        return wrapped

    def to_spectrum(self, image: np.ndarray) -> np.ndarray:
        """The real FFT of `image` over the grid's axes, which are its last ones."""
        return self._transform_leading_axes(fft.fftn, fft.rfft(image, workers=self.team.size))

    def to_image(self, spectrum: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The inverse of `to_spectrum`, in the contiguous array `out` if that is given.

        It overwrites `spectrum`, which saves the copy that `irfftn` would make.
        """
        row_spectra = self._transform_leading_axes(fft.ifftn, spectrum)
        image = np.asarray(fft.irfft(row_spectra, self.grid[-1], workers=self.team.size))
        if out is None:
            return image
        out[...] = image
        return out

    def _transform_leading_axes(self, transform: Callable[..., np.ndarray], spectrum: np.ndarray) -> np.ndarray:
        """Apply a complex FFT in place, along all of the grid's axes but the last.

        The threads share fixed blocks of columns. With SciPy's own threads, the last bits would depend on their number.
        """

        def transform_block(columns: slice) -> None:
            """Transform these `columns`, and copy the result back if SciPy did not work in place."""
            block = spectrum[..., columns]
            result = transform(block, axes=self._leading_axes, overwrite_x=True)
            if not np.may_share_memory(result, block):
                block[...] = result

        self.team.for_each(transform_block, self._column_blocks)
        return spectrum

    def filtered(self, image: np.ndarray, response: np.ndarray) -> np.ndarray:
        """The `image` with each frequency multiplied by its entry in `response`."""
        spectrum = self.to_spectrum(image)
        is_same_type = spectrum.dtype == np.result_type(spectrum, response)
        return self.to_image(np.multiply(spectrum, response, out=spectrum if is_same_type else None))

    def matvec(self, image: np.ndarray) -> np.ndarray:
        """The `image` convolved with the kernel."""
        return self.filtered(image, self.spectrum)

    def rmatvec(self, image: np.ndarray) -> np.ndarray:
        """The `image` correlated with the kernel, which is the transpose of the convolution."""
        return self.filtered(image, self.spectrum.conj())


class Gradient:
    """T: the weighted forward differences of an image along each axis of the grid, which wrap around.

    Args:
        weights: The factor on each difference, as (channels, directions), with one direction for each axis.
    """

    def __init__(self, weights: np.ndarray):
        self.weights = weights
        self._axes = range(1, weights.shape[1] + 1)
        self._broadcast_weights = weights.reshape(weights.shape + (1,) * weights.shape[1])

    def matvec(self, image: np.ndarray) -> np.ndarray:
        """The differences of `image`, as (channels, directions, *grid)."""
        out = np.empty((len(image), len(self._axes), *image.shape[1:]), np.result_type(image, self.weights))
        flat = image.reshape(len(image), -1)
        for axis in self._axes:
            # NumPy is fastest on the flattened image. The ends of the lines come out wrong there, and are set after.
            differences, step = out[:, axis - 1], math.prod(image.shape[axis + 1 :])
            np.subtract(flat[:, step:], flat[:, :-step], out=differences.reshape(flat.shape)[:, :-step])
            lines = image.swapaxes(axis, -1)
            np.subtract(lines[..., :1], lines[..., -1:], out=differences.swapaxes(axis, -1)[..., -1:])
        if (self.weights != 1).any():
            out *= self._broadcast_weights
        return out

    def rmatvec(self, differences: np.ndarray) -> np.ndarray:
        """The image that Tᵀ makes of `differences`, which is their negative weighted divergence."""
        parts = np.moveaxis(self._broadcast_weights * differences, 1, 0)
        return np.asarray(sum(np.roll(part, 1, axis) - part for axis, part in zip(self._axes, parts, strict=True)))

    def gram_spectrum(self, grid: Sequence[int]) -> np.ndarray:
        """The eigenvalues of TᵀT, Σ weight² · 4 sin²(π·frequency), by channel and real-FFT frequency on `grid`.

        They are the prior's term in the divisor of a least-squares solve. The array must not be changed.
        """
        compute = _remembered_gram_spectrum if math.prod(grid) <= _MAX_REMEMBERED_PIXELS else _gram_spectrum
        return compute(tuple(grid), tuple(map(tuple, self.weights.tolist())), self.weights.dtype)


def _gram_spectrum(grid: tuple[int, ...], weights: tuple[tuple[float, ...], ...], dtype: np.dtype) -> np.ndarray:
    squares = np.array(weights, dtype).reshape(len(weights), len(grid), *(1,) * len(grid)) ** 2
    parts = [(4 * np.sin(np.pi * each) ** 2).astype(dtype) for each in frequencies(grid)]
    return np.asarray(sum(squares[:, axis] * part for axis, part in enumerate(parts)))


# Tiles, and a blind estimate's small solves, use the same few grids over and over.
_remembered_gram_spectrum = lru_cache(8)(_gram_spectrum)


def laplacian_spectrum(grid: Sequence[int], dtype: DTypeLike = np.float64) -> np.ndarray:
    """The spectrum of the negative Laplacian on `grid`, which is TᵀT with weights of 1. It must not be changed."""
    return np.asarray(Gradient(np.ones((1, len(grid)), dtype)).gram_spectrum(grid)[0])


def frequencies(grid: Sequence[int]) -> tuple[np.ndarray, ...]:
    """The frequencies along each axis of a real FFT on `grid`, in cycles per pixel, shaped to broadcast together."""
    return _frequencies(tuple(grid))


@lru_cache(256)
def _frequencies(grid: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    axes = np.ix_(*(fft.fftfreq(length) for length in grid[:-1]), fft.rfftfreq(grid[-1]))
    for axis in axes:
        axis.flags.writeable = False
    return axes


def mix_channels(matrix: np.ndarray, image: np.ndarray) -> np.ndarray:
    """`matrix` times the channels of each pixel of `image`. The identity returns the same array, and not a copy.

    It changes the colour basis, as from RGB to luma and two colour differences.
    It multiplies row by row, because BLAS uses only one thread for a row of ordinary width. More BLAS threads would
    compete with those that solve the tiles.
    """
    if np.array_equal(matrix, np.eye(len(matrix))):
        return image
    mixed = np.empty((len(matrix), *image.shape[1:]), image.dtype)
    np.matmul(matrix.astype(image.dtype), np.moveaxis(image, 0, -2), out=np.moveaxis(mixed, 0, -2))
    return mixed
