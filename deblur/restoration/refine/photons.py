"""A second refinement, for few photons. The noise then leaves only coarse detail, which needs larger blocks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from deblur.estimate.scene import Window
from deblur.model.operators import Gradient, frequencies, mix_channels
from deblur.restoration.refine import Refinement
from deblur.solvers.problems.forward_models import ImageSolution

_BLOCK, _STRIDE = 16, 4
_DCT = fft.dct(np.eye(_BLOCK), norm="ortho", axis=0)
_TAPER = np.outer(*[np.hanning(_BLOCK + 2)[1:-1] ** 0.7] * 2)
_DAMPING = 0.8  # of the prior's own stiffness
_PILOT_ERROR = 0.1  # of the prior's variance, where the data say nothing


@dataclass(frozen=True)
class PhotonRefinement(Refinement):
    def apply(self, solution: ImageSolution, wanted: Window) -> np.ndarray:
        fit, blur = solution.fit, solution.fit.blur
        if len(blur.grid) == 3 or min(blur.grid) < _BLOCK:
            return super().apply(solution, wanted)
        pilot = super().apply(solution, tuple(slice(0, side) for side in blur.grid))
        light = mix_channels(fit.basis.T, blur.matvec(pilot))
        left = mix_channels(fit.basis, fit.data.residual(light))
        passed = np.abs(blur.spectrum) ** 2
        prior = self.stiffness * Gradient(np.ones((1, 2), passed.dtype)).gram_spectrum(blur.grid)[0] + 1e-9
        share = 1 / (passed + _DAMPING * prior)
        noisy = pilot + blur.to_image(blur.to_spectrum(left) * (blur.spectrum.conj() * share))
        of_noise, of_pilot = (
            _band_variances(self.noise**2 * share**2 * each, blur.grid)
            for each in (passed, _PILOT_ERROR * _DAMPING**2 * prior)
        )
        brightness = np.maximum(light.mean(axis=0), 0) / max(float(light.mean()), 1e-30) + 0.03
        planes = [_shrunk(*pair, brightness, of_noise, of_pilot) for pair in zip(noisy, pilot, strict=True)]
        return np.stack(planes)[:, *wanted]


def _band_variances(power: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """The variance of each coefficient of a block, for noise with this power spectrum."""
    down, across = (
        np.abs(np.einsum("kn,nf->kf", _DCT, np.exp(-2j * np.pi * np.arange(_BLOCK)[:, None] * each.ravel()))) ** 2 / n
        for each, n in zip(frequencies(grid), grid, strict=True)
    )
    across[:, 1 : (grid[-1] + 1) // 2] *= 2  # the half that a real FFT leaves out
    return np.asarray(np.einsum("kf,lf->kl", np.einsum("ke,ef->kf", down, power), across).astype(power.dtype) + 1e-30)


def _shrunk(
    noisy: np.ndarray, pilot: np.ndarray, brightness: np.ndarray, of_noise: np.ndarray, of_pilot: np.ndarray
) -> np.ndarray:
    """Wiener's gain on each coefficient of each block, with the noise that the block's own light has."""

    def blocks(plane: np.ndarray) -> np.ndarray:
        return sliding_window_view(np.pad(plane, _BLOCK, "wrap"), (_BLOCK, _BLOCK))[::_STRIDE, ::_STRIDE]

    total, weights = np.zeros((2, *np.add(noisy.shape, 2 * _BLOCK)), noisy.dtype)
    forward, taper = _DCT.astype(noisy.dtype), _TAPER.astype(noisy.dtype)
    for index, (seen, expected, light) in enumerate(zip(*map(blocks, (noisy, pilot, brightness)), strict=True)):
        variance = of_noise * light.mean(axis=(1, 2), keepdims=True) + of_pilot
        gain = 1 - variance / ((forward @ expected @ forward.T) ** 2 + variance)
        gain[:, 0, 0] = 1
        weight = taper / np.sqrt(np.sum(gain * gain * variance, axis=(1, 2), keepdims=True))
        cleaned = forward.T @ (gain * (forward @ seen @ forward.T)) @ forward * weight
        for first in range(_BLOCK // _STRIDE):  # these blocks lie side by side
            for summed, part in ((total, cleaned), (weights, weight)):
                strip = np.hstack(list(part[first :: _BLOCK // _STRIDE]))
                summed[index * _STRIDE :, first * _STRIDE :][:_BLOCK, : strip.shape[1]] += strip
    inside = np.s_[_BLOCK:-_BLOCK, _BLOCK:-_BLOCK]
    return np.asarray(total[inside] / weights[inside])
