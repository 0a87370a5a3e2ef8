"""The tile solver for emission images: stars or fluorescence on a dark background.

It subtracts the background level and divides by the background's noise, since `solve_emission` works in standard
deviations of that noise. After the solve it can add back the smoothed residual, and it then converts the solution to
the output's values. The parameters come from the preset `Emission`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from deblur.model import canvas
from deblur.model.emission import PoissonGaussianTerm
from deblur.model.kernel_shapes import FWHM_PER_STD
from deblur.model.kernels import fwhm_per_axis, kernel_reach
from deblur.restoration.diagnostics.clipping import clipped_flux_per_pixel
from deblur.restoration.metrics import snr
from deblur.restoration.prepare.levels import Levels, rescaled
from deblur.restoration.tiling.task import TileResult, TileSolver, TileTask
from deblur.solvers.admm.emission import EmissionParameters
from deblur.solvers.admm.loop import Monitor
from deblur.solvers.problems.deconvolve import convolution_class
from deblur.solvers.problems.emission.solve import emission_engine, solve_emission

# The residual that is added back may darken a pixel by at most this many standard deviations of the noise.
_MAX_DARKENING = 3.0
# The error of the point spread function (PSF) is taken as this fraction of the blurred sources' intensity.
_PSF_ERROR = 0.5


@dataclass(frozen=True)
class EmissionSolver(TileSolver):
    """Restores one tile of an emission image.

    Attributes:
        levels: The conversion between pixel values and the solver's values, in which full scale is 1.
        parameters: The kernel, the prior and the schedule of the solve.
        mask_outliers: A function that sets impulse pixels to NaN, or None to keep all pixels.
        background_levels: The darkest background of each colour, in the solver's values.
        noise_std: The standard deviation of the background's noise, as a fraction of full scale.
        adds_residual: Whether to add the smoothed residual to the solution, so that no faint source is lost.
        is_stretched: Whether the values were stretched for display, so that no one PSF fits all the stars.
    """

    levels: Levels
    parameters: EmissionParameters
    mask_outliers: Callable[[np.ndarray], np.ndarray] | None
    background_levels: tuple[float, ...]
    noise_std: float
    adds_residual: bool
    is_stretched: bool = False

    def with_kernel(self, kernel: np.ndarray) -> EmissionSolver:
        """Return a copy that deconvolves with `kernel`. Under a blur that varies, each tile has its own kernel."""
        return replace(self, parameters=replace(self.parameters, kernel=kernel))

    def load(self) -> None:
        """Load the compiled FFT and iteration, if the solve uses them, so that this can be left out of its timing."""
        convolution_class(self.parameters.compiled)
        emission_engine(self.parameters.compiled)

    def solve(self, task: TileTask, workers: int, monitor: Monitor) -> TileResult:
        """Restore the tile of `task` on `workers` threads, reporting to `monitor`, and return its kept part.

        That is the tile without the outer part of its overlap with its neighbours.
        """
        image = self.levels.to_solver(task.pixels, task.mask)
        if self.mask_outliers:
            image = self.mask_outliers(image)
        background = np.array(self.background_levels, image.dtype).reshape(-1, *[1] * (image.ndim - 1))
        is_clipped = image >= self.parameters.ceiling
        image -= background
        image /= self.noise_std
        # The solver has one ceiling for all colours, though their backgrounds differ, so the lowest is used.
        parameters = replace(self.parameters, ceiling=float(image[is_clipped].min(initial=np.inf)))
        del is_clipped

        if task.reference is not None:
            reference = rescaled(task.reference, np.float64)
            float_levels = replace(self.levels, output_dtype=np.dtype(np.float64))
            frame = canvas.frame(image.shape[1:])

            def measure_snr(u: np.ndarray) -> float:
                """Return the SNR of the iterate `u` in decibels, in the image's scale but without rounding."""
                return snr(reference, float_levels.to_output(u[frame] * self.noise_std + background, task.pixels))

            monitor = replace(monitor, snr=measure_snr)

        floor, near_stars = self._floor(image), None
        if self.is_stretched and image.ndim == 3:
            from deblur.estimate.noise.background import nebula_floor

            under_nebula, near_stars = nebula_floor(image, max(fwhm_per_axis(self.parameters.kernel)))
            floor = np.maximum(floor, under_nebula)
        u, blurred, run = solve_emission(image, floor, parameters, workers, monitor)
        data_term = PoissonGaussianTerm(image, parameters.gain, parameters.ceiling)
        residual = data_term.residual(blurred)
        if self.adds_residual:
            u += self._smoothed_residual(
                residual / data_term.variance(blurred), blurred - floor if image.ndim == 3 else blurred
            )
        if near_stars is not None:
            # A stretch has inflated a star's wings, and gathering them would bloat its core. So it is only shrunk.
            u -= near_stars * np.nan_to_num(np.maximum(u - image - 1, 0))

        kept_window = (slice(None), *task.tile.kept_in_tile)
        values = u[kept_window] * self.noise_std + background
        pixels = self.levels.to_output(values, task.pixels[kept_window])
        clipped_flux = clipped_flux_per_pixel(self.levels, values, pixels) * task.tile.size
        mean_square = float(np.mean(np.square(residual[kept_window]))) * self.noise_std**2
        return TileResult(pixels, run, mean_square * len(pixels) * task.tile.size, clipped_flux)

    def _floor(self, image: np.ndarray) -> np.ndarray:
        """Return the solution's lower bound, as (samples, rows, columns): the local sky in a plane, and 0 in a stack.

        In a stack, what looks like an uneven background is out-of-focus haze, which the solve should remove.
        """
        from deblur.estimate.noise.background import sky_floor

        if image.ndim == 4:
            return np.zeros((len(image), *image.shape[-2:]), image.dtype)
        fwhm = max(fwhm_per_axis(self.parameters.kernel))
        radius = max(*kernel_reach(self.parameters.kernel, 0.01), round(4 * fwhm), 12)
        return sky_floor(image, self.parameters.gain, fwhm, radius)

    def _smoothed_residual(self, residual: np.ndarray, blurred_sources: np.ndarray) -> np.ndarray:
        """Return the residual to add to the solution, so that sources too faint to tell from noise are not lost.

        `residual` has been divided by the local noise variance. It is smoothed by a Gaussian that is half as wide as
        the PSF in a plane, and as wide in a stack. `blurred_sources` is the blurred solution above its floor.
        """
        from scipy import ndimage

        relative_width = 0.5 if residual.ndim == 3 else 1.0
        stds = [0.0, *(relative_width * width / FWHM_PER_STD for width in fwhm_per_axis(self.parameters.kernel))]
        smoothed = ndimage.gaussian_filter(residual, stds)
        # Beside a bright star, a negative residual is the PSF's error, and would draw a dark ring.
        return np.asarray(np.maximum(smoothed, -_MAX_DARKENING / (1 + (_PSF_ERROR * blurred_sources) ** 2)))
