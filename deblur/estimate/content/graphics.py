"""Tell a graphic, such as text or a drawing, from a photograph, so that each gets the prior that suits it.

A graphic has few tones, and is flat between strong edges. Blur hides this, so a few windows are first deblurred by a
short solve with the graphic's non-convex prior. The result is a cartoon, that is a nearly piecewise constant image. A
photograph's cartoon still has many tones and much gentle shading, and a graphic's does not.
"""

import numpy as np

from deblur.estimate import regularisation
from deblur.estimate.statistics import ImageStatistics
from deblur.model.canvas import frame
from deblur.model.kernels import kernel_reach
from deblur.model.penalties import Power
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.admm.y_steps import make_y_step
from deblur.solvers.problems.deconvolve import SolverParameters, deconvolve

_EDGE_GRADIENT = 0.1  # as a share of the contrast; a steeper pixel is an edge
_TONE_BINS = 40  # histogram bins across the contrast
_MAX_SHADING_PER_EDGE = 3.0  # shading score per edge pixel; most graphics score under 2, and most photographs over 4
_MAX_CROPS = 4  # trial solves, one for each crop
_TRIAL_ITERATIONS = 30
_TRIAL_RELAXATION = 1.6  # ADMM's over-relaxation factor
_CROP_SIDE = 176  # pixels; a wide kernel gets a larger crop


def is_graphic(statistics: ImageStatistics, noise: float, compiled: bool) -> bool:
    """Decide whether a 2-D image is a graphic, from cartoons of the windows with the highest variance.

    The trial solves stop as soon as the cartoons so far are clearly those of a photograph.

    Args:
        statistics: The source of the image's windows, kernel and contrast.
        noise: The noise's standard deviation.
        compiled: Whether the trial solves may use the compiled engine.

    Returns:
        True for a graphic. False for a photograph, or if no window is large and complete enough to tell.
    """
    kernel, contrast = statistics.kernel, statistics.contrast
    # The kernel's reach is its half-width, here without the outermost 0.01 of its mass.
    side = max(_CROP_SIDE, 6 * max(kernel_reach(kernel, 0.01)))
    crops = [_central_crop(window, side) for window in statistics.windows]
    crops = [crop for crop in crops if min(crop.shape) >= 32 and np.isfinite(crop).mean() > 0.5]
    penalty = Power(2 * regularisation.graphic_epsilon(noise), regularisation.GRAPHIC_Q)
    alpha = regularisation.graphic_alpha(statistics, noise)
    schedule = Schedule(_TRIAL_ITERATIONS, alpha, epsilon_start=regularisation.graphic_epsilon_start(statistics))
    sigma = regularisation.graphic_sigma(penalty, noise)
    parameters = SolverParameters(
        kernel, sigma, penalty, make_y_step("ilr-admm"), schedule, _TRIAL_RELAXATION, compiled=compiled
    )

    scores = []
    for crop in sorted(crops, key=np.nanvar, reverse=True)[:_MAX_CROPS]:
        fit, _ = deconvolve(crop[None].astype(np.float32), parameters)
        scores.append(_shading_and_edges(fit.u[frame(crop.shape)][0] / contrast))
        shading, edges = np.sum(scores, axis=0)
        if shading > 1.5 * _MAX_SHADING_PER_EDGE * edges:
            return False
    return bool(scores) and bool(shading < _MAX_SHADING_PER_EDGE * edges)


def _central_crop(window: np.ndarray, side: int) -> np.ndarray:
    """Return the middle of a window, at most `side` pixels along each axis."""
    return window[tuple(slice(max(length - side, 0) // 2, (length + side) // 2) for length in window.shape)]


def _shading_and_edges(cartoon: np.ndarray) -> tuple[float, int]:
    """Return the shading score and the number of edge pixels of a cartoon whose contrast is 1.

    The score is the number of gently sloping pixels times the square root of the effective number of tones, which is
    the exponential of the histogram's entropy.
    """
    gradient = np.hypot(np.diff(cartoon, axis=0)[:, 1:], np.diff(cartoon, axis=1)[1:])
    edge_count = int(np.count_nonzero(gradient > _EDGE_GRADIENT))
    shaded_count = np.count_nonzero(gradient > _EDGE_GRADIENT / 10) - edge_count
    histogram = np.unique(np.floor(_TONE_BINS * cartoon), return_counts=True)[1] / cartoon.size
    tone_count = np.exp(-np.sum(histogram * np.log(histogram)))
    return float(shaded_count * np.sqrt(tone_count)), edge_count
