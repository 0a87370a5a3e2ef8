"""Deconvolve one tile of stars or fluorescence, with the method of `solvers/admm/emission.py`."""

from __future__ import annotations

import numpy as np

from deblur.model import canvas
from deblur.model.emission import PoissonGaussianTerm
from deblur.solvers.admm.emission import EmissionFit, EmissionIteration, EmissionParameters
from deblur.solvers.admm.loop import Monitor, RunLog, run
from deblur.solvers.problems.deconvolve import convolution


def light_engine(compiled: bool) -> type[EmissionIteration]:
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
    """u and Ψu within the frame of a (channels, *shape) image, in which NaN marks missing pixels."""
    grid, frame = parameters.grid(image.shape[1:]), canvas.frame(image.shape[1:])
    floor = canvas.with_ramp_margin(floor, grid[-2:])
    blur = convolution(parameters.compiled)(parameters.kernel, grid, image.dtype, workers)
    data = PoissonGaussianTerm(canvas.with_unseen_margin(image, grid), parameters.gain, parameters.ceiling)
    whole = _unclipped(image, parameters)
    start = _start(whole, grid)
    fit = EmissionFit(data, blur, parameters, start)
    for guess in (fit.blurred, fit.w_target):
        np.copyto(guess[frame], whole, where=image >= parameters.ceiling)
    # The compiled engine does not keep y, which measurements and the stopping test need.
    looked_at = bool(parameters.schedule.tolerance or (monitor and monitor.measure))
    state = light_engine(parameters.compiled and not looked_at)(fit, floor, start)
    del start, whole, guess, fit
    done = run(state, parameters.schedule, monitor)
    u, floor = np.maximum(state.x, state.floor), state.floor  # ADMM only approaches a bound
    del state
    if parameters.finishes:
        from deblur.solvers.problems.emission.postprocess import raised_floor, refitted

        u = refitted(u, raised_floor(u, floor, data, blur, parameters.kernel), data, blur)
    return u[frame], blur.matvec(u)[frame], done


def _unclipped(image: np.ndarray, parameters: EmissionParameters) -> np.ndarray:
    if parameters.ceiling == np.inf:
        return image
    from deblur.solvers.problems.emission.clipped_stars import with_peaks_restored

    return np.stack([with_peaks_restored(each, parameters.ceiling, parameters.kernel) for each in image])


def _start(image: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    from scipy import ndimage

    smooth = ndimage.uniform_filter(canvas.inpainted(image), (1, *[3] * len(grid)), mode="nearest")
    return np.asarray(np.maximum(canvas.with_ramp_margin(smooth, grid), 0))
