"""Deblurring as the paper's problem: f = D(Ψ·), A = T, B = −I, c = 0."""

import math
from dataclasses import dataclass

import numpy as np

from deblur.model import canvas
from deblur.model.data_terms import DataTerm
from deblur.model.kernels import kernel_reach
from deblur.model.operators import Convolution, Gradient, mix_channels
from deblur.model.penalties import Penalty
from deblur.solvers.admm.image_fit import ImageFit
from deblur.solvers.admm.iteration import Iteration
from deblur.solvers.admm.loop import Monitor, RunLog, run
from deblur.solvers.admm.problem import Problem
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.admm.y_steps import YStep

# Orthonormal, so that white noise stays white: luma, red against blue, and green against magenta.
OPPONENT_BASIS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


@dataclass(frozen=True, eq=False)
class SolverParameters:
    """All that a solve needs besides the pixels."""

    kernel: np.ndarray
    sigma: float
    penalty: Penalty
    y_step: YStep
    schedule: Schedule
    relaxation: float = 1.0
    beta: float = 0.2  # the penalty on w = Ψu
    isotropic: bool = True
    periodic: bool = False
    chroma_weight: float = 1.0  # of colour differences against luma, for three isotropic channels
    z_step: float = 1.0
    ceiling: float = math.inf
    floor: float = -math.inf
    poisson_level: float = 0.0
    compiled: bool = False  # needs float32 and the power penalty
    independent_channels: bool = False  # the channels are pictures of their own, which only share the calls

    def _mixes_colours(self, channels: int) -> bool:
        return channels == 3 and self.isotropic and not self.independent_channels

    def basis(self, channels: int) -> np.ndarray:
        return OPPONENT_BASIS if self._mixes_colours(channels) else np.eye(channels)

    def gradient_weights(self, channels: int) -> np.ndarray:
        weights = np.ones((channels, self.kernel.ndim))
        if self._mixes_colours(channels):
            weights[1:] *= self.chroma_weight
        if self.kernel.ndim == 3:
            weights[:, 0] /= self.z_step
        return weights

    def grid(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return shape if self.periodic else canvas.open_grid(shape, kernel_reach(self.kernel, lost=1e-4))


def convolution(compiled: bool) -> type[Convolution]:
    if not compiled:
        return Convolution
    from deblur.solvers.compiled.fft import CompiledConvolution

    return CompiledConvolution


def engine(compiled: bool) -> tuple[type[Convolution], type[ImageFit], type[Iteration]]:
    if not compiled:
        return Convolution, ImageFit, Iteration
    from deblur.solvers.compiled.engine import CompiledImageFit, CompiledIteration

    return convolution(compiled), CompiledImageFit, CompiledIteration


def deconvolve(
    image: np.ndarray,
    parameters: SolverParameters,
    workers: int = 1,
    monitor: Monitor | None = None,
    start: np.ndarray | None = None,
    data_weights: np.ndarray | float = 1.0,
) -> tuple[ImageFit, RunLog]:
    """Solve for a float (channels, *shape) image, in which NaN marks missing pixels.

    The answer is the fit's `u`: on the whole grid and in the colour basis, as `start` is. See `visible_image`.
    `data_weights` weighs the data at each pixel of the grid.
    """
    channels, grid = len(image), parameters.grid(image.shape[1:])
    basis = parameters.basis(channels)
    if start is None:
        start = mix_channels(basis, canvas.with_ramp_margin(image, grid))
    start = np.ascontiguousarray(start)
    data = DataTerm(canvas.with_unseen_margin(image, grid), parameters.ceiling, parameters.poisson_level, data_weights)
    blur_type, fit_type, iteration_type = engine(parameters.compiled)
    blur = blur_type(parameters.kernel, grid, image.dtype, workers)
    gradient = Gradient(parameters.gradient_weights(channels).astype(image.dtype))
    fit = fit_type(
        data,
        blur,
        gradient,
        start,
        basis=basis,
        beta=parameters.beta,
        relaxation=parameters.relaxation,
        floor=parameters.floor,
    )
    group_axes = () if not parameters.isotropic else (1,) if parameters.independent_channels else (0, 1)
    problem = Problem(fit, parameters.sigma, parameters.penalty, gradient, group_axes=group_axes)
    state = iteration_type(problem, parameters.y_step, start, gradient.matvec(start), parameters.relaxation)
    del start
    return fit, run(state, parameters.schedule, monitor)


def to_image_channels(u: np.ndarray, parameters: SolverParameters) -> np.ndarray:
    return mix_channels(parameters.basis(len(u)).T, u)


def visible_image(u: np.ndarray, parameters: SolverParameters, shape: tuple[int, ...]) -> np.ndarray:
    """The part of a solution that lies in the frame, in the picture's own channels."""
    return to_image_channels(u[canvas.frame(shape)], parameters)
