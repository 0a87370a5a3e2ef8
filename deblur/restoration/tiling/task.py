"""The unit of work: one tile with all that is needed to solve it. It can be pickled and sent to another process."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from deblur.restoration.tiling.tiles import Tile
from deblur.solvers.admm.loop import Monitor, RunLog

_WORTH_THREADS = 150_000  # samples in one tile


class TileSolver(ABC):
    """The steps that lead from a tile of the input to that of the output."""

    @abstractmethod
    def with_kernel(self, kernel: np.ndarray) -> TileSolver: ...

    @abstractmethod
    def solve(self, piece: TileTask, workers: int, monitor: Monitor) -> TileResult: ...

    @abstractmethod
    def load(self) -> None:
        """Load the compiled code that will be needed."""

    def for_bundles(self) -> TileSolver | None:
        """The same for several grey frames at once, unless some step would let one frame affect another."""
        return None


@dataclass(frozen=True, eq=False)
class TileTask:
    method: TileSolver
    pixels: np.ndarray  # (samples, *shape)
    mask: np.ndarray | None
    tile: Tile
    reference: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class TileResult:
    pixels: np.ndarray  # the kept part
    run: RunLog
    squared_residual: float
    clipped_light: float
    shares: np.ndarray | None = None  # of the restoration, at every eighth kept pixel; None if all got all of it


def solve_tile(piece: TileTask, workers: int, monitor: Monitor) -> TileResult:
    return piece.method.solve(piece, workers if piece.pixels.size >= _WORTH_THREADS else 1, monitor)
