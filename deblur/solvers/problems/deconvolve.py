"""Deblurs one image with the paper's algorithm, by minimising

    D(Ψu) + σ Σᵢ g(|Tu|ᵢ)    subject to  u ≥ floor.

Here u is the sharp image, Ψ is the blur, D is the data term, T is the gradient, and g is a concave penalty with the
weight σ. In the paper's general form, x = u and f(x) = D(Ψu), and the constraint y = Tu has A = T, B = −I and c = 0.
The solve runs on a periodic *grid*, which is the image plus any unseen margin, and in a *colour basis*, which is either
`OPPONENT_BASIS` or the image's own channels.
"""

import math
from dataclasses import dataclass

import numpy as np

from deblur.model import canvas
from deblur.model.data_terms import DataTerm
from deblur.model.kernels import kernel_reach
from deblur.model.operators import Convolution, Gradient, mix_channels
from deblur.model.penalties import Penalty
from deblur.model.power_spectra import power_on_grid
from deblur.solvers.admm.image_fit import ImageFit
from deblur.solvers.admm.iteration import Iteration
from deblur.solvers.admm.loop import Monitor, RunLog, run
from deblur.solvers.admm.problem import Problem
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.admm.y_steps import YStep

# The rows are luma, red against blue, and green against magenta. They are orthonormal, so white noise stays white.
OPPONENT_BASIS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


