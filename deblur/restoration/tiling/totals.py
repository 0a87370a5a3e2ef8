"""Running totals over the solved tiles of a restoration, from which its `Result` is built."""

from dataclasses import dataclass

import numpy as np

from deblur.restoration.tiling.task import TileResult
from deblur.restoration.tiling.tiles import Tile
from deblur.solvers.admm.loop import RunLog

_MAP_SIDE = 128  # The restored map has about this many points at most along the frame's longer side.


@dataclass
class TileTotals:
    """The figures of all the tiles that have been added so far.

    Attributes:
        longest_run: The log of the tile that took the most iterations.
        squared_residual: The sum of squares of the input minus the blurred solution, where full scale is 1.
        measuring_seconds: The time spent on measuring iterations and reporting progress, in tiles that ran in sequence.
        clipped_flux: The sum of what exceeded an integer output's largest value, in the output's counts.
        restored_pixels: The number of pixel values that were restored. A partly restored one counts in proportion.
        restored_map: A small (rows, columns) map of how fully each place was restored, from 0 to 1, in the frame where
            that was least. It is None while every tile has been fully restored.
    """

    longest_run: RunLog = RunLog((), "tolerance", 0.0)  # noqa: RUF009 (frozen)
    squared_residual: float = 0.0
    measuring_seconds: float = 0.0
    clipped_flux: float = 0.0
    restored_pixels: float = 0.0
    restored_map: np.ndarray | None = None

    def add(self, result: TileResult, tile: Tile, frame_shape: tuple[int, ...], is_sequential: bool) -> None:
        """Add one solved tile to the totals.

        Args:
            result: What the tile solver returned.
            tile: Where the tile lies in its frame.
            frame_shape: The frame's (samples, [planes,] rows, columns).
            is_sequential: Whether tiles run one after another. Only then does their measuring time add up to wall-clock
                time.
        """
        self.longest_run = max(self.longest_run, result.run, key=lambda run: len(run.history))
        self.squared_residual += result.squared_residual
        if is_sequential:
            self.measuring_seconds += result.run.measuring_seconds
        self.clipped_flux += result.clipped_flux
        shares = result.restored_shares
        self.restored_pixels += frame_shape[0] * tile.size * (1.0 if shares is None else float(shares.mean()))
        if shares is not None:
            self._update_map(shares, tile, frame_shape[1:])

    def _update_map(self, shares: np.ndarray, tile: Tile, shape: tuple[int, ...]) -> None:
        """Lower each point of `restored_map` within the tile to the nearest of the tile's restored `shares`."""
        step = max(max(shape) / _MAP_SIDE, 1)
        positions_per_axis = [np.arange(step / 2 - 0.5, length, step) for length in shape]
        if self.restored_map is None:
            self.restored_map = np.ones([len(each) for each in positions_per_axis], np.float32)
        map_indices, share_indices = [], []
        for positions, part, count in zip(positions_per_axis, tile.kept, shares.shape, strict=True):
            inside = np.flatnonzero((positions >= part.start) & (positions < part.stop))
            map_indices.append(inside)
            share_indices.append(((positions[inside] - part.start) * count / (part.stop - part.start)).astype(int))
        window = np.ix_(*map_indices)
        self.restored_map[window] = np.minimum(self.restored_map[window], shares[np.ix_(*share_indices)])
