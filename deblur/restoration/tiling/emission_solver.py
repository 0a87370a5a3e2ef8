"""The work on one tile of light on a background."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from deblur.model import canvas
from deblur.model.emission import PoissonGaussianTerm
from deblur.model.kernel_shapes import FWHM_PER_STD
from deblur.model.kernels import fwhm_per_axis, kernel_reach
from deblur.restoration.diagnostics.clipping import light_above_white
from deblur.restoration.metrics import snr
from deblur.restoration.prepare.levels import Levels, rescaled
from deblur.restoration.tiling.task import TileResult, TileSolver, TileTask
from deblur.solvers.admm.emission import EmissionParameters
from deblur.solvers.admm.loop import Monitor
from deblur.solvers.problems.deconvolve import convolution
from deblur.solvers.problems.emission.solve import light_engine, solve_emission

_DARKEST = 3.0  # standard deviations
_PSF_ERROR = 0.5


@dataclass(frozen=True)
class EmissionSolver(TileSolver):
    levels: Levels
    parameters: EmissionParameters
    clean: Callable[[np.ndarray], np.ndarray] | None
    darkest: tuple[float, ...]  # the background of each colour
    noise: float
    keeps_residual: bool

    def with_kernel(self, kernel: np.ndarray) -> EmissionSolver:
        return replace(self, parameters=replace(self.parameters, kernel=kernel))

    def load(self) -> None:
        convolution(self.parameters.compiled)
        light_engine(self.parameters.compiled)

    def solve(self, piece: TileTask, workers: int, monitor: Monitor) -> TileResult:
        kept = (slice(None), *piece.tile.kept_within)
        image = self.levels.for_solver(piece.pixels, piece.mask)
        image = self.clean(image) if self.clean else image
        darkest = np.array(self.darkest, image.dtype).reshape(-1, *[1] * (image.ndim - 1))
        clipped = image >= self.parameters.ceiling
        image -= darkest
        image /= self.noise
        # One ceiling for all the colours, though their backgrounds differ.
        parameters = replace(self.parameters, ceiling=float(image[clipped].min(initial=np.inf)))
        del clipped
        if piece.reference is not None:
            truth, in_floats = rescaled(piece.reference, np.float64), replace(self.levels, output=np.dtype(np.float64))
            frame = canvas.frame(image.shape[1:])
            monitor = replace(
                monitor, snr=lambda u: snr(truth, in_floats.for_file(u[frame] * self.noise + darkest, piece.pixels))
            )
        floor = self._floor(image)
        u, blurred, run = solve_emission(image, floor, parameters, workers, monitor)
        data = PoissonGaussianTerm(image, parameters.gain, parameters.ceiling)
        residual = data.residual(blurred)
        if self.keeps_residual:
            u += self._faint_light(residual / data.variance(blurred), blurred - floor if image.ndim == 3 else blurred)
        pixels = self.levels.for_file(values := u[kept] * self.noise + darkest, piece.pixels[kept])
        lost = light_above_white(self.levels, values, pixels) * piece.tile.size
        squares = float(np.mean(np.square(residual[kept]))) * self.noise**2
        return TileResult(pixels, run, squares * len(pixels) * piece.tile.size, lost)

    def _floor(self, image: np.ndarray) -> np.ndarray:
        """In a stack, what looks like an uneven background is haze, which is the solve's to remove."""
        from deblur.estimate.noise.background import sky_floor

        if image.ndim == 4:
            return np.zeros((len(image), *image.shape[-2:]), image.dtype)
        fwhm = max(fwhm_per_axis(self.parameters.kernel))
        return sky_floor(
            image, self.parameters.gain, fwhm, max(*kernel_reach(self.parameters.kernel, 0.01), round(4 * fwhm), 12)
        )

    def _faint_light(self, residual: np.ndarray, glare: np.ndarray) -> np.ndarray:
        """What was too faint to be told from noise goes back in, a little smoothed, so that no source is lost."""
        from scipy import ndimage

        share = 0.5 if residual.ndim == 3 else 1.0
        stds = [0.0, *(share * width / FWHM_PER_STD for width in fwhm_per_axis(self.parameters.kernel))]
        faint = ndimage.gaussian_filter(residual, stds)
        # Beside a bright star, a lack of light is the PSF's error, and would draw a ring.
        return np.asarray(np.maximum(faint, -_DARKEST / (1 + (_PSF_ERROR * glare) ** 2)))
