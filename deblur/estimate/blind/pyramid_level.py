"""The image step of blind deconvolution at one level of the pyramid, and the normal equations of the kernel step.

With the blurred image f and the current kernel k₀, the image step approximately solves

    minimise over u    ½ ‖k₀ ∗ u − f‖² + σ Σ (|Tu| + ε)^0.1,

where T takes forward differences and σ is the regularisation weight. The penalty nearly counts edges, so the latent
image u is a cartoon: flat areas with sharp edges between them. The kernel step then fits the gradients of f with the
strong gradients of u by weighted least squares, which in the Fourier domain is

    minimise over K    Σ over frequencies and both directions of    W |E K − (E K₀ + R)|².

K and K₀ are the transforms of the new and the current kernel, E is that of the strong gradients of u, R is that of the
residual Tf − k₀ ∗ (those gradients), and W is a weight that whitens the residual. R is set to zero wherever f is
unknown, so the border and holes do not bias the kernel. Both sets of gradients are scaled down where the nearby edges
all run one way. This module builds the normal equations, and `kernel_step` solves them.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, ndimage

from deblur.estimate.blind.grey_image import GreyImage
from deblur.model import canvas
from deblur.model.filters import eroded
from deblur.model.operators import Gradient, fast_length, frequencies, laplacian_spectrum
from deblur.model.penalties import Power
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.admm.y_steps import make_y_step
from deblur.solvers.problems.deconvolve import SolverParameters, convolution_class, deconvolve

_GRADIENT = Gradient(np.ones((1, 2), np.float32))
# This penalty is close to the L0 norm of the gradient, so one steep step costs less than a ramp of the same height.
_NEAR_L0_PENALTY = Power(epsilon=1e-3, q=0.1)
# A gradient counts as an edge if its squared length exceeds this multiple of σ. Smaller gradients are only those that
# the short solve has not yet flattened.
_EDGE_THRESHOLD = 0.25
_TEXTURE_STD = 0.05  # This is the typical size of the gradients that a cartoon leaves out, at the standard contrast.
_DIRECTION_BINS = 48  # Frequencies are grouped into this many directions over 180°.
_RING_BINS = 40  # Frequencies are grouped into this many rings for each cycle per pixel.
_DARK_PATCH_SIDE = 9  # The dark-pixel prior takes its minima over patches of this side, in pixels.


@dataclass(frozen=True)
class ScenePrior:
    """Optional assumptions about the sharp scene, besides that of sparse gradients. A value of 0 turns one off.

    Attributes:
        background_threshold: For text on a background of zero. Latent values up to this fraction of their 99th
            percentile are set to zero before the edges are taken.
        dark_pixel_weight: The fraction by which the darkest pixel of each patch is pulled towards the darkest value of
            the latent image (Wen et al., 2021). Blur brightens local minima, so this favours a sharp image.
        smooth_spectrum_weight: The weight of the assumption that the scene's power spectrum is smooth. Ripples in the
            image's spectrum are then attributed to the kernel, which brings out its faint parts.
    """

    background_threshold: float = 0.0
    dark_pixel_weight: float = 0.0
    smooth_spectrum_weight: float = 0.0


class PyramidLevel:
    """A blurred image at one scale, with the state that is carried between alternations of the two steps.

    The image lies in the corner of a periodic grid. Its unknown pixels, in the margin and in holes, are filled with the
    latest prediction k ∗ u. Each solve can then treat the image as periodic and complete, which halves the cost of an
    open boundary.

    Args:
        grey: The blurred image, scaled to the standard deviation that the weights are tuned for (`STANDARD_CONTRAST`).
        kernel: The first estimate of the kernel. Its shape sets the width of the margin.
        noise: The standard deviation of the noise in `grey`.
        compiled: Whether the solves use the compiled engine.
        scene_prior: Further assumptions about the sharp scene.
    """

    def __init__(
        self, grey: GreyImage, kernel: np.ndarray, noise: float, compiled: bool, scene_prior: ScenePrior = ScenePrior()
    ):
        height, width = grey.values.shape
        grid = tuple(fast_length(side + margin + 4) for side, margin in zip((height, width), kernel.shape, strict=True))
        self._grid = grid
        self._kernel_shape = kernel.shape
        self._scene_prior = scene_prior
        self._compiled = compiled

        self._frame_shape = height, width
        valid = np.zeros((1, *grid), bool)
        valid[canvas.frame(grey.values.shape)] = grey.valid
        self._unknown = np.flatnonzero(~valid)
        self._gradient_valid = np.concatenate([valid & np.roll(valid, -1, axis) for axis in (1, 2)]).astype(np.float32)

        self._blurred = canvas.with_ramp_margin(grey.values[None], grid)
        self._blurred_gradients = _GRADIENT.matvec(self._blurred)[0] * self._gradient_valid
        self._dark_pixel_offset: np.ndarray | None = None

        # The residual consists of blurred texture, errors in the edges, and noise. In units of the texture's variance,
        # its power spectrum is modelled as the squared MTF (the kernel's |K₀|²) plus this floor.
        self._laplacian_spectrum = laplacian_spectrum(grid, np.float32)
        self._residual_floor = 0.05 + (0.02 + (noise / _TEXTURE_STD) ** 2) * self._laplacian_spectrum

        # Wiener deconvolution followed by blurring replaces the ramp in the margin with values that this kernel could
        # have produced.
        self._transform = blur = convolution_class(compiled)(kernel, grid, np.float32)
        mtf_squared = np.abs(blur.spectrum) ** 2
        reblur_filter = (mtf_squared / (mtf_squared + 0.05 * self._laplacian_spectrum)).astype(np.complex64)
        for _ in range(2):
            self._fill_unknown_pixels(blur.filtered(self._blurred, reblur_filter))

    def _fill_unknown_pixels(self, prediction: np.ndarray) -> None:
        self._blurred.reshape(-1)[self._unknown] = prediction.take(self._unknown)

    def normal_equations(self, kernel: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
        """Estimate the latent image for a kernel, and return the normal equations for the next kernel.

        Each call also updates the unknown pixels and the dark-pixel offset, which the next call uses.

        Args:
            kernel: The current estimate k₀.
            sigma: The regularisation weight σ. A larger one leaves fewer edges in the latent image.

        Returns:
            The autocorrelation and the cross-correlation for `solve_kernel`, which are the inverse transforms of
            W Σ|E|² and W Σ conj(E) (E K₀ + R), plus the smooth-spectrum prior's terms. Both have the grid's shape,
            with lag zero at index 0.
        """
        # As the ADMM penalty α grows, the threshold for an edge falls, so the strongest edges are placed first.
        schedule = Schedule(8, alpha=2 * sigma, alpha_growth=2.5)
        y_step = make_y_step("direct-admm")
        parameters = SolverParameters(
            kernel, sigma, _NEAR_L0_PENALTY, y_step, schedule, periodic=True, compiled=self._compiled
        )
        offset = self._dark_pixel_offset
        fit = deconvolve(self._blurred if offset is None else self._blurred - offset, parameters)[0]
        latent, blur, prior = fit.u, fit.blur, self._scene_prior
        self._fill_unknown_pixels(blur.matvec(latent))
        if prior.dark_pixel_weight:
            # Subtracting the blurred local minima from the data darkens those pixels in the next latent image.
            is_local_minimum = latent == eroded(latent, _DARK_PATCH_SIDE // 2)
            self._dark_pixel_offset = prior.dark_pixel_weight * blur.matvec(is_local_minimum * (latent - latent.min()))
        if prior.background_threshold:
            threshold = prior.background_threshold * np.quantile(latent[:, ::2, ::2], 0.99)
            latent = np.where(latent > threshold, latent, 0)

        # Edges inside a hole are kept, because their blur reaches the valid pixels around it.
        edges = _GRADIENT.matvec(latent)[0]
        edges[:, self._frame_shape[0] - 1 :] = edges[:, :, self._frame_shape[1] - 1 :] = 0
        edges *= (_squared_length(edges) > _EDGE_THRESHOLD * sigma) * self._isotropy_weight
        edge_spectra = blur.to_spectrum(edges)
        edge_power = _squared_length(np.abs(edge_spectra))
        residual = blur.to_image(edge_spectra * blur.spectrum, out=edges)
        np.subtract(self._weighted_gradients, residual, out=residual)
        residual *= self._gradient_valid
        residual = blur.to_spectrum(residual)

        # The weight W whitens the residual, first by its modelled spectrum and then by its measured anisotropy.
        mtf_squared = np.abs(blur.spectrum) ** 2
        weight = 1 / (mtf_squared + self._residual_floor)
        weight /= _directional_excess(weight * _squared_length(np.abs(residual)), self._grid)

        gram = weight * edge_power
        residual *= np.conjugate(edge_spectra, out=edge_spectra)
        right_side = gram * blur.spectrum + weight * (residual[0] + residual[1])
        if prior.smooth_spectrum_weight:
            # This adds prior_weight · |K − correction · K₀|² to the objective at each frequency.
            signal_fraction, correction = self._spectral_correction(mtf_squared)
            prior_weight = prior.smooth_spectrum_weight * np.median(edge_power) * weight * signal_fraction
            gram = gram + prior_weight
            right_side = right_side + prior_weight * correction * blur.spectrum
        return blur.to_image(gram.astype(right_side.dtype)), blur.to_image(right_side)

    @cached_property
    def _weighted_gradients(self) -> np.ndarray:
        return np.asarray(self._blurred_gradients * self._isotropy_weight)

    @cached_property
    def _isotropy_weight(self) -> np.ndarray:
        """A weight for each pixel's gradient, which is low where the nearby edges all run one way.

        Such edges do not constrain the kernel along their direction, and would leave streaks in it. The isotropy is
        4 det J / (trace J)², from 0 to 1, where J is the structure tensor over about twice the kernel's size.
        """
        dy, dx = self._blurred_gradients[:, ::2, ::2]
        side = max(self._kernel_shape) + 1
        yy, xx, xy = ndimage.uniform_filter(np.stack([dy**2, dx**2, dy * dx]), (1, side, side))
        isotropy = (4 * (xx * yy - xy**2) / ((xx + yy) ** 2 + 1e-12)).clip(0, 1)
        return np.asarray(np.sqrt(0.1 + isotropy).repeat(2, 0).repeat(2, 1)[: self._grid[0], : self._grid[1]])

    def _smoothed_spectrum(self, spectrum: np.ndarray, lag_widths: tuple[float, ...]) -> np.ndarray:
        """Smooth a real spectrum with a Gaussian lag window that falls to 1/e at `lag_widths` pixels along each axis.

        A narrower window smooths more.
        """
        window_y, window_x = (
            np.exp(-((fft.fftfreq(side, 1 / side) / width) ** 2)).astype(np.float32)
            for side, width in zip(self._grid, lag_widths, strict=True)
        )
        lags = self._transform.to_image(spectrum.astype(np.complex64))
        return self._transform.to_spectrum(lags * np.outer(window_y, window_x)).real

    @cached_property
    def _gradient_power_spectrum(self) -> np.ndarray:
        """The power spectrum of the blurred image's gradients, smoothed to the resolution that the kernel needs.

        The gradients are first divided by their local RMS, so that no single strong edge dominates the spectrum.
        """
        gradients = self._blurred_gradients
        local_energy = ndimage.uniform_filter(_squared_length(gradients), max(15, *self._kernel_shape)).clip(0)
        normalised = gradients / np.sqrt(local_energy + 0.1 * local_energy.mean() + 1e-12)
        periodogram = _squared_length(np.abs(self._transform.to_spectrum(normalised)))
        return self._smoothed_spectrum(periodogram, self._kernel_shape).clip(1e-6)

    def _spectral_correction(self, mtf_squared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return two arrays over frequency: the fraction of the power that is signal, and a correction to the kernel.

        The image's power spectrum divided by the current squared MTF (with a floor for noise) estimates the scene's,
        which should be smooth. The correction is the square root of the ripple that remains in it, limited to between
        1/e and e. Multiplying the kernel's transform by it would explain that ripple.
        """
        smoothed_mtf_squared = self._smoothed_spectrum(mtf_squared, self._kernel_shape).clip(0)
        expected_power = smoothed_mtf_squared + 0.003 * self._laplacian_spectrum + 1e-4
        log_scene_power = np.log(self._gradient_power_spectrum / expected_power)
        ripple = log_scene_power - self._smoothed_spectrum(log_scene_power, (1.5, 1.5))
        return (mtf_squared / expected_power).clip(0, 1), np.exp(ripple.clip(-2, 2) / 2)


