"""After the TV solve: bring back the texture that it flattened.

A lightly regularised inverse of the residual gives the texture back together with coloured noise. Shrinkage in
small DCT blocks, with the TV result as pilot, then takes the noise away.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from deblur.estimate.scene import Window
from deblur.model.operators import Gradient, mix_channels
from deblur.restoration.refine import sliding
from deblur.solvers.problems.forward_models import ImageSolution

# (noisy, pilot, band variances) to the shrunk plane; planes are (channels, rows, columns)
Shrink = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

_PILOT_ERROR = 0.16  # the share of the prior's variance that the pilot gets wrong, where the data say nothing


@dataclass(frozen=True)
class Refinement:
    noise: float
    stiffness: float  # of the prior
    compiled: bool
    block_matching: bool

    def shrinker(self) -> Shrink:
        """Imported here, as two of the three load Numba."""
        if self.block_matching:
            from deblur.restoration.refine import matching

            return matching.shrink
        if self.compiled:
            from deblur.restoration.refine import sliding_fused

            return sliding_fused.shrink
        return sliding.shrink

    def apply(self, solution: ImageSolution, wanted: Window) -> np.ndarray:
        """The refined solution within a window of the grid, in the colour basis."""
        fit, blur, pilot = solution.fit, solution.fit.blur, solution.u
        passed = np.abs(blur.spectrum) ** 2
        roughness = Gradient(np.ones((1, len(blur.grid)), passed.dtype)).gram_spectrum(blur.grid)[0]
        damping = self.stiffness * (1 + roughness / 6) / 6
        share = 1 / (passed + damping)
        noisy = pilot + blur.to_image(blur.to_spectrum(solution.residual) * (blur.spectrum.conj() * share))
        variance = _band_variances(self.noise**2 * share**2 * (passed + _PILOT_ERROR * damping), blur.grid)
        if solution.has_even_noise:
            return self._shrunk(noisy, pilot, variance, wanted)
        # Photon noise grows with the light, so it is evened out first.
        light = mix_channels(fit.basis.T, fit.blurred).mean(axis=0) / fit.data.poisson_level
        local_noise = np.sqrt(np.maximum(light, 0) + 0.05)
        return np.asarray(
            self._shrunk(noisy / local_noise, pilot / local_noise, variance, wanted) * local_noise[wanted]
        )

    def _shrunk(self, noisy: np.ndarray, pilot: np.ndarray, variance: np.ndarray, wanted: Window) -> np.ndarray:
        shrink = self.shrinker()
        (rows, columns), inside = _with_whole_blocks(wanted[-2:], noisy.shape[-2:])
        stacks = [each[(slice(None), *wanted[:-2])] for each in (noisy, pilot)]
        refined = np.empty((len(noisy), *(part.stop - part.start for part in wanted)), noisy.dtype)
        for depth in np.ndindex(refined.shape[1:-2]):
            plane = (slice(None), *depth)
            noisy_plane, pilot_plane = (each[plane].take(rows, 1).take(columns, 2) for each in stacks)
            refined[plane] = shrink(noisy_plane, pilot_plane, variance)[(slice(None), *inside)]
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
    return np.asarray(np.maximum(variance, max(1e-6 * variance.max(), 1e-20)))
