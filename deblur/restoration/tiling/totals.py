"""What the tiles of a restoration add up to."""

from dataclasses import dataclass

import numpy as np

from deblur.restoration.tiling.task import TileResult
from deblur.restoration.tiling.tiles import Tile
from deblur.solvers.admm.loop import RunLog

_MAP_SIDE = 128


@dataclass
class TileTotals:
    longest: RunLog = RunLog((), "tolerance", 0.0)  # noqa: RUF009 (frozen)
    squared_residual: float = 0.0
    measuring_seconds: float = 0.0
    clipped_light: float = 0.0
    restored_pixels: float = 0.0
    restored_map: np.ndarray | None = None  # the least share of any frame

    def add(self, solved: TileResult, tile: Tile, frame: tuple[int, ...], in_turn: bool) -> None:
        """`frame` is (samples, *shape)."""
        self.longest = max(self.longest, solved.run, key=lambda run: len(run.history))
        self.squared_residual += solved.squared_residual
        self.measuring_seconds += solved.run.measuring_seconds * in_turn
        self.clipped_light += solved.clipped_light
        self.restored_pixels += frame[0] * tile.size * (1.0 if solved.shares is None else float(solved.shares.mean()))
        if solved.shares is not None:
            self._draw(solved.shares, tile, frame[1:])

    def _draw(self, shares: np.ndarray, tile: Tile, shape: tuple[int, ...]) -> None:
        step = max(max(shape) / _MAP_SIDE, 1)
        places = [np.arange(step / 2 - 0.5, length, step) for length in shape]
        if self.restored_map is None:
            self.restored_map = np.ones([len(each) for each in places], np.float32)
        within, cells = [], []
        for at, part, count in zip(places, tile.kept, shares.shape, strict=True):
            within.append(np.flatnonzero((at >= part.start) & (at < part.stop)))
            cells.append(((at[within[-1]] - part.start) * count / (part.stop - part.start)).astype(int))
        window = np.ix_(*within)
        self.restored_map[window] = np.minimum(self.restored_map[window], shares[np.ix_(*cells)])