def _squared_length(pair: np.ndarray) -> np.ndarray:
    """Return the sum of the squares of two real planes, one for each direction."""
    return np.asarray(np.einsum("dyx,dyx->yx", pair, pair))


@lru_cache(8)
def _polar_bins(grid: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return each frequency's index in a flattened table of (rings, directions), and that table with their counts."""
    fy, fx = frequencies(grid)
    directions = np.rint(np.arctan2(fy, fx) * _DIRECTION_BINS / np.pi).astype(np.intp) % _DIRECTION_BINS
    rings = (np.sqrt(fy**2 + fx**2) * _RING_BINS).astype(np.intp)
    bins = (rings * _DIRECTION_BINS + directions).ravel()
    return bins, np.bincount(bins, minlength=_RING_BINS * _DIRECTION_BINS).reshape(_RING_BINS, _DIRECTION_BINS)


def _directional_excess(residual_power: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """Return, for each frequency, a divisor that grows with the residual's power in that frequency's direction.

    A long straight edge that the cartoon broke into pieces leaves a residual along one direction of the spectrum.
    At full weight, the kernel would grow a streak to fit it. The excess is a weighted mean, over each direction,
    of the power relative to its ring's mean. It is kept above 0.7 and raised to the power 1.3.
    """
    bins, counts = _polar_bins(grid)
    power = np.bincount(bins, residual_power.ravel(), counts.size).reshape(counts.shape)
    ring_rms = np.sqrt(power.sum(axis=1) / np.maximum(counts.sum(axis=1), 1) + 1e-20)
    excess = (1 / ring_rms) @ power / np.maximum(ring_rms @ counts, 1e-20)
    divisors = np.maximum(excess, 0.7).astype(np.float32) ** 1.3
    return np.tile(divisors, _RING_BINS).take(bins, mode="clip").reshape(residual_power.shape)
