"""The two models of how an observed image f arose from the sharp scene u under the blur Ψ, and a solve for each.

    Linear:  f = Ψu + noise,  where the blur acts on the values as they are stored.
    Camera:  f = curve(clip(Ψu + photon noise)),  where it acts on linear intensity, before saturation and tone curve.

Both call `deconvolve`. If highlights are saturated, both first estimate how bright those really are, in a short solve.
*Stored values* are pixel values before the tone curve is undone. The *grid* is the image plus its unseen margin, and
the *colour basis* is the mix of channels in which the solver works, such as luma and two colour differences.
"""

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
from deblur.solvers.problems.deconvolve import SolverParameters, convolution_class, deconvolve

# This linear intensity, where white is 1, is added to the image. Its photon noise stands for the noise in black areas.
_PEDESTAL = 0.004
# No result is darker than this share of the darkest stored value nearby.
_UNDERSHOOT_LIMIT = 0.75
# Stored values above this share of white count as saturated, since JPEG and sharpening scatter such pixels so far.
_SATURATION_THRESHOLD = 0.92
# The fixed overhead of an iteration, as the number of pixels that take equally long.
_OVERHEAD_PIXELS = 5000


@dataclass(frozen=True, eq=False)
class ImageSolution:
    """The result of a solve. `u` and `residual` are in stored values, on the whole grid and in the colour basis.

    Attributes:
        fit: The solver's operators and last variables. Under the camera model they are in linear intensity.
        run: The history of the iterations.
        u: The restored image.
        residual: The observed image minus the blurred `u`.
        has_uniform_noise: Whether the residual's noise is equally strong at every brightness, as photon noise is not.
    """

    fit: ImageFit
    run: RunLog
    u: np.ndarray
    residual: np.ndarray
    has_uniform_noise: bool = True


class LinearForwardModel:
    """The model f = Ψu + noise, in which the blur acts on the stored values."""

    def solve(
        self, image: np.ndarray, parameters: SolverParameters, workers: int = 1, monitor: Monitor | None = None
    ) -> ImageSolution:
        """Deblur an image under this model.

        Args:
            image: Stored values as floats of (channels, *shape), with NaN for missing pixels.
            parameters: The objective and the solver.
            workers: The number of threads.
            monitor: What to measure and report during the main solve.

        Returns:
            The restored image, with its residual and the run's log.
        """
        # The first guess is not given a name here, so that the solver can free it. It takes 30 iterations.
        fit, run = deconvolve(image, parameters, workers, monitor, _first_solve(image, parameters, 30, workers))
        return ImageSolution(fit, run, fit.u, fit.residual(), not parameters.poisson_level)

    def stored(self, values: np.ndarray) -> np.ndarray:
        """The solver's `values`, in the image's own channels, as stored values. In this model they are the same."""
        return values


