"""Photograph or graphic? A graphic has few tones, and is flat between strong edges."""

import numpy as np

from deblur.estimate import regularisation
from deblur.estimate.statistics import ImageStatistics
from deblur.model.canvas import frame
from deblur.model.kernels import kernel_reach
from deblur.model.penalties import Power
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.admm.y_steps import make_y_step
from deblur.solvers.problems.deconvolve import SolverParameters, deconvolve

_EDGE = 0.1  # of the contrast
_TONES = 40  # across the contrast
_MOST_SHADING = 3.0  # most graphics score under 2, and most photographs over 4
_MOST_PROBES = 4
_PROBE_ITERATIONS = 30
_PROBE_SIDE = 176


def is_graphic(statistics: ImageStatistics, noise: float, compiled: bool) -> bool:
    """Fit a cartoon to the most detailed windows, and stop at the first sign of a photograph."""
    kernel, contrast = statistics.kernel, statistics.contrast
    side = max(_PROBE_SIDE, 6 * max(kernel_reach(kernel, 0.01)))
    crops = [_middle(window, side) for window in statistics.windows]
    crops = [crop for crop in crops if min(crop.shape) >= 32 and np.isfinite(crop).mean() > 0.5]
    penalty = Power(2 * regularisation.graphic_epsilon(noise), regularisation.GRAPHIC_Q)
    alpha, epsilon_start = (
        regularisation.graphic_alpha(statistics, noise),
        regularisation.graphic_epsilon_start(statistics),
    )
    schedule = Schedule(_PROBE_ITERATIONS, alpha, epsilon_start=epsilon_start)
    sigma = regularisation.graphic_sigma(penalty, noise)
    parameters = SolverParameters(kernel, sigma, penalty, make_y_step("ilr-admm"), schedule, 1.6, compiled=compiled)

    evidence = []
    for crop in sorted(crops, key=np.nanvar, reverse=True)[:_MOST_PROBES]:
        fit, _ = deconvolve(crop[None].astype(np.float32), parameters)
        evidence.append(_shading_and_edges(fit.u[frame(crop.shape)][0] / contrast))
        shading, edges = np.sum(evidence, axis=0)
        if shading > 1.5 * _MOST_SHADING * edges:
            return False
    return bool(evidence) and bool(shading < _MOST_SHADING * edges)


def _middle(window: np.ndarray, side: int) -> np.ndarray:
    return window[tuple(slice(max(length - side, 0) // 2, (length + side) // 2) for length in window.shape)]


def _shading_and_edges(cartoon: np.ndarray) -> tuple[float, int]:
    """Pixels of gentle shading, times the root of the number of tones in use; and pixels of edge."""
    steps = np.hypot(np.diff(cartoon, axis=0)[:, 1:], np.diff(cartoon, axis=1)[1:])
    edges = int(np.count_nonzero(steps > _EDGE))
    shares = np.unique(np.floor(_TONES * cartoon), return_counts=True)[1] / cartoon.size
    tones = np.exp(-np.sum(shares * np.log(shares)))
    return float((np.count_nonzero(steps > _EDGE / 10) - edges) * np.sqrt(tones)), edges
