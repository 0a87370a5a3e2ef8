"""The work on one tile, from the file's values to the file's values. It can be sent to another process."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from deblur.model.canvas import solid_part
from deblur.restoration.clipping import light_above_white
from deblur.restoration.levels import Levels, rescaled
from deblur.restoration.metrics import snr
from deblur.restoration.refine import Refinement
from deblur.restoration.tiles import Tile
from deblur.solvers.deconvolve import Recipe, deconvolve, engine, in_own_channels, picture_of
from deblur.solvers.loop import Run, Watch
from deblur.solvers.schedule import Schedule

_WORTH_THREADS = 150_000  # samples in one piece


@dataclass(frozen=True)
class Method:
    """The steps that a tile goes through."""

    levels: Levels
    recipe: Recipe
    refinement: Refinement | None
    clean: Callable[[np.ndarray], np.ndarray] | None

    def with_kernel(self, kernel: np.ndarray) -> Method:
        return replace(self, recipe=replace(self.recipe, kernel=kernel))

    def solve(self, piece: Piece, workers: int, watch: Watch) -> Solved:
        return _deconvolved(piece, workers, watch)

    def load(self) -> None:
        """Load the compiled code that will be needed."""
        engine(self.recipe.compiled)
        if self.refinement:
            self.refinement.shrinker()


@dataclass(frozen=True, eq=False)
class Piece:
    method: Method
    pixels: np.ndarray  # (samples, *shape)
    mask: np.ndarray | None
    tile: Tile
    reference: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Solved:
    pixels: np.ndarray  # the kept part
    run: Run
    squared_residual: float
    clipped_light: float


def solve_piece(piece: Piece, workers: int, watch: Watch) -> Solved:
    return piece.method.solve(piece, workers if piece.pixels.size >= _WORTH_THREADS else 1, watch)


def _deconvolved(piece: Piece, workers: int, watch: Watch) -> Solved:
    method, kept = piece.method, (slice(None), *piece.tile.kept_within)
    image = method.levels.for_solver(piece.pixels, piece.mask)
    image = method.clean(image) if method.clean else image
    watch = watch if piece.reference is None else replace(watch, snr=_snr_meter(piece, piece.reference))
    fit, run = deconvolve(image, method.recipe, workers, watch, _start(image, method.recipe, workers))
    residual = fit.residual()
    u = method.refinement.apply(fit, residual, piece.tile.kept_within) if method.refinement else fit.u[kept]
    pixels = method.levels.for_file(values := in_own_channels(u, method.recipe), piece.pixels[kept])
    clipped = light_above_white(method.levels, values, pixels) * piece.tile.size
    return Solved(pixels, run, float(np.mean(np.square(residual[kept]))) * len(pixels) * piece.tile.size, clipped)


def _start(image: np.ndarray, recipe: Recipe, workers: int) -> np.ndarray | None:
    """Where highlights are clipped, a first solve with long steps finds how bright they really are.

    A light may be many times full scale, which the usual steps would take hundreds of iterations to reach.
    """
    if not solid_part(image >= recipe.ceiling).any():
        return None
    loose = replace(recipe, beta=recipe.beta / 8, schedule=Schedule(30, recipe.schedule.alpha / 20))
    return deconvolve(image, replace(loose, penalty=next(recipe.schedule.steps(recipe.penalty))[1]), workers)[0].u


def _snr_meter(piece: Piece, reference: np.ndarray) -> Callable[[np.ndarray], float]:
    """Measures an iterate as it is: neither rounded nor clipped."""
    in_floats = replace(piece.method.levels, output=np.dtype(np.float64))
    truth = rescaled(reference, np.float64)

    def measure(u: np.ndarray) -> float:
        values = picture_of(u, piece.method.recipe, truth.shape[1:])
        return snr(truth, in_floats.for_file(values, piece.pixels))

    return measure
