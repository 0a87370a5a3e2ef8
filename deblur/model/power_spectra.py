"""Power spectra: of noise, held as tables that suit an image of any size, and of a kernel, as a taper smears it.

A table has the power at the frequencies of a real 2-D FFT of any size. It is scaled so that white noise has its
variance at every frequency.
"""

import numpy as np
from scipy import fft

from deblur.model.operators import Convolution, fast_length


def power_on_grid(table: np.ndarray, grid: tuple[int, ...], pixel_size: float = 1.0) -> np.ndarray:
    """Interpolate a `table` linearly onto the frequencies of the real FFT of an image with this 2-D `grid`.

    The image's pixels may be larger than the table's by the factor `pixel_size`. Each then averages more of the noise.
    """
    by_column = _interpolated(table.T, fft.rfftfreq(grid[1], pixel_size) * 2 * (table.shape[1] - 1))
    return np.asarray(_interpolated(by_column.T, fft.fftfreq(grid[0], pixel_size) * len(table)) / pixel_size**2)


def _interpolated(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Interpolate between `rows` at fractional row numbers, which wrap around."""
    below = np.floor(places).astype(int)
    fractions = (places - below).astype(rows.dtype)[:, None]
    return np.asarray((1 - fractions) * rows[below % len(rows)] + fractions * rows[(below + 1) % len(rows)])


def smeared_mtf_squared(kernels: list[np.ndarray], lag_window: np.ndarray) -> np.ndarray:
    """Return the mean squared MTF of some `kernels`, smoothed as the spectrum of a tapered image is.

    Tapering multiplies an image's expected autocorrelation by the taper's own, which is the `lag_window`. That has lag
    zero at index 0, and sets the grid and the precision. The result is at the frequencies of its real FFT.
    """
    grid, sides = lag_window.shape, np.max([kernel.shape for kernel in kernels], axis=0)
    # The autocorrelation is zero beyond a kernel's size, so it is computed on a small grid, and padded axis by axis.
    small = [min(fast_length(2 * int(side) - 1), length) for side, length in zip(sides, grid, strict=True)]
    power = np.mean([np.abs(Convolution(each, small, lag_window.dtype).spectrum) ** 2 for each in kernels], axis=0)
    lags = [fft.ifftshift(np.arange(side) - side // 2) % length for side, length in zip(small, grid, strict=True)]
    spectrum = fft.irfftn(power, small) * lag_window[np.ix_(*lags)]
    for axis in reversed(range(len(grid))):
        padded = np.zeros((*spectrum.shape[:axis], grid[axis], *spectrum.shape[axis + 1 :]), spectrum.dtype)
        padded[(slice(None),) * axis + (lags[axis],)] = spectrum
        spectrum = (fft.rfft if axis == len(grid) - 1 else fft.fft)(padded, axis=axis, overwrite_x=True)
    return np.asarray(spectrum.real)
