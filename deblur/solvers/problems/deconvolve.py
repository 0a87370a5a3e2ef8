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
from deblur.solvers.admm.iteration import Iteration, Problem
from deblur.solvers.admm.loop import Run, Watch, run
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.admm.y_steps import YStep

# Orthonormal, so that white noise stays white: luma, red against blue, and green against magenta.
OPPONENT_BASIS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


@dataclass(frozen=True, eq=False)
class Recipe:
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
    apart: bool = False  # the channels are pictures of their own, which only share the calls

    def _mixes_colours(self, channels: int) -> bool:
        return channels == 3 and self.isotropic and not self.apart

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
    from deblur.solvers.compiled.fft import FastConvolution

    return FastConvolution


def engine(compiled: bool) -> tuple[type[Convolution], type[ImageFit], type[Iteration]]:
    if not compiled:
        return Convolution, ImageFit, Iteration
    from deblur.solvers.compiled.engine import FastFit, FastIteration

    return convolution(compiled), FastFit, FastIteration


def deconvolve(
    image: np.ndarray,
    recipe: Recipe,
    workers: int = 1,
    watch: Watch | None = None,
    start: np.ndarray | None = None,
    trust: np.ndarray | float = 1.0,
) -> tuple[ImageFit, Run]:
    """Solve for a float (channels, *shape) image, in which NaN marks missing pixels.

    The answer is the fit's `u`: on the whole grid and in the colour basis, as `start` is. See `picture_of`.
    `trust` weighs the data at each pixel of the grid.
    """
    channels, grid = len(image), recipe.grid(image.shape[1:])
    basis = recipe.basis(channels)
    if start is None:
        start = mix_channels(basis, canvas.with_ramp_margin(image, grid))
    start = np.ascontiguousarray(start)
    data = DataTerm(canvas.with_unseen_margin(image, grid), recipe.ceiling, recipe.poisson_level, trust)
    blur_type, fit_type, iteration_type = engine(recipe.compiled)
    blur = blur_type(recipe.kernel, grid, image.dtype, workers)
    gradient = Gradient(recipe.gradient_weights(channels).astype(image.dtype))
    fit = fit_type(
        data, blur, gradient, start, basis=basis, beta=recipe.beta, relaxation=recipe.relaxation, floor=recipe.floor
    )
    group_axes = () if not recipe.isotropic else (1,) if recipe.apart else (0, 1)
    problem = Problem(fit, recipe.sigma, recipe.penalty, gradient, group_axes=group_axes)
    state = iteration_type(problem, recipe.y_step, start, gradient.matvec(start), recipe.relaxation)
    del start
    return fit, run(state, recipe.schedule, watch)


def in_own_channels(u: np.ndarray, recipe: Recipe) -> np.ndarray:
    return mix_channels(recipe.basis(len(u)).T, u)


def picture_of(u: np.ndarray, recipe: Recipe, shape: tuple[int, ...]) -> np.ndarray:
    """The part of a solution that lies in the frame, in the picture's own channels."""
    return in_own_channels(u[canvas.frame(shape)], recipe)
