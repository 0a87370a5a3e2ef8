"""Photograph or graphic? A graphic is flat between strong edges, so a cartoon explains it down to the noise."""

from __future__ import annotations

import numpy as np

from deblur.estimate.survey import Survey
from deblur.model.canvas import frame
from deblur.model.kernels import kernel_reach
from deblur.model.operators import Convolution
from deblur.model.penalties import Penalty, Power
from deblur.solvers.deconvolve import Recipe, deconvolve
from deblur.solvers.schedule import Schedule
from deblur.solvers.y_steps import make_y_step

GRAPHIC_Q = 0.2
GRAPHIC_EPSILON = 0.03  # of the contrast, as are the next two
GRAPHIC_EPSILON_START = 0.5
_EDGE = 0.1

_MOST_PROBES = 4
_PROBE_ITERATIONS = 30
_PROBE_SIDE = 176
_SMOOTHING = np.outer(*2 * [np.exp(-(np.arange(-5, 6) ** 2) / (2 * 1.5**2))])


def graphic_sigma(penalty: Penalty, noise: float, contrast: float) -> float:
    """The weight at which a pixel of edge costs what it takes for noise not to draw one."""
    cost = penalty.value(np.array(0.3 * contrast)) - penalty.value(np.array(0.0))
    return float(_EDGE_COST * noise**2 / cost)


def graphic_alpha(noise: float, contrast: float) -> float:
    return _ALPHA * (noise / contrast) ** 2


_EDGE_COST=4.6; _ALPHA=300

def is_graphic(survey: Survey, noise: float, compiled: bool) -> bool:
    """Fit a cartoon to the most detailed windows, and stop at the first sign of a photograph."""
    kernel, contrast = survey.kernel, survey.contrast
    side = max(_PROBE_SIDE, 6 * max(kernel_reach(kernel, 0.01)))
    crops = [_middle(window, side) for window in survey.windows]
    crops = [crop for crop in crops if min(crop.shape) >= 32 and np.isfinite(crop).mean() > 0.5]
    penalty = Power(2 * GRAPHIC_EPSILON * contrast, GRAPHIC_Q)
    schedule = Schedule(_PROBE_ITERATIONS, graphic_alpha(noise, contrast), epsilon_start=GRAPHIC_EPSILON_START * contrast)
    sigma = graphic_sigma(penalty, noise, contrast)
    recipe = Recipe(kernel, sigma, penalty, make_y_step("ilr-admm"), schedule, 1.6, compiled=compiled)

    evidence = []
    for crop in sorted(crops, key=np.nanvar, reverse=True)[:_MOST_PROBES]:
        evidence.append(_evidence(crop.astype(np.float32), recipe, noise, contrast))
        shading, edges, misfit = np.mean(evidence, axis=0)
        if shading > 2 * edges:
            return False
    DEBUG[:]=[shading/max(edges,1),misfit**.5] if evidence else []
    return bool(evidence) and bool(shading < 1.15 * edges and misfit < 1)

DEBUG=[]

def _middle(window: np.ndarray, side: int) -> np.ndarray:
    return window[tuple(slice(max(length - side, 0) // 2, (length + side) // 2) for length in window.shape)]


def _evidence(crop: np.ndarray, recipe: Recipe, noise: float, contrast: float) -> tuple[int, int, float]:
    """The cartoon's pixels of gentle shading, its pixels of edge, and the power it leaves over that of noise."""
    fit, _ = deconvolve(crop[None], recipe)
    inside = frame(crop.shape)
    steps = np.hypot(*fit.gradient.matvec(fit.u)[0])[inside[1:]] / contrast
    edges = np.count_nonzero(steps > _EDGE)
    # Texture lies at the low and middle frequencies, where noise has little of its power.
    smoothing = Convolution(_SMOOTHING / np.sqrt(np.sum(_SMOOTHING**2)), fit.blur.grid, np.float32)
    misfit = np.mean(smoothing.matvec(fit.residual())[inside] ** 2) / noise**2
    return int(np.count_nonzero(steps > _EDGE / 10) - edges), int(edges), float(misfit)