@dataclass(frozen=True, eq=False)
class SolverParameters:
    """All that a solve needs besides the pixels.

    Attributes:
        kernel: The blur, in 2-D or 3-D, which sums to 1.
        sigma: The weight σ of the prior.
        penalty: The concave function g.
        y_step: Which of the three solvers to use.
        schedule: The ADMM penalty α in each iteration, and the stopping rule.
        relaxation: The over-relaxation, between 0 and 2. The paper has none, which is 1.
        beta: The ADMM penalty on the split w = Ψu, which any data term but periodic least squares needs.
        isotropic: Whether g acts on the length of each pixel's gradient, over all directions and channels.
            Otherwise it acts on each difference alone, as in the paper.
        periodic: Whether the image wraps around. Otherwise it gets an unseen margin.
        chroma_weight: The factor on the gradients of colour against that of luma, for three isotropic channels.
        z_step: The distance between planes, in pixels.
        ceiling: The saturation level. A pixel that reaches it is only a lower bound.
        floor: The lower bound on u.
        poisson_level: The intensity at which the Poisson data term weighs as much as least squares does, or 0 for
            Gaussian noise.
        compiled: Whether to use the compiled engine, which needs float32 and the power penalty.
        independent_channels: Whether the channels are unrelated images, solved together only to save overhead.
        coloured_noise: The power of the noise that is not white, over that of the white noise, as a table of
            `model.power_spectra`. With None there is no such noise. It needs a 2-D kernel.
    """

    kernel: np.ndarray
    sigma: float
    penalty: Penalty
    y_step: YStep
    schedule: Schedule
    relaxation: float = 1.0
    beta: float = 0.2
    isotropic: bool = True
    periodic: bool = False
    chroma_weight: float = 1.0
    z_step: float = 1.0
    ceiling: float = math.inf
    floor: float = -math.inf
    poisson_level: float = 0.0
    compiled: bool = False
    independent_channels: bool = False
    coloured_noise: np.ndarray | None = None

    def _uses_opponent_basis(self, channels: int) -> bool:
        return channels == 3 and self.isotropic and not self.independent_channels

    def basis(self, channels: int) -> np.ndarray:
        """The matrix from an image with so many `channels` to the solver's colour basis: opponent, or the identity."""
        return OPPONENT_BASIS if self._uses_opponent_basis(channels) else np.eye(channels)

    def gradient_weights(self, channels: int) -> np.ndarray:
        """The factor on each difference in T, as (`channels`, directions), from `chroma_weight` and `z_step`."""
        weights = np.ones((channels, self.kernel.ndim))
        if self._uses_opponent_basis(channels):
            weights[1:] *= self.chroma_weight
        if self.kernel.ndim == 3:
            weights[:, 0] /= self.z_step
        return weights

    def grid(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of the FFT grid for a frame of this `shape`: the frame plus its unseen margin, if it has one."""
        # `lost` is the share of the kernel's mass that may reach beyond the margin.
        return shape if self.periodic else canvas.open_grid(shape, kernel_reach(self.kernel, lost=1e-4))


def convolution_class(compiled: bool) -> type[Convolution]:
    """The class that convolves: with the project's own FFT if `compiled`, which loads Numba, and else with SciPy's."""
    if not compiled:
        return Convolution
    from deblur.solvers.compiled.convolution import CompiledConvolution

    return CompiledConvolution


def engine(compiled: bool) -> tuple[type[Convolution], type[ImageFit], type[Iteration]]:
    """The classes for the blur, the x-step and the iteration: Numba's if `compiled`, which loads it, else NumPy's."""
    if not compiled:
        return Convolution, ImageFit, Iteration
    from deblur.solvers.compiled.loading import load_engine_modules

    load_engine_modules()
    from deblur.solvers.compiled.engine import CompiledImageFit, CompiledIteration

    return convolution_class(compiled), CompiledImageFit, CompiledIteration


def deconvolve(
    image: np.ndarray,
    parameters: SolverParameters,
    workers: int = 1,
    monitor: Monitor | None = None,
    start: np.ndarray | None = None,
    data_weights: np.ndarray | float = 1.0,
) -> tuple[ImageFit, RunLog]:
    """Deblur an image.

    Args:
        image: Floats as (channels, *shape), with NaN for missing pixels.
        parameters: The objective and the solver.
        workers: The number of threads.
        monitor: What to measure and report during the run.
        start: The first guess of u, on the whole grid and in the colour basis. The default is the padded image.
        data_weights: A factor on the data term at each pixel of the grid.

    Returns:
        The fit and the run's log. The fit's `u` is the solution, on the whole grid and in the colour basis.
        `visible_image` turns it into an image like the input.
    """
    channels = len(image)
    grid = parameters.grid(image.shape[1:])
    basis = parameters.basis(channels)
    if start is None:
        start = mix_channels(basis, canvas.with_ramp_margin(image, grid))
    start = np.ascontiguousarray(start)

    blur_type, fit_type, iteration_type = engine(parameters.compiled)
    data = DataTerm(canvas.with_unseen_margin(image, grid), parameters.ceiling, parameters.poisson_level, data_weights)
    blur = blur_type(parameters.kernel, grid, image.dtype, workers)
    gradient = Gradient(parameters.gradient_weights(channels).astype(image.dtype))
    table = parameters.coloured_noise
    fit = fit_type(
        data,
        blur,
        gradient,
        start,
        basis=basis,
        beta=parameters.beta,
        relaxation=parameters.relaxation,
        floor=parameters.floor,
        coloured_noise=None if table is None else power_on_grid(table.astype(image.dtype), grid),
    )

    # y is (channels, directions, *grid). An isotropic prior takes lengths over directions, and over related channels.
    group_axes: tuple[int, ...] = ()
    if parameters.isotropic:
        group_axes = (1,) if parameters.independent_channels else (0, 1)
    problem = Problem(fit, parameters.sigma, parameters.penalty, gradient, group_axes=group_axes)
    state = iteration_type(problem, parameters.y_step, start, None, parameters.relaxation)
    del start
    return fit, run(state, parameters.schedule, monitor)


def to_image_channels(u: np.ndarray, parameters: SolverParameters) -> np.ndarray:
    """`u`, converted from the colour basis that `parameters` choose back to the image's own channels."""
    return mix_channels(parameters.basis(len(u)).T, u)


def visible_image(u: np.ndarray, parameters: SolverParameters, shape: tuple[int, ...]) -> np.ndarray:
    """The solution `u` of a solve with these `parameters`, cropped to the frame's `shape` and in its own channels."""
    return to_image_channels(u[canvas.frame(shape)], parameters)
