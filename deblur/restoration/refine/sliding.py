"""Wiener shrinkage in overlapping 8×8 DCT blocks, in plain NumPy."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

BLOCK = 8
STRIDE = 2  # every position gains 0.03 dB for four times the work
OUTLIER = 3.8  # standard deviations, which noise reaches once in 7000 coefficients
DCT = fft.dct(np.eye(BLOCK), norm="ortho", axis=0)
TAPER = np.kaiser(BLOCK, 2)  # a block is least sure of its own edge


def shrink(noisy: np.ndarray, pilot: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Keep each coefficient of `noisy` as far as the pilot's stands above that band's noise `variance`.

    The gain is r/(r + 1) with r = (pilot²/variance)^1.5. The Wiener filter has exponent 1, but the pilot holds
    some of the same noise, so its small coefficients deserve less trust. A coefficient far above the noise is kept
    whatever the pilot says: it is texture that TV erased. Blocks are averaged by the inverse of
    the noise left in them.

    Images are (channels, rows, columns), each side a multiple of STRIDE and at least BLOCK.
    """
    return np.stack([_shrink_plane(*planes, variance) for planes in zip(noisy, pilot, strict=True)])


def _shrink_plane(noisy: np.ndarray, pilot: np.ndarray, variance: np.ndarray) -> np.ndarray:
    forward, back, taper = (each.astype(noisy.dtype) for each in (DCT, TAPER[:, None] * DCT.T, np.outer(TAPER, TAPER)))
    variance = variance[..., None]
    total, weights = np.zeros_like(noisy), np.zeros_like(noisy)
    band = 16 * STRIDE  # rows at a time, which keeps the blocks in the cache
    for top in range(0, len(noisy) - BLOCK + 1, band):
        rows = slice(top, top + band + BLOCK - STRIDE)
        coefficients, expected = (_transformed(forward, _blocks(plane[rows])) for plane in (noisy, pilot))
        ratio = np.abs(expected) / np.sqrt(variance)
        own = coefficients**2 / (OUTLIER**2 * variance)
        gain = 1 - 1 / (1 + ratio * ratio * ratio + own * own * own)
        gain[:, 0, 0] = 1
        weight = 1 / np.sum(gain * gain * variance, axis=(1, 2))
        cleaned = _transformed(back, coefficients * gain * weight[:, None, None])
        for i, j in np.ndindex(BLOCK, BLOCK):
            place = np.s_[top + i : top + i + STRIDE * len(weight) : STRIDE, j : j + STRIDE * weight.shape[1] : STRIDE]
            total[place] += cleaned[:, i, j]
            weights[place] += taper[i, j] * weight
    return np.asarray(total / weights)


def _blocks(plane: np.ndarray) -> np.ndarray:
    """(block row, row in block, column in block, block column)"""
    return sliding_window_view(plane, (BLOCK, BLOCK))[::STRIDE, ::STRIDE].transpose(0, 2, 3, 1).copy()


def _transformed(matrix: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Along both axes of each block. The products are too small for BLAS to split, so threads change no pixel."""
    return np.asarray((matrix @ (matrix @ blocks).swapaxes(1, 2)).swapaxes(1, 2))
