"""Tells from its pixels whether a picture has been stored as a JPEG.

JPEG rounds the cosine transform of each 8 × 8 block, which sets many coefficients to zero. Blocks that straddle those
have no such zeros. So the coefficients are smaller on JPEG's own grid than on a grid that is half a block off.
"""

import numpy as np
from scipy import fft

from deblur.estimate.scene import FrameReader, grey_of

_BLOCK = 8
_SIDE = 384  # So many pixels along each axis are read, from the middle of the frame.
_ROUNDING = 0.3 / 255  # This is the error of rounding to 8 bits, below which no coefficient is exactly known.
# The mean logarithms of the coefficients' sizes differ by more than this up to a quality of 96, and by a fifth of it
# in pictures that were never compressed.
_MIN_DIFFERENCE = 0.05


def was_jpeg(reader: FrameReader) -> bool:
    """Return whether a 2-D frame shows JPEG's grid. One that was resized or cropped afterwards does not."""
    starts = (max(length - _SIDE, 0) // 2 // _BLOCK * _BLOCK for length in reader.shape)
    grey = np.nan_to_num(grey_of(reader.read(tuple(slice(start, start + _SIDE) for start in starts))))
    rows, columns = (length // _BLOCK - 1 for length in grey.shape)
    if min(rows, columns) < 4:
        return False

    def mean_log_size(offset: int) -> float:
        """Return the mean logarithm of the coefficients' sizes, on the grid that starts at this row and column."""
        blocks = grey[offset:, offset:][: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, columns, _BLOCK)
        return float(np.log(np.abs(fft.dctn(blocks, axes=(1, 3), norm="ortho")) + _ROUNDING).mean())

    return mean_log_size(_BLOCK // 2) - mean_log_size(0) > _MIN_DIFFERENCE
