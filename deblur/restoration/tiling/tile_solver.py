"""The work on one tile, from the file's values to the file's values. It can be sent to another process."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from deblur.estimate.judge import CELL, STORED
from deblur.restoration.diagnostics.clipping import light_above_white
from deblur.restoration.local_check import LocalCheck
from deblur.restoration.metrics import snr
from deblur.restoration.prepare.levels import Levels, rescaled
from deblur.restoration.refine import Refinement
from deblur.restoration.tiling.tiles import Tile
from deblur.solvers.admm.loop import Run, Watch
from deblur.solvers.problems.deconvolve import Recipe, engine, in_own_channels, picture_of
from deblur.solvers.problems.forward_models import Stored

_WORTH_THREADS = 150_000  # samples in one piece


@dataclass(frozen=True)
class Method:
    """The steps that a tile goes through."""

    levels: Levels
    recipe: Recipe
    refinement: Refinement | None
    clean: Callable[[np.ndarray], np.ndarray] | None
    exposure: Stored = field(default=STORED, kw_only=True)
    check: LocalCheck | None = field(default=None, kw_only=True)

    def with_kernel(self, kernel: np.ndarray) -> Method:
        return replace(self, recipe=replace(self.recipe, kernel=kernel))

    def for_bundles(self) -> Method | None:
        """The same for several grey frames at once, unless some step would let one frame affect another."""
        if type(self) is not Method or type(self.exposure) is not Stored or self.check or self.clean:
            return None
        recipe, matches_blocks = self.recipe, self.refinement and self.refinement.block_matching
        if matches_blocks or recipe.poisson_level or recipe.periodic or recipe.schedule.tolerance:
            return None
        return replace(self, recipe=replace(recipe, apart=True))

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
    shares: np.ndarray | None = None  # of the restoration, at every eighth kept pixel; None if all got all of it


def solve_piece(piece: Piece, workers: int, watch: Watch) -> Solved:
    return piece.method.solve(piece, workers if piece.pixels.size >= _WORTH_THREADS else 1, watch)


def _deconvolved(piece: Piece, workers: int, watch: Watch) -> Solved:
    method, kept = piece.method, (slice(None), *piece.tile.kept_within)
    image = method.levels.for_solver(piece.pixels, piece.mask)
    image = method.clean(image) if method.clean else image
    watch = watch if piece.reference is None else replace(watch, snr=_snr_meter(piece, piece.reference))
    shares = method.check.shares(image, method.recipe, method.exposure) if method.check else None
    if shares is not None and not shares[kept[1:]].any():
        untouched = rescaled(piece.pixels[kept], method.levels.output)
        return Solved(untouched, Run((), "tolerance", 0.0), 0.0, 0.0, shares[kept[1:]][::CELL, ::CELL])
    # What is sharp would ring far into its surroundings.
    fitted = image if shares is None else np.where(shares > 0.05, image, np.nan)
    undone = method.exposure.undo(fitted, method.recipe, workers, watch)
    u = method.refinement.apply(undone, piece.tile.kept_within) if method.refinement else undone.u[kept]
    values = in_own_channels(u, method.recipe)
    if shares is not None:
        shares = shares[kept[1:]]
        values += np.nan_to_num(image[kept] - values) * (1 - shares)
    pixels = method.levels.for_file(values, piece.pixels[kept])
    squares = float(np.mean(np.square(undone.residual[kept]))) * len(pixels) * piece.tile.size
    clipped = light_above_white(method.levels, values, pixels, method.recipe.apart) * piece.tile.size
    return Solved(pixels, undone.run, squares, clipped, None if shares is None else shares[::CELL, ::CELL])


def _snr_meter(piece: Piece, reference: np.ndarray) -> Callable[[np.ndarray], float]:
    """Measures an iterate as it is: neither rounded nor clipped."""
    in_floats = replace(piece.method.levels, output=np.dtype(np.float64))
    truth = rescaled(reference, np.float64)

    def measure(u: np.ndarray) -> float:
        values = piece.method.exposure.stored(picture_of(u, piece.method.recipe, truth.shape[1:]))
        return snr(truth, in_floats.for_file(values, piece.pixels))

    return measure
