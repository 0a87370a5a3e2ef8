"""Power spectra of noise, held as tables that suit an image of any size.

A table has the power at the frequencies of a real 2-D FFT of any size. It is scaled so that white noise has its
variance at every frequency.
"""

import numpy as np
from scipy import fft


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
