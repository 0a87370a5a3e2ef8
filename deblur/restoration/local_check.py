"""Where the kernel does not explain the pixels better than no blur does, they stay as they were."""

import math
from dataclasses import dataclass

import numpy as np

from deblur.estimate.judge import CELL, Judge, tolerance_for
from deblur.estimate.scene import grey_of
from deblur.estimate.statistics import ImageStatistics
from deblur.solvers.problems.deconvolve import SolverParameters
from deblur.solvers.problems.forward_models import LinearForwardModel

_MOST_GAIN = 0.3  # nats a pixel; no cell outvotes its neighbours by more
_REJECTED, _ACCEPTED = -0.08, 0.02


@dataclass(frozen=True)
class LocalCheck:
    tolerance: float

    @staticmethod
    def of(statistics: ImageStatistics, noise: float) -> "LocalCheck":
        root = math.sqrt(statistics.channels)
        contrast = float(np.nanstd(np.concatenate([each[::3, ::3].ravel() for each in statistics.windows])))
        noise = min(0.9 * noise, 0.12 * contrast)  # more is what sharp parts put into the kernel's nulls
        return LocalCheck(tolerance_for(contrast / root, noise / root, statistics.readers[0].black is not None))

    def shares(
        self, image: np.ndarray, parameters: SolverParameters, forward_model: LinearForwardModel
    ) -> np.ndarray | None:
        """How much of the restoration each pixel of a (channels, rows, columns) image gets. None: all, everywhere."""
        from scipy import ndimage

        if min(image.shape[1:]) < 2 * CELL:
            return None
        judge = Judge(grey_of(image).astype(np.float32), self.tolerance, parameters.ceiling, parameters.compiled)
        gains = judge.gains(parameters.kernel, forward_model).clip(-1, _MOST_GAIN)
        # A flat cell has no opinion, and follows those around it.
        verdict = ndimage.gaussian_filter(gains, 1) + ndimage.gaussian_filter(gains, 3)
        cells = ((verdict - _REJECTED) / (_ACCEPTED - _REJECTED)).clip(0, 1)
        if cells.min() > 0.7:
            return None
        cells = ndimage.grey_opening(cells, 5)  # an island has too few pixels to be solved by
        cells = ndimage.gaussian_filter(cells * cells * (3 - 2 * cells), 0.5)
        return _stretched(_stretched(cells.astype(image.dtype).T, image.shape[2]).T, image.shape[1])


def _stretched(cells: np.ndarray, length: int) -> np.ndarray:
    """From a row for each cell to one for each pixel."""
    places = np.clip((np.arange(length, dtype=cells.dtype) + 0.5) / CELL - 0.5, 0, len(cells) - 1)
    above = places.astype(int)
    below = np.minimum(above + 1, len(cells) - 1)
    return np.asarray(cells[above] + (places % 1)[:, None] * (cells[below] - cells[above]))
