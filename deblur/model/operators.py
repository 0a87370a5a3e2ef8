"""Ψ and T on a periodic grid of any dimension, where the FFT diagonalises both. Images are (channels, *grid)."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from deblur.parallel import Team

_WORTH_BLOCKS = 500_000  # more than a tile's grid: in the cache, one call is much faster than several


def fast_length(least: int) -> int:
    return int(fft.next_fast_len(least, real=True))


class Convolution:
    """Ψ: convolution with a kernel whose centre is at index `size // 2`."""

    def __init__(self, kernel: np.ndarray, grid: Sequence[int], dtype: DTypeLike = np.float64, workers: int = 1):
        self.grid = tuple(grid)
        self.team = Team(workers)
        columns, width = self.grid[-1] // 2 + 1, 64 if len(self.grid) == 2 else 16
        count = max(round(columns / width), 1) if math.prod(self.grid) >= _WORTH_BLOCKS else 1
        edges = [width * index for index in range(count)]
        self._blocks = [slice(*span) for span in pairwise([*edges, columns])]
        self._leading = tuple(range(-len(self.grid), -1))
        wrapped = np.zeros(self.grid, dtype)
        places = [(np.arange(side) - side // 2) % length for side, length in zip(kernel.shape, grid, strict=True)]
        np.add.at(wrapped, np.ix_(*places), kernel.astype(dtype))  # adds, as a kernel may be larger than the grid
        self.spectrum = self.to_spectrum(wrapped)

    def to_spectrum(self, image: np.ndarray) -> np.ndarray:
        return self._down_the_columns(fft.fftn, fft.rfft(image, workers=self.team.size))

    def to_image(self, spectrum: np.ndarray) -> np.ndarray:
        """The inverse transform. It overwrites `spectrum`, which saves the copy that `irfftn` makes."""
        return np.asarray(fft.irfft(self._down_the_columns(fft.ifftn, spectrum), self.grid[-1], workers=self.team.size))

    def _down_the_columns(self, transform: Callable[..., np.ndarray], spectrum: np.ndarray) -> np.ndarray:
        """In place and in fixed blocks. With SciPy's own threads, the last bits depend on how many there are."""

        def work(columns: slice) -> None:
            block = spectrum[..., columns]
            done = transform(block, axes=self._leading, overwrite_x=True)
            if not np.may_share_memory(done, block):
                block[...] = done

        self.team.each(work, self._blocks)
        return spectrum

    def matvec(self, image: np.ndarray) -> np.ndarray:
        return self.to_image(self.to_spectrum(image) * self.spectrum)

    def rmatvec(self, image: np.ndarray) -> np.ndarray:
        return self.to_image(self.to_spectrum(image) * self.spectrum.conj())


class Gradient:
    """T: forward differences, as (channels, directions, *grid), each times `weights[channel, direction]`."""

    def __init__(self, weights: np.ndarray):
        self.weights = weights
        self._axes = range(1, weights.shape[1] + 1)
        self._spread = weights.reshape(weights.shape + (1,) * weights.shape[1])

    def matvec(self, image: np.ndarray) -> np.ndarray:
        out = np.empty((len(image), len(self._axes), *image.shape[1:]), np.result_type(image, self.weights))
        for axis in self._axes:
            lines, steps = image.swapaxes(axis, -1), out[:, axis - 1].swapaxes(axis, -1)
            np.subtract(lines[..., 1:], lines[..., :-1], out=steps[..., :-1])
            np.subtract(lines[..., :1], lines[..., -1:], out=steps[..., -1:])
        out *= self._spread
        return out

    def rmatvec(self, differences: np.ndarray) -> np.ndarray:
        parts = np.moveaxis(self._spread * differences, 1, 0)
        return np.asarray(sum(np.roll(part, 1, axis) - part for axis, part in zip(self._axes, parts, strict=True)))

    def gram_spectrum(self, grid: Sequence[int]) -> np.ndarray:
        """The eigenvalues of TᵀT for each channel: Σ weight² · 4 sin²(π frequency)."""
        parts = [(4 * np.sin(np.pi * each) ** 2).astype(self.weights.dtype) for each in frequencies(grid)]
        return np.asarray(sum(self._spread[:, axis] ** 2 * part for axis, part in enumerate(parts)))


def frequencies(grid: Sequence[int]) -> tuple[np.ndarray, ...]:
    """Cycles per pixel along each axis of a real FFT, shaped to broadcast."""
    return np.ix_(*(fft.fftfreq(length) for length in grid[:-1]), fft.rfftfreq(grid[-1]))


def mix_channels(matrix: np.ndarray, image: np.ndarray) -> np.ndarray:
    """`matrix` times each pixel's channels. It avoids BLAS, whose own threads would fight the tiles'."""
    if np.array_equal(matrix, np.eye(len(matrix))):
        return image
    return np.asarray(np.einsum("ij,j...->i...", matrix.astype(image.dtype), image))
