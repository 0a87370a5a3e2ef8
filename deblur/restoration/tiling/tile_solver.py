"""The work on one tile, from the file's values to the file's values. It can be sent to another process."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from deblur.estimate.judge import CELL, LINEAR_FORWARD_MODEL
from deblur.restoration.diagnostics.clipping import light_above_white
from deblur.restoration.local_check import LocalCheck
from deblur.restoration.metrics import snr
from deblur.restoration.prepare.levels import Levels, rescaled
from deblur.restoration.refine import Refinement
from deblur.restoration.tiling.task import TileResult, TileSolver, TileTask
from deblur.solvers.admm.loop import Monitor, RunLog
from deblur.solvers.problems.deconvolve import SolverParameters, engine, to_image_channels, visible_image
from deblur.solvers.problems.forward_models import LinearForwardModel


@dataclass(frozen=True)
class TvSolver(TileSolver):
    """The steps that a tile goes through."""

    levels: Levels
    parameters: SolverParameters
    refinement: Refinement | None
    clean: Callable[[np.ndarray], np.ndarray] | None
    forward_model: LinearForwardModel = field(default=LINEAR_FORWARD_MODEL, kw_only=True)
    check: LocalCheck | None = field(default=None, kw_only=True)

    def with_kernel(self, kernel: np.ndarray) -> TvSolver:
        return replace(self, parameters=replace(self.parameters, kernel=kernel))

    def for_bundles(self) -> TvSolver | None:
        """The same for several grey frames at once, unless some step would let one frame affect another."""
        if type(self.forward_model) is not LinearForwardModel or self.check or self.clean:
            return None
        parameters, matches_blocks = self.parameters, self.refinement and self.refinement.block_matching
        if matches_blocks or parameters.poisson_level or parameters.periodic or parameters.schedule.tolerance:
            return None
        return replace(self, parameters=replace(parameters, independent_channels=True))

    def solve(self, piece: TileTask, workers: int, monitor: Monitor) -> TileResult:
        return _deconvolved(self, piece, workers, monitor)

    def load(self) -> None:
        """Load the compiled code that will be needed."""
        engine(self.parameters.compiled)
        if self.refinement:
            self.refinement.shrinker()


def _deconvolved(method: TvSolver, piece: TileTask, workers: int, monitor: Monitor) -> TileResult:
    kept = (slice(None), *piece.tile.kept_within)
    image = method.levels.for_solver(piece.pixels, piece.mask)
    image = method.clean(image) if method.clean else image
    monitor = monitor if piece.reference is None else replace(monitor, snr=_snr_meter(method, piece, piece.reference))
    shares = method.check.shares(image, method.parameters, method.forward_model) if method.check else None
    if shares is not None and not shares[kept[1:]].any():
        untouched = rescaled(piece.pixels[kept], method.levels.output)
        return TileResult(untouched, RunLog((), "tolerance", 0.0), 0.0, 0.0, shares[kept[1:]][::CELL, ::CELL])
    # What is sharp would ring far into its surroundings.
    fitted = image if shares is None else np.where(shares > 0.05, image, np.nan)
    solution = method.forward_model.solve(fitted, method.parameters, workers, monitor)
    u = method.refinement.apply(solution, piece.tile.kept_within) if method.refinement else solution.u[kept]
    values = to_image_channels(u, method.parameters)
    if shares is not None:
        shares = shares[kept[1:]]
        values += np.nan_to_num(image[kept] - values) * (1 - shares)
    pixels = method.levels.for_file(values, piece.pixels[kept])
    squares = float(np.mean(np.square(solution.residual[kept]))) * len(pixels) * piece.tile.size
    clipped = light_above_white(method.levels, values, pixels, method.parameters.independent_channels) * piece.tile.size
    return TileResult(pixels, solution.run, squares, clipped, None if shares is None else shares[::CELL, ::CELL])


def _snr_meter(method: TvSolver, piece: TileTask, reference: np.ndarray) -> Callable[[np.ndarray], float]:
    """Measures an iterate as it is: neither rounded nor clipped."""
    in_floats = replace(method.levels, output=np.dtype(np.float64))
    truth = rescaled(reference, np.float64)

    def measure(u: np.ndarray) -> float:
        values = method.forward_model.stored(visible_image(u, method.parameters, truth.shape[1:]))
        return snr(truth, in_floats.for_file(values, piece.pixels))

    return measure
