"""The unit of work of a restoration: one tile, the solver for it, and the result.

A task holds all that is needed to solve its tile, so it can be pickled and sent to another process.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from deblur.restoration.tiling.tiles import Tile
from deblur.solvers.admm.loop import Monitor, RunLog

_MIN_VALUES_FOR_THREADS = 150_000  # A tile with fewer pixel values than this is not worth several threads.


class TileSolver(ABC):
    """The interface of `TvSolver` and `EmissionSolver`, which turn a tile of the input into a tile of the output."""

    @abstractmethod
    def with_kernel(self, kernel: np.ndarray) -> TileSolver:
        """Return a copy that deconvolves with `kernel`. Under a blur that varies, each tile has its own kernel."""

    @abstractmethod
    def solve(self, task: TileTask, workers: int, monitor: Monitor) -> TileResult:
        """Restore one tile.

        Args:
            task: The tile's pixels, and where it lies in its frame.
            workers: The number of threads for this tile.
            monitor: Whether to measure each iteration, and where to report progress.

        Returns:
            The restored pixels of the tile's kept part, and figures on the solve.
        """

    @abstractmethod
    def load(self) -> None:
        """Load the compiled code that `solve` needs, so that the caller can exclude this from its timing."""

    def for_bundles(self) -> TileSolver | None:
        """Return a solver for a bundle: several grey frames along the first axis, which are solved in one call.

        The default is None, which means that some step would let one frame of a bundle affect another.
        """
        return None


@dataclass(frozen=True, eq=False)
class TileTask:
    """One tile, with all that is needed to solve it.

    Attributes:
        solver: What restores it, with the kernel for this tile.
        pixels: The input's values in the window `tile.read`, as (samples, [planes,] rows, columns). In a bundle, the
            first axis holds frames.
        mask: True where a pixel is to be left out of the fit, in the same shape, or None.
        tile: Where the tile lies in its frame.
        reference: The same window of the sharp image, if the SNR of each iteration is to be measured.
    """

    solver: TileSolver
    pixels: np.ndarray
    mask: np.ndarray | None
    tile: Tile
    reference: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class TileResult:
    """A restored tile, and its contribution to the report on the whole image.

    Attributes:
        pixels: The restored values in the window `tile.kept`, in the output's type.
        run: The log of the iterations.
        squared_residual: The sum of squares of the input minus the blurred solution, where full scale is 1.
        clipped_flux: The sum of what exceeded an integer output's largest value, in the output's counts.
    """

    pixels: np.ndarray
    run: RunLog
    squared_residual: float
    clipped_flux: float


def solve_tile(task: TileTask, workers: int, monitor: Monitor) -> TileResult:
    """Run a task with its own solver. This is the function that is sent to an executor.

    Args:
        task: The tile and its solver.
        workers: The number of threads available. A small tile uses only one.
        monitor: Whether to measure each iteration, and where to report progress.

    Returns:
        The restored tile.
    """
    return task.solver.solve(task, workers if task.pixels.size >= _MIN_VALUES_FOR_THREADS else 1, monitor)