@dataclass(frozen=True)
class CameraForwardModel(LinearForwardModel):
    """The model f = curve(clip(Ψu + photon noise)), which is solved in linear intensity with a Poisson data term.

    The tone curve makes photon noise about equally strong at all stored values. So the prior's weight σ and the ADMM
    penalty α mean what they do in the linear model.

    Attributes:
        black: The stored value at zero intensity. White is 1 above it.
        curve: The tone curve.
        kernel_error: The share of a highlight's flux that the inexact kernel misplaces, over the noise level.
            With 0, the kernel counts as exact, and nothing is done against ringing.
        highlights_in_windows: Whether to estimate highlights only in windows around the saturated pixels. That is
            faster, and up to 0.1 dB worse.
    """

    black: float
    curve: ToneCurve
    kernel_error: float = 0.0
    highlights_in_windows: bool = False

    def solve(
        self, image: np.ndarray, parameters: SolverParameters, workers: int = 1, monitor: Monitor | None = None
    ) -> ImageSolution:
        """Deblur an image in linear intensity, and convert the result back to stored values.

        Args:
            image: Stored values as floats of (channels, *shape), with NaN for missing pixels.
            parameters: The objective and the solver, for stored values. σ, β and the ceiling are converted, and the
                floor and the Poisson level are replaced.
            workers: The number of threads.
            monitor: What to measure and report during the main solve, whose iterates are in linear intensity.

        Returns:
            The restored image, with its residual and the run's log. The residual is scaled down near highlights if
            there is a `kernel_error`.
        """
        linear = self.curve.to_linear(image - self.black) + _PEDESTAL
        parameters = self._linear_parameters(parameters, _geometric_mean(linear))
        estimate_highlights = _first_solve_in_windows if self.highlights_in_windows else _first_solve
        start = estimate_highlights(linear, parameters, 20, workers)  # 20 iterations
        data_weights = 1.0 if start is None or not self.kernel_error else self._data_weights(start, linear, parameters)
        fit, run = deconvolve(linear, parameters, workers, monitor, start, data_weights)

        # The curve's slope converts the residual to stored values.
        blurred = mix_channels(fit.basis.T, fit.reblurred())
        residual = fit.data.residual(blurred) * self.curve.slope(np.fmax(blurred, fit.data.observed)) * data_weights
        u = self.stored(mix_channels(fit.basis.T, fit.u))
        if self.kernel_error:
            _limit_undershoot(u, image, data_weights, parameters.kernel, self.black)
        return ImageSolution(fit, run, mix_channels(fit.basis, u), mix_channels(fit.basis, residual))

    def stored(self, values: np.ndarray) -> np.ndarray:
        """The solver's linear `values`, in the image's own channels, as stored values between black and white."""
        return np.asarray(self.curve.to_stored((values - _PEDESTAL).clip(0, 1)) + self.black)

    def _linear_parameters(self, parameters: SolverParameters, level: float) -> SolverParameters:
        """Convert `parameters` from stored values to linear intensity, for an image of the typical intensity `level`.

        Dividing σ by the curve's slope at that level keeps the balance between the data term and the prior.
        """
        slope = float(self.curve.slope(np.array(level)))
        saturates = parameters.ceiling < math.inf
        stored_ceiling = min(parameters.ceiling - self.black, _SATURATION_THRESHOLD) if saturates else math.inf
        return replace(
            parameters,
            sigma=parameters.sigma / slope,
            beta=parameters.beta / 2,
            ceiling=float(self.curve.to_linear(np.array(stored_ceiling))) + _PEDESTAL,
            floor=_PEDESTAL,
            poisson_level=level,
        )

    def _data_weights(self, start: np.ndarray, linear: np.ndarray, parameters: SolverParameters) -> np.ndarray:
        """A weight on the data term at each pixel of the grid, which is low on and beside the trails of highlights.

        There the kernel's error outweighs the noise, and would cause ringing. The error is modelled as the intensity
        above white in the first guess `start`, blurred by a widened kernel. The weight is 1 / (1 + (error / noise)²).
        """
        from scipy import ndimage

        grid = start.shape[1:]
        above_white = np.maximum(mix_channels(parameters.basis(len(start)).T, start).mean(axis=0) - 1, 0)
        widened_kernel = ndimage.gaussian_filter(np.pad(parameters.kernel, 4), 1.5)
        trails = convolution_class(parameters.compiled)(widened_kernel, grid, start.dtype).matvec(above_white)
        brightness = np.nan_to_num(canvas.with_unseen_margin(linear.mean(axis=0, keepdims=True), grid)[0], nan=1)
        return np.asarray(1 / (1 + (self.kernel_error * trails * self.curve.slope(brightness)) ** 2))


def _geometric_mean(linear: np.ndarray) -> float:
    """The image's typical intensity, from every third row and column, or 1 if all of those pixels are missing."""
    sample = linear[..., ::3, ::3]
    sample = sample[np.isfinite(sample)]
    return float(np.exp(np.log(np.maximum(sample, _PEDESTAL)).mean())) if sample.size else 1


