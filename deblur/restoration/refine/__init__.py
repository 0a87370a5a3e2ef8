"""The refinement, which follows the total variation (TV) solve and brings back the texture that TV flattened.

It has two steps. First, a lightly regularised inverse filter of the residual is added to the TV solution u:

    noisy = u + Ψᵀ(f − Ψu) / (|Ψ|² + damping),

where f is the blurred image, Ψ is the blur, and the division is by frequency. This restores the texture, together with
coloured noise. Second, that noise is removed by shrinking the coefficients of small DCT blocks. The TV solution serves
as the pilot: the estimate of the clean image from which the shrinkage gains are computed.

`sliding` shrinks overlapping blocks one by one, `sliding_fused` is its compiled form, and `matching` shrinks groups of
similar blocks. `photons` adds a second pass for photon counts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from deblur.estimate.scene import Window
from deblur.model.operators import laplacian_spectrum, mix_channels
from deblur.restoration.refine import sliding
from deblur.solvers.problems.forward_models import ImageSolution

# A shrink function takes a noisy image, its pilot, and the noise variance of each DCT coefficient of a block, and
# returns the denoised image. The images are (samples, rows, columns).
Shrink = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

# At frequencies that the blur removes, the pilot's error is taken as this fraction of the prior's variance.
_PILOT_ERROR = 0.16


@dataclass(frozen=True)
class Refinement:
    """The refinement of one channel's tiles.

    Attributes:
        noise_std: The standard deviation of the input's noise, as a fraction of full scale.
        quadratic_weight: The weight of a quadratic prior as strong as the TV prior. It scales the damping.
        compiled: Whether to use the compiled form of the sliding shrinkage.
        block_matching: Whether to shrink groups of similar blocks instead, which is better and much slower.
    """

    noise_std: float
    quadratic_weight: float
    compiled: bool
    block_matching: bool

    def shrink_function(self) -> Shrink:
        """Return the chosen shrink function. Two of the three load Numba, so they are imported only here."""
        if self.block_matching:
            from deblur.restoration.refine import matching

            return matching.shrink
        if self.compiled:
            from deblur.restoration.refine import sliding_fused

            return sliding_fused.shrink
        return sliding.shrink

    def apply(self, solution: ImageSolution, window: Window) -> np.ndarray:
        """Refine a TV solution.

        Args:
            solution: The solution and its residual, on the solver's whole periodic grid.
            window: The part of that grid to return.

        Returns:
            The refined window, as (samples, *window's shape), still in the solver's colour basis.
        """
        fit, pilot = solution.fit, solution.u
        blur = fit.blur
        mtf_squared = np.abs(blur.spectrum) ** 2
        damping = self.quadratic_weight * (1 + laplacian_spectrum(blur.grid, mtf_squared.dtype) / 6) / 6
        # The data count for less at the frequencies where the noise is stronger.
        weight = 1 if fit.coloured_noise is None else 1 / (1 + fit.coloured_noise)
        inverse_gain = 1 / (weight * mtf_squared + damping)
        inverse_filter = blur.spectrum.conj() * (weight * inverse_gain)
        noisy = pilot + blur.filtered(solution.residual, inverse_filter)
        # The error of `noisy` is the filtered noise of the input, plus the part of the pilot's error that remains.
        error_power = self.noise_std**2 * inverse_gain**2 * (weight * mtf_squared + _PILOT_ERROR * damping)
        variance = _band_variances(error_power, blur.grid)
        if solution.has_uniform_noise:
            return self._shrink_window(noisy, pilot, variance, window)
        # Photon noise grows with the intensity, so the images are divided by its relative size for the shrinkage.
        relative_intensity = mix_channels(fit.basis.T, fit.blurred).mean(axis=0) / fit.data.poisson_level
        relative_noise = np.sqrt(np.maximum(relative_intensity, 0) + 0.05)
        shrunk = self._shrink_window(noisy / relative_noise, pilot / relative_noise, variance, window)
        return np.asarray(shrunk * relative_noise[window])

    def _shrink_window(self, noisy: np.ndarray, pilot: np.ndarray, variance: np.ndarray, window: Window) -> np.ndarray:
        """Denoise one window of `noisy`, plane by plane, using every block that overlaps the window."""
        shrink = self.shrink_function()
        (rows, columns), inside = _with_whole_blocks(window[-2:], noisy.shape[-2:])
        stacks = [each[(slice(None), *window[:-2])] for each in (noisy, pilot)]
        refined = np.empty((len(noisy), *(part.stop - part.start for part in window)), noisy.dtype)
        for depth in np.ndindex(refined.shape[1:-2]):
            plane = (slice(None), *depth)
            noisy_plane, pilot_plane = (_taken(each[plane], rows, columns) for each in stacks)
            refined[plane] = shrink(noisy_plane, pilot_plane, variance)[(slice(None), *inside)]
        return refined


def _with_whole_blocks(window: Window, grid: tuple[int, ...]) -> tuple[list[np.ndarray], Window]:
    """Widen a window so that it holds all the DCT blocks that overlap it, wrapping around the periodic grid.

    The result is the row and column indices of the wider window, and where the original lies within it.
    """
    margin = sliding.BLOCK - sliding.STRIDE
    indices, inside = [], []
    for part, length in zip(window, grid, strict=True):
        size = part.stop - part.start
        indices.append(np.arange(part.start - margin, part.stop + margin + size % sliding.STRIDE) % length)
        inside.append(slice(margin, margin + size))
    return indices, tuple(inside)


def _taken(planes: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return consecutive `rows` and `columns` as a contiguous array. Unless they wrap around, a slice is faster."""
    for axis, indices in enumerate((rows, columns), start=1):
        run = (slice(None),) * axis + (slice(indices[0], indices[-1] + 1),)
        planes = planes[run] if indices[-1] - indices[0] == len(indices) - 1 else planes.take(indices, axis)
    return np.ascontiguousarray(planes)


@lru_cache(64)
def _basis_responses(length: int) -> np.ndarray:
    """Return the squared frequency response of each of a block's 8 cosines, for an FFT of this `length`."""
    waves = np.exp(-2j * np.pi * np.arange(sliding.BLOCK)[:, None] * fft.fftfreq(length))
    return np.asarray(np.abs(np.einsum("kn,nf->kf", sliding.DCT, waves)) ** 2 / length)


def _band_variances(power: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """Return the (8, 8) variances of a block's DCT coefficients, for noise with the real-FFT power spectrum `power`.

    Each is the spectrum weighted by the squared frequency response of that coefficient's basis function. Blocks lie
    within planes, so a 3-D spectrum is first averaged along Z.
    """
    plane_power = power.reshape(-1, *power.shape[-2:]).mean(axis=0)
    vertical = _basis_responses(grid[-2]).astype(power.dtype)
    horizontal = _basis_responses(grid[-1])[:, : power.shape[-1]].astype(power.dtype)
    horizontal[:, 1 : (grid[-1] + 1) // 2] *= 2  # This counts the half of the spectrum that a real FFT leaves out.
    variance = np.einsum("kf,lf->kl", np.einsum("ke,ef->kf", vertical, plane_power), horizontal)
    return np.asarray(np.maximum(variance, max(1e-6 * variance.max(), 1e-20)))
