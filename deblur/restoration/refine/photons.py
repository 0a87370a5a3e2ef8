"""The refinement for photon counts, which adds a second pass to the usual one.

With few photons only coarse detail stands above the noise, and finding it needs larger blocks. So the first pass's
result becomes the pilot (the estimate of the clean image) for another: a regularised inverse filter of the residual is
added to it, and the sum is denoised by Wiener shrinkage in 16×16 DCT blocks, each with the noise of its own intensity.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from deblur.estimate.scene import Window
from deblur.model.operators import frequencies, laplacian_spectrum, mix_channels
from deblur.restoration.refine import Refinement
from deblur.solvers.problems.forward_models import ImageSolution

_BLOCK = 16  # A block's side is this many pixels.
_STRIDE = 4  # Blocks start this many pixels apart.
_DCT = fft.dct(np.eye(_BLOCK), norm="ortho", axis=0)
_TAPER = np.outer(*[np.hanning(_BLOCK + 2)[1:-1] ** 0.7] * 2)
# The inverse filter is regularised by this fraction of the prior's quadratic weight.
_DAMPING = 0.8
# At frequencies that the blur removes, the pilot's error is taken as this fraction of the prior's variance.
_PILOT_ERROR = 0.1


@dataclass(frozen=True)
class PhotonRefinement(Refinement):
    """The usual refinement, followed by a pass with larger blocks and noise that grows with the intensity."""

    def apply(self, solution: ImageSolution, window: Window) -> np.ndarray:
        """Refine `solution` in two passes, and return its `window` as (samples, *shape) in the solver's colour basis.

        A volume, or a grid that is smaller than a block, gets only the first pass.
        """
        fit, blur = solution.fit, solution.fit.blur
        if len(blur.grid) == 3 or min(blur.grid) < _BLOCK:
            return super().apply(solution, window)
        pilot = super().apply(solution, tuple(slice(0, side) for side in blur.grid))
        blurred = mix_channels(fit.basis.T, blur.matvec(pilot))
        residual = mix_channels(fit.basis, fit.data.residual(blurred))

        mtf_squared = np.abs(blur.spectrum) ** 2
        prior_spectrum = self.quadratic_weight * laplacian_spectrum(blur.grid, mtf_squared.dtype) + 1e-9
        inverse_gain = 1 / (mtf_squared + _DAMPING * prior_spectrum)
        noisy = pilot + blur.filtered(residual, blur.spectrum.conj() * inverse_gain)

        # The error of `noisy` has two parts: photon noise, which grows with the intensity, and the pilot's error.
        photon_variance, pilot_variance = (
            _band_variances(self.noise_std**2 * inverse_gain**2 * spectrum, blur.grid)
            for spectrum in (mtf_squared, _PILOT_ERROR * _DAMPING**2 * prior_spectrum)
        )
        relative_intensity = np.maximum(blurred.mean(axis=0), 0) / max(float(blurred.mean()), 1e-30) + 0.03
        planes = [
            _wiener_shrink(noisy_plane, pilot_plane, relative_intensity, photon_variance, pilot_variance)
            for noisy_plane, pilot_plane in zip(noisy, pilot, strict=True)
        ]
        return np.stack(planes)[:, *window]


def _band_variances(power: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """Return the (16, 16) variances of a block's DCT coefficients, for noise with the real-FFT power spectrum `power`.

    Each is the spectrum weighted by the squared frequency response of that coefficient's basis function.
    """
    vertical, horizontal = (
        np.abs(np.einsum("kn,nf->kf", _DCT, np.exp(-2j * np.pi * np.arange(_BLOCK)[:, None] * each.ravel()))) ** 2 / n
        for each, n in zip(frequencies(grid), grid, strict=True)
    )
    horizontal[:, 1 : (grid[-1] + 1) // 2] *= 2  # This counts the half of the spectrum that a real FFT leaves out.
    return np.asarray(
        np.einsum("kf,lf->kl", np.einsum("ke,ef->kf", vertical, power), horizontal).astype(power.dtype) + 1e-30
    )


def _wiener_shrink(
    noisy: np.ndarray,
    pilot: np.ndarray,
    relative_intensity: np.ndarray,
    photon_variance: np.ndarray,
    pilot_variance: np.ndarray,
) -> np.ndarray:
    """Denoise a periodic plane with the Wiener gain pilot² / (pilot² + variance) on each block's DCT coefficients.

    A block's variance is `photon_variance` times its mean `relative_intensity`, plus `pilot_variance`. Overlapping
    blocks are averaged with a taper, and with the inverse of the noise's standard deviation that remains in each.
    """

    def blocks(plane: np.ndarray) -> np.ndarray:
        """Return the overlapping blocks of a periodic plane, as (block rows, block columns, 16, 16)."""
        return sliding_window_view(np.pad(plane, _BLOCK, "wrap"), (_BLOCK, _BLOCK))[::_STRIDE, ::_STRIDE]

    total, weights = np.zeros((2, *np.add(noisy.shape, 2 * _BLOCK)), noisy.dtype)
    dct, taper = _DCT.astype(noisy.dtype), _TAPER.astype(noisy.dtype)
    block_rows = zip(blocks(noisy), blocks(pilot), blocks(relative_intensity), strict=True)
    for row, (noisy_blocks, pilot_blocks, intensity_blocks) in enumerate(block_rows):
        variance = photon_variance * intensity_blocks.mean(axis=(1, 2), keepdims=True) + pilot_variance
        gain = 1 - variance / ((dct @ pilot_blocks @ dct.T) ** 2 + variance)
        gain[:, 0, 0] = 1  # Each block keeps its mean.
        weight = taper / np.sqrt(np.sum(gain * gain * variance, axis=(1, 2), keepdims=True))
        denoised = dct.T @ (gain * (dct @ noisy_blocks @ dct.T)) @ dct * weight
        # Every fourth block of a row adjoins the next without overlap, so they can be added as one strip.
        for first in range(_BLOCK // _STRIDE):
            for summed, part in ((total, denoised), (weights, weight)):
                strip = np.hstack(list(part[first :: _BLOCK // _STRIDE]))
                summed[row * _STRIDE :, first * _STRIDE :][:_BLOCK, : strip.shape[1]] += strip
    inside = np.s_[_BLOCK:-_BLOCK, _BLOCK:-_BLOCK]
    return np.asarray(total[inside] / weights[inside])