def _limit_undershoot(
    u: np.ndarray, image: np.ndarray, data_weights: np.ndarray | float, kernel: np.ndarray, black: float
) -> None:
    """Raise the result `u` in place, so that it is nowhere much darker than the darkest nearby pixel of `image`.

    The tone curve would magnify any undershoot into a black blot. Near highlights, where the data weights are low,
    ringing cannot be distinguished from the scene, so no undershoot at all is allowed there.
    """
    from scipy import ndimage

    frame = canvas.frame(image.shape[1:])
    limit: np.ndarray | float = _UNDERSHOOT_LIMIT
    if isinstance(data_weights, np.ndarray):
        nearness = (2 * ndimage.uniform_filter(ndimage.maximum_filter(1 - data_weights[frame[1:]], 5), 5)).clip(0, 1)
        limit = limit + (1 - limit) * nearness
    # "Nearby" is within the half-width that holds 70 % of the kernel's mass along each axis.
    local_minimum = eroded(np.nan_to_num(image - black), max(1, *kernel_reach(kernel, 0.3)))
    np.maximum(u[frame], limit * local_minimum + black, out=u[frame])


def _first_solve(image: np.ndarray, parameters: SolverParameters, iterations: int, workers: int) -> np.ndarray | None:
    """A first guess of u in which saturated highlights have about their true brightness, or None if there are none.

    A highlight may be many times brighter than white, which the main solve would take hundreds of iterations to reach.
    This short solve has much smaller ADMM penalties, and therefore takes longer steps. Only a saturated patch of at
    least 3 × 3 pixels counts as a highlight.
    """
    if parameters.ceiling == math.inf or not interior(image >= parameters.ceiling).any():
        return None
    if parameters.independent_channels:  # Each channel must get the first guess that it would get alone.
        starts = canvas.with_ramp_margin(image, parameters.grid(image.shape[1:]))
        alone = replace(parameters, independent_channels=False)
        for channel, start in zip(image[:, None], starts[:, None], strict=True):
            if (solved := _first_solve(channel, alone, iterations, workers)) is not None:
                start[:] = solved
        return starts
    _, first_penalty = next(parameters.schedule.steps(parameters.penalty))
    schedule = Schedule(iterations, parameters.schedule.alpha / 20)
    fit, _ = deconvolve(image, replace(parameters, beta=0.025, schedule=schedule, penalty=first_penalty), workers)
    return fit.u


def _first_solve_in_windows(
    image: np.ndarray, parameters: SolverParameters, iterations: int, workers: int
) -> np.ndarray | None:
    """The guess of `_first_solve`, but solved only in a window around each group of saturated highlights.

    Elsewhere the guess is the image itself. The whole image is solved if it is periodic, or if windows save under 20 %.
    """
    saturated = np.asarray(interior(image >= parameters.ceiling).any(axis=0))
    if not saturated.any():
        return None
    from scipy import ndimage

    # A window extends past its highlights by twice the half-width that holds 98 % of the kernel's mass, plus 4 pixels.
    labels, _ = ndimage.label(dilated(saturated, 2 * max(kernel_reach(parameters.kernel, 0.02)) + 4))
    windows = ndimage.find_objects(labels)
    grid = parameters.grid(saturated.shape)
    window_grids = [parameters.grid(saturated[window].shape) for window in windows]
    work = sum(map(math.prod, window_grids)) + _OVERHEAD_PIXELS * len(window_grids)
    if parameters.periodic or work > 0.8 * math.prod(grid):
        return _first_solve(image, parameters, iterations, workers)

    start = mix_channels(parameters.basis(len(image)), canvas.with_ramp_margin(image, grid))
    for label, window in enumerate(windows, start=1):
        if (solved := _first_solve(image[:, *window], parameters, iterations, 1)) is not None:
            in_group = labels[window] == label
            np.copyto(start[:, *window], solved[canvas.frame(in_group.shape)], where=in_group)
    return start
