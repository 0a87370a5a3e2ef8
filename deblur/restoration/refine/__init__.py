"""After the TV solve: bring back the texture that it flattened.

A lightly regularised inverse of the residual gives the texture back together with coloured noise. Shrinkage in
small DCT blocks, with the TV result as pilot, then takes the noise away.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from deblur.estimate.scene import Window
from deblur.model.operators import Gradient
from deblur.restoration.refine import sliding
from deblur.solvers.image_fit import ImageFit

Shrink = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Refinement:
    noise: float
    stiffness: float
    compiled: bool
    block_matching: bool

    def shrinker(self) -> Shrink:
        if not self.compiled:
            return sliding.shrink
        from deblur.restoration.refine.sliding_fused import shrink

        return shrink

    def apply(self, fit: ImageFit, residual: np.ndarray, wanted: Window) -> np.ndarray:
        """The refined solution within a window of the grid, in the colour basis."""
        from deblur.restoration.choices import P
        blur = fit.blur
        passed = np.abs(blur.spectrum) ** 2
        roughness = Gradient(np.ones((1, len(blur.grid)), passed.dtype)).gram_spectrum(blur.grid)[0]
        damping = self.stiffness * (P['reg'] + P['reg1'] * roughness)
        share = 1 / (passed + damping)
        noisy = fit.u + blur.to_image(blur.to_spectrum(residual) * (blur.spectrum.conj() * share))
        # The amplified noise, and a little of the pilot's own error where the data do not replace it.
        variance = _band_variances(self.noise**2 * share**2 * (P['mu']*passed + P['se'] * damping), blur.grid)

        shrink = self.shrinker()
        around, inside = _with_whole_blocks(wanted[-2:], blur.grid[-2:])
        planes = [each[(slice(None), *wanted[:-2])] for each in (noisy, fit.u)]
        refined = np.empty((*planes[0].shape[:-2], *(part.stop - part.start for part in inside)), noisy.dtype)
        for index in np.ndindex(refined.shape[:-2]):
            noisy_plane, pilot = (each[index].take(around[0], 0).take(around[1], 1) for each in planes)
            refined[index] = shrink(noisy_plane, pilot, variance)[inside]
        return refined


def _with_whole_blocks(wanted: Window, grid: tuple[int, ...]) -> tuple[list[np.ndarray], Window]:
    """The rows and columns of all the blocks that touch `wanted`, and where it lies among them."""
    margin = sliding.BLOCK - sliding.STRIDE
    around, inside = [], []
    for part, length in zip(wanted, grid, strict=True):
        size = part.stop - part.start
        around.append(np.arange(part.start - margin, part.stop + margin + size % sliding.STRIDE) % length)
        inside.append(slice(margin, margin + size))
    return around, tuple(inside)


def _band_variances(power: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """The variance of each coefficient of a block, for noise with this power spectrum."""
    plane = power.reshape(-1, *power.shape[-2:]).mean(axis=0)
    responses = []
    for length, found in zip(grid[-2:], (fft.fftfreq(grid[-2]), fft.rfftfreq(grid[-1])), strict=True):
        waves = np.exp(-2j * np.pi * np.arange(sliding.BLOCK)[:, None] * found)
        responses.append(np.abs(np.einsum("kn,nf->kf", sliding.DCT, waves)) ** 2 / length)
    down, across = (each.astype(power.dtype) for each in responses)
    across[:, 1 : (grid[-1] + 1) // 2] *= 2  # the half of the spectrum that a real FFT leaves out
    variance = np.einsum("kf,lf->kl", np.einsum("ke,ef->kf", down, plane), across)
    return np.maximum(variance, max(1e-6 * variance.max(), 1e-20))
