"""How a picture was made from its scene: blurred on its stored values, or as a camera does it, on light."""

import math
from dataclasses import dataclass, replace

import numpy as np

from deblur.model import canvas
from deblur.model.filters import dilated, eroded, interior
from deblur.model.kernels import kernel_reach
from deblur.model.operators import mix_channels
from deblur.model.tone_curves import ToneCurve
from deblur.solvers.admm.image_fit import ImageFit
from deblur.solvers.admm.loop import Monitor, RunLog
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.problems.deconvolve import SolverParameters, convolution, deconvolve

_DARK = 0.004  # light whose photon noise stands for the noise of black
_DARKEST = 0.75  # of the darkest stored value within the blur's reach
_NEAR_CEILING = 0.92  # JPEG and sharpening scatter clipped pixels down to this share of the ceiling
_CALL = 5000  # pixels that take as long as the calls of one iteration


@dataclass(frozen=True, eq=False)
class ImageSolution:
    """A solve's answer. Both arrays are in stored values, on the whole grid and in the colour basis."""

    fit: ImageFit
    run: RunLog
    u: np.ndarray
    residual: np.ndarray
    has_even_noise: bool = True


class LinearForwardModel:
    """f = Ψu + noise"""

    def solve(
        self, image: np.ndarray, parameters: SolverParameters, workers: int = 1, monitor: Monitor | None = None
    ) -> ImageSolution:
        fit, run = deconvolve(image, parameters, workers, monitor, _first_solve(image, parameters, 30, workers))
        return ImageSolution(fit, run, fit.u, fit.residual(), not parameters.poisson_level)

    def stored(self, values: np.ndarray) -> np.ndarray:
        """Of what the loop iterates on, in the picture's own channels."""
        return values


@dataclass(frozen=True)
class CameraForwardModel(LinearForwardModel):
    """f = curve(clip(Ψu + photon noise)). The curve evens photon noise out, so σ and α keep their meaning."""

    black: float  # the value of f without light; white is 1 above it
    curve: ToneCurve
    doubt: float = 0.0  # the share of a lamp's light that the kernel puts in the wrong place, over the noise
    in_windows: bool = False  # look for lamps only around what is clipped: faster, and up to 0.1 dB worse

    def solve(
        self, image: np.ndarray, parameters: SolverParameters, workers: int = 1, monitor: Monitor | None = None
    ) -> ImageSolution:
        light = self.curve.to_linear(image - self.black) + _DARK
        seen = light[..., ::3, ::3]
        level = (
            float(np.exp(np.log(np.maximum(seen[np.isfinite(seen)], _DARK)).mean())) if np.isfinite(seen).any() else 1
        )
        scale = float(self.curve.slope(np.array(level)))
        clipped = min(parameters.ceiling - self.black, _NEAR_CEILING) if parameters.ceiling < math.inf else math.inf
        ceiling = float(self.curve.to_linear(np.array(clipped))) + _DARK
        parameters = replace(
            parameters,
            sigma=parameters.sigma / scale,
            beta=parameters.beta / 2,
            ceiling=ceiling,
            floor=_DARK,
            poisson_level=level,
        )
        start = (_first_solve_around_lights if self.in_windows else _first_solve)(light, parameters, 20, workers)
        data_weights = 1.0 if start is None or not self.doubt else self._trust(start, light, parameters)
        fit, run = deconvolve(light, parameters, workers, monitor, start, data_weights)
        blurred = mix_channels(fit.basis.T, fit.blurred)
        residual = fit.data.residual(blurred) * self.curve.slope(np.fmax(blurred, fit.data.observed)) * data_weights
        u = self.stored(mix_channels(fit.basis.T, fit.u))
        if self.doubt:
            _fill_rings(u, image, data_weights, parameters.kernel, self.black)
        return ImageSolution(fit, run, mix_channels(fit.basis, u), mix_channels(fit.basis, residual))

    def stored(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self.curve.to_stored((values - _DARK).clip(0, 1)) + self.black)

    def _trust(self, start: np.ndarray, light: np.ndarray, parameters: SolverParameters) -> np.ndarray:
        """Along a lamp's trail and beside it, the kernel's error outweighs the noise, and would draw rings."""
        from scipy import ndimage

        grid = start.shape[1:]
        lamps = np.maximum(mix_channels(parameters.basis(len(start)).T, start).mean(axis=0) - 1, 0)
        halo = ndimage.gaussian_filter(np.pad(parameters.kernel, 4), 1.5)
        error = convolution(parameters.compiled)(halo, grid, start.dtype).matvec(lamps)
        brightness = np.nan_to_num(canvas.with_unseen_margin(light.mean(axis=0, keepdims=True), grid)[0], nan=1)
        return np.asarray(1 / (1 + (self.doubt * error * self.curve.slope(brightness)) ** 2))


