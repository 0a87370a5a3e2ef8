"""Denoising by Wiener-like shrinkage in overlapping 8×8 DCT blocks, in plain NumPy.

This is the last step of the refinement. `sliding_fused` computes the same with compiled code.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

BLOCK = 8  # A block's side is this many pixels.
STRIDE = 2  # Blocks start this many pixels apart. A stride of 1 gains only 0.03 dB, for four times the work.
# A coefficient beyond this many standard deviations counts as signal. Noise reaches that once in 7000 coefficients.
OUTLIER = 3.8
DCT = fft.dct(np.eye(BLOCK), norm="ortho", axis=0)
TAPER = np.kaiser(BLOCK, 2)  # A block's estimate is least accurate at its edges, so they get less weight.


def shrink(noisy: np.ndarray, pilot: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Denoise an image by shrinking each DCT coefficient according to how far the pilot's stands above the noise.

    The gain is r / (r + 1), with r = (pilot² / variance)^1.5 + (noisy² / (OUTLIER² variance))³. The Wiener filter has
    only the first term, with the exponent 1. But the pilot holds some of the same noise, so its small coefficients
    should count less. The second term keeps a coefficient that is far above the noise even if the pilot lacks it, since
    that is texture which total variation erased. Overlapping blocks are averaged, weighted by the inverse of the noise
    variance that remains in each.

    Args:
        noisy: The image, as (samples, rows, columns). Each side is a multiple of STRIDE, and at least BLOCK.
        pilot: An estimate of the clean image, of the same shape.
        variance: The noise variance of each DCT coefficient of a block, as (8, 8).

    Returns:
        The denoised image, with the shape and type of `noisy`.
    """
    return np.stack([_shrink_plane(*planes, variance) for planes in zip(noisy, pilot, strict=True)])


def _shrink_plane(noisy: np.ndarray, pilot: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Apply `shrink` to one (rows, columns) plane: transform its blocks, scale them, and average them back."""
    dct = DCT.astype(noisy.dtype)
    tapered_inverse_dct = (TAPER[:, None] * DCT.T).astype(noisy.dtype)
    taper = np.outer(TAPER, TAPER).astype(noisy.dtype)
    variance = variance[..., None]
    total, weights = np.zeros_like(noisy), np.zeros_like(noisy)
    strip_height = 16 * STRIDE  # Working on this many rows at a time keeps the blocks in the cache.
    for top in range(0, len(noisy) - BLOCK + 1, strip_height):
        rows = slice(top, top + strip_height + BLOCK - STRIDE)
        coefficients, pilot_coefficients = (_transform_blocks(dct, _blocks(plane[rows])) for plane in (noisy, pilot))
        ratio = np.abs(pilot_coefficients) / np.sqrt(variance)
        outlier_ratio = coefficients**2 / (OUTLIER**2 * variance)
        gain = 1 - 1 / (1 + ratio * ratio * ratio + outlier_ratio * outlier_ratio * outlier_ratio)
        gain[:, 0, 0] = 1  # Each block keeps its mean.
        weight = 1 / np.sum(gain * gain * variance, axis=(1, 2))
        denoised = _transform_blocks(tapered_inverse_dct, coefficients * gain * weight[:, None, None])
        for i, j in np.ndindex(BLOCK, BLOCK):
            pixels = np.s_[top + i : top + i + STRIDE * len(weight) : STRIDE, j : j + STRIDE * weight.shape[1] : STRIDE]
            total[pixels] += denoised[:, i, j]
            weights[pixels] += taper[i, j] * weight
    return np.asarray(total / weights)


def _blocks(plane: np.ndarray) -> np.ndarray:
    """Return a copy of a plane's overlapping blocks, as (block row, row in block, column in block, block column)."""
    return sliding_window_view(plane, (BLOCK, BLOCK))[::STRIDE, ::STRIDE].transpose(0, 2, 3, 1).copy()


def _transform_blocks(matrix: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Apply `matrix` along both axes of each block, in the layout of `_blocks`.

    The products are too small for BLAS to split over threads, so the number of threads changes no pixel.
    """
    return np.asarray((matrix @ (matrix @ blocks).swapaxes(1, 2)).swapaxes(1, 2))
