"""Running totals over the solved tiles of a restoration, from which its `Result` is built."""

from dataclasses import dataclass

from deblur.restoration.tiling.task import TileResult
from deblur.solvers.admm.loop import RunLog


@dataclass
class TileTotals:
    """The figures of all the tiles that have been added so far.

    Attributes:
        longest_run: The log of the tile that took the most iterations.
        squared_residual: The sum of squares of the input minus the blurred solution, where full scale is 1.
        measuring_seconds: The time spent on measuring iterations and reporting progress, in tiles that ran in sequence.
        clipped_flux: The sum of what exceeded an integer output's largest value, in the output's counts.
    """

    longest_run: RunLog = RunLog((), "tolerance", 0.0)  # noqa: RUF009 (frozen)
    squared_residual: float = 0.0
    measuring_seconds: float = 0.0
    clipped_flux: float = 0.0

    def add(self, result: TileResult, is_sequential: bool) -> None:
        """Add one solved tile to the totals.

        Args:
            result: What the tile solver returned.
            is_sequential: Whether tiles run one after another. Only then does their measuring time add up to wall-clock
                time.
        """
        self.longest_run = max(self.longest_run, result.run, key=lambda run: len(run.history))
        self.squared_residual += result.squared_residual
        if is_sequential:
            self.measuring_seconds += result.run.measuring_seconds
        self.clipped_flux += result.clipped_flux
