"""The tile solver for the paper's objective, total variation (TV) with a concave penalty g:

    minimise over u:  ½‖f − Ψu‖² + σ Σᵢ g(|Tu|ᵢ),

where f is the blurred tile, Ψ is the blur, and T takes the differences between neighbouring pixels.

`TvSolver.solve` takes a tile from the input's pixel values to the output's. The ADMM iterations themselves run in
`solvers.problems.deconvolve`, which the forward model calls. The steps around them are optional, and the paper's config
uses none of them: masking outliers, and refining the texture.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from deblur.estimate.scene import Window
from deblur.restoration.diagnostics.clipping import clipped_flux_per_pixel
from deblur.restoration.metrics import snr
from deblur.restoration.prepare.levels import Levels, rescaled
from deblur.restoration.refine import Refinement
from deblur.restoration.tiling.task import TileResult, TileSolver, TileTask
from deblur.solvers.admm.loop import Monitor
from deblur.solvers.problems.deconvolve import SolverParameters, engine, to_image_channels, visible_image
from deblur.solvers.problems.forward_models import ImageSolution, LinearForwardModel


@dataclass(frozen=True)
class TvSolver(TileSolver):
    """Restores one tile by TV deconvolution. It can be pickled and sent to another process.

    Attributes:
        levels: The conversion between pixel values and the solver's values, in which full scale is 1.
        parameters: The kernel, the objective, the y-step and the schedule of the solve.
        refinement: The step that brings back texture after the solve, or None.
        mask_outliers: A function that sets impulse pixels to NaN, or None to keep all pixels.
        forward_model: How the image was formed: by blur on the stored values, or on linear intensity as in a camera.
    """

    levels: Levels
    parameters: SolverParameters
    refinement: Refinement | None
    mask_outliers: Callable[[np.ndarray], np.ndarray] | None
    forward_model: LinearForwardModel = field(default_factory=LinearForwardModel, kw_only=True)

    def solve(self, task: TileTask, workers: int, monitor: Monitor) -> TileResult:
        """Restore one tile.

        Args:
            task: The tile's pixels, and where it lies in its frame.
            workers: The number of threads for this tile.
            monitor: Whether to measure each iteration, and where to report progress.

        Returns:
            The restored pixels of the tile's kept part, in the output's type, and figures on the solve.
        """
        # The whole tile is solved, but only this window of it, without the outer overlap, goes into the output.
        window = task.tile.kept_in_tile

        # The solver takes floats in which full scale is 1 and NaN marks a missing pixel.
        image = self.levels.to_solver(task.pixels, task.mask)
        if self.mask_outliers:
            image = self.mask_outliers(image)
        if task.reference is not None:
            monitor = replace(monitor, snr=self._snr_meter(task.pixels, task.reference))

        solution = self.forward_model.solve(image, self.parameters, workers, monitor)
        values = self._refined_values(solution, window)
        pixels = self.levels.to_output(values, task.pixels[:, *window])

        # Means are scaled by `tile.size`, so that pixels shared with a neighbour count only once in the totals.
        squared_residual = float(np.mean(np.square(solution.residual[:, *window]))) * len(pixels) * task.tile.size
        is_bundle = self.parameters.independent_channels
        clipped_flux = clipped_flux_per_pixel(self.levels, values, pixels, is_bundle) * task.tile.size
        return TileResult(pixels, solution.run, squared_residual, clipped_flux)

    def restore_values(self, image: np.ndarray) -> np.ndarray:
        """Restore a whole `image` of the solver's values, as (samples, rows, columns), on one thread."""
        solution = self.forward_model.solve(image, self.parameters)
        return self._refined_values(solution, tuple(slice(0, length) for length in image.shape[1:]))

    def _refined_values(self, solution: ImageSolution, window: Window) -> np.ndarray:
        """Return a window of the solution in the image's own channels, refined if there is a refinement."""
        u = self.refinement.apply(solution, window) if self.refinement else solution.u[:, *window]
        # The solver may hold colour as brightness and two colour differences, which are turned back into RGB here.
        return to_image_channels(u, self.parameters)

    def with_kernel(self, kernel: np.ndarray) -> TvSolver:
        """Return a copy that deconvolves with `kernel`. Under a blur that varies, each tile has its own kernel."""
        return replace(self, parameters=replace(self.parameters, kernel=kernel))

    def for_bundles(self) -> TvSolver | None:
        """Return a copy that solves several grey frames in one call, or None if they could affect each other.

        Such a bundle saves the overhead of one call for each small frame.
        """
        if type(self.forward_model) is not LinearForwardModel or self.mask_outliers:
            return None
        parameters = self.parameters
        matches_blocks = self.refinement and self.refinement.block_matching
        if matches_blocks or parameters.poisson_level or parameters.periodic or parameters.schedule.tolerance:
            return None
        return replace(self, parameters=replace(parameters, independent_channels=True))

    def load(self) -> None:
        """Load whatever compiled code the solve and the refinement use, so that this can be left out of the timing."""
        engine(self.parameters.compiled)
        if self.refinement:
            self.refinement.shrink_function()

    def _snr_meter(self, pixels: np.ndarray, reference: np.ndarray) -> Callable[[np.ndarray], float]:
        """Return a function that measures an iterate's SNR against the sharp `reference`, for the history.

        The iterate is converted to floats, so it is neither rounded nor clipped to the range of the output's type.
        `pixels` is the input tile, whose missing pixels do not count.
        """
        float_levels = replace(self.levels, output_dtype=np.dtype(np.float64))
        sharp = rescaled(reference, np.float64)

        def measure_snr(u: np.ndarray) -> float:
            """Crop the iterate `u` to the tile, convert it to the image's scale, and return its SNR in decibels."""
            values = self.forward_model.stored(visible_image(u, self.parameters, sharp.shape[1:]))
            return snr(sharp, float_levels.to_output(values, pixels))

        return measure_snr
