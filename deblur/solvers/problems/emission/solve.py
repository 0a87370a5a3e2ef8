"""Deconvolves one tile of stars or fluorescence with the emission method, from the first guess to postprocessing.

This is the second method, beside the paper's algorithm. `solvers/admm/emission.py` states its problem.
"""

from __future__ import annotations

import numpy as np

from deblur.model import canvas
from deblur.model.emission import PoissonGaussianTerm
from deblur.solvers.admm.emission import EmissionFit, EmissionIteration, EmissionParameters
from deblur.solvers.admm.loop import Monitor, RunLog, run
from deblur.solvers.problems.deconvolve import convolution_class


def emission_engine(compiled: bool) -> type[EmissionIteration]:
    """The class of the emission method's iteration: Numba's if `compiled`, which loads it, and otherwise NumPy's."""
    if not compiled:
        return EmissionIteration
    from deblur.solvers.compiled.emission import CompiledEmissionIteration

    return CompiledEmissionIteration


def solve_emission(
    image: np.ndarray,
    floor: np.ndarray,
    parameters: EmissionParameters,
    workers: int = 1,
    monitor: Monitor | None = None,
) -> tuple[np.ndarray, np.ndarray, RunLog]:
    """Deconvolve an emission image.

    Args:
        image: Floats as (channels, *shape), with NaN for missing pixels. They are measured from the background, in
            standard deviations of its noise.
        floor: The lower bound on the result, as (channels, rows, columns). All the planes of a stack share it.
        parameters: The PSF and the method's constants.
        workers: The number of threads.
        monitor: What to measure and report during the run.

    Returns:
        The restored image and that image blurred again, both in the input's shape, and the run's log.
    """
    grid = parameters.grid(image.shape[1:])
    frame = canvas.frame(image.shape[1:])
    floor = canvas.with_ramp_margin(floor, grid[-2:])
    blur = convolution_class(parameters.compiled)(parameters.kernel, grid, image.dtype, workers)
    data = PoissonGaussianTerm(canvas.with_unseen_margin(image, grid), parameters.gain, parameters.ceiling)

    unclipped = _with_saturated_stars_restored(image, parameters)
    start = _first_guess(unclipped, grid)
    fit = EmissionFit(data, blur, parameters, start)
    # At saturated pixels, the blurred estimate starts at the extrapolated peaks, which smoothing would have lowered.
    for estimate in (fit.blurred, fit.w_target):
        np.copyto(estimate[frame], unclipped, where=image >= parameters.ceiling)

    # The compiled iteration does not keep y, which measurements and the stopping test need.
    needs_y = bool(parameters.schedule.tolerance or (monitor and monitor.measure))
    state = emission_engine(parameters.compiled and not needs_y)(fit, floor, start)
    del start, unclipped, estimate, fit
    log = run(state, parameters.schedule, monitor)
    floor = state.floor
    u = np.maximum(state.x, floor)  # ADMM meets a bound only in the limit.
    del state

    if parameters.postprocess:
        from deblur.solvers.problems.emission.postprocess import raised_floor, with_flux_refitted

        u = with_flux_refitted(u, raised_floor(u, floor, data, blur, parameters.kernel), data, blur)
    return u[frame], blur.matvec(u)[frame], log


def _with_saturated_stars_restored(image: np.ndarray, parameters: EmissionParameters) -> np.ndarray:
    """The image with the peaks of saturated stars extrapolated from their wings, channel by channel."""
    if parameters.ceiling == np.inf:
        return image
    from deblur.solvers.problems.emission.clipped_stars import with_peaks_restored

    return np.stack([with_peaks_restored(channel, parameters.ceiling, parameters.kernel) for channel in image])


def _first_guess(image: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """Where the iteration starts: the image inpainted, smoothed over 3 pixels, padded to the grid and clamped at 0."""
    from scipy import ndimage

    smooth = ndimage.uniform_filter(canvas.inpainted(image), (1, *[3] * len(grid)), mode="nearest")
    return np.asarray(np.maximum(canvas.with_ramp_margin(smooth, grid), 0))