def _fill_rings(
    u: np.ndarray, image: np.ndarray, data_weights: np.ndarray | float, kernel: np.ndarray, black: float
) -> None:
    """The curve magnifies any undershoot into a black blot, so nothing gets much darker than the picture around it.

    Near a lamp, where the data cannot tell a dark ring from the scene, nothing gets darker at all.
    """
    from scipy import ndimage

    frame = canvas.frame(image.shape[1:])
    share: np.ndarray | float = _DARKEST
    if isinstance(data_weights, np.ndarray):
        nearness = (2 * ndimage.uniform_filter(ndimage.maximum_filter(1 - data_weights[frame[1:]], 5), 5)).clip(0, 1)
        share = share + (1 - share) * nearness
    darkest = eroded(np.nan_to_num(image - black), max(1, *kernel_reach(kernel, 0.3)))
    np.maximum(u[frame], share * darkest + black, out=u[frame])


def _first_solve(image: np.ndarray, parameters: SolverParameters, iterations: int, workers: int) -> np.ndarray | None:
    """Where highlights are clipped, a first solve with long steps finds how bright they really are.

    A light may be many times full scale, which the usual steps would take hundreds of iterations to reach.
    """
    if parameters.ceiling == math.inf or not interior(image >= parameters.ceiling).any():
        return None
    if parameters.independent_channels:
        starts = canvas.with_ramp_margin(image, parameters.grid(image.shape[1:]))
        for plane, start in zip(image[:, None], starts[:, None], strict=True):
            if (
                own := _first_solve(plane, replace(parameters, independent_channels=False), iterations, workers)
            ) is not None:
                start[:] = own
        return starts
    loose = replace(parameters, beta=0.025, schedule=Schedule(iterations, parameters.schedule.alpha / 20))
    return deconvolve(image, replace(loose, penalty=next(parameters.schedule.steps(parameters.penalty))[1]), workers)[
        0
    ].u


def _first_solve_around_lights(
    image: np.ndarray, parameters: SolverParameters, iterations: int, workers: int
) -> np.ndarray | None:
    """The same in a window around each group of highlights, unless the whole is less work."""
    clipped = np.asarray(interior(image >= parameters.ceiling).any(axis=0))
    if not clipped.any():
        return None
    from scipy import ndimage

    groups, _ = ndimage.label(dilated(clipped, 2 * max(kernel_reach(parameters.kernel, 0.02)) + 4))
    windows, grid = ndimage.find_objects(groups), parameters.grid(clipped.shape)
    grids = [parameters.grid(clipped[window].shape) for window in windows]
    work = sum(map(math.prod, grids)) + _CALL * len(grids)
    if parameters.periodic or work > 0.8 * math.prod(grid):
        return _first_solve(image, parameters, iterations, workers)
    start = mix_channels(parameters.basis(len(image)), canvas.with_ramp_margin(image, grid))
    for group, window in enumerate(windows, start=1):
        if (solved := _first_solve(image[:, *window], parameters, iterations, 1)) is not None:
            is_own = groups[window] == group
            np.copyto(start[:, *window], solved[canvas.frame(is_own.shape)], where=is_own)
    return start
