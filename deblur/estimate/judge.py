"""The one judge: how well a kernel explains a picture, cell by cell, beside no blur at all.

Let the scene's differences be Gaussian, with a variance s that is free in each 2×2 block. For any guess u of the
scene, the negative log-likelihood of a pixel is then at most

    residual² / 2τ²  +  min over s of  ½ [ |Tu|² / s  +  mean over frequencies of log(1 + s |Ψ|² / (τ² |T|²)) ].

A kernel that is too wide pays for residuals and ringing. No blur at all pays the last term, for the fine detail that
it leads one to expect and that is not there. τ, the tolerance, stands for the noise and the kernel's error.
"""

from functools import cached_property

import numpy as np

from deblur.model.filters import block_means
from deblur.model.operators import Convolution, Gradient
from deblur.model.penalties import Power
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.admm.y_steps import make_y_step
from deblur.solvers.problems.deconvolve import SolverParameters
from deblur.solvers.problems.forward_models import ImageSolution, LinearForwardModel

CELL = 8  # pixels
NO_BLUR = np.ones((1, 1))
LINEAR_FORWARD_MODEL = LinearForwardModel()

_SIGMA = 0.045  # of the trial solve, in tolerances
_OUTLIER = 9.0  # squared tolerances, beyond which a residual costs only its logarithm
_SQUARES, _VARIANCES = np.geomspace(1e-3, 1e5, 64), np.geomspace(1e-3, 1e5, 48)


def tolerance_for(contrast: float, noise: float, is_developed: bool) -> float:
    """From the standard deviations of a grey picture and of its white noise. A camera's JPEG is never exact."""
    return max(0.075 * contrast, noise, 0.007 if is_developed else 1e-9)


def plane_of(shape: tuple[int, ...]) -> tuple[int, slice, slice]:
    """The index of a grey picture on its grid."""
    return 0, slice(shape[0]), slice(shape[1])


class Judge:
    """Of one grey float32 picture, in which NaN marks what is missing."""

    def __init__(self, grey: np.ndarray, tolerance: float, ceiling: float, compiled: bool = True):
        self.grey, self.tolerance, self.ceiling, self._compiled = grey, tolerance, ceiling, compiled
        self._unblurred: np.ndarray | None = None

    def gains(self, kernel: np.ndarray, forward_model: LinearForwardModel = LINEAR_FORWARD_MODEL) -> np.ndarray:
        """For each cell, how much likelier the kernel makes it than no blur does, in nats a pixel."""
        if self._unblurred is None:
            self._unblurred = self._costs(NO_BLUR, LINEAR_FORWARD_MODEL)
        return np.asarray(self._unblurred - self._costs(kernel, forward_model))

    def trial(self, kernel: np.ndarray, forward_model: LinearForwardModel = LINEAR_FORWARD_MODEL) -> ImageSolution:
        """A short convex solve, and the shorter the smaller the kernel is."""
        sigma, is_small = _SIGMA * self.tolerance, np.sum(kernel**2) > 0.1
        schedule = Schedule(5 if is_small else 9, alpha=0.03 if is_small else 0.012)
        ceiling = np.inf if forward_model is LINEAR_FORWARD_MODEL else self.ceiling
        parameters = SolverParameters(
            kernel, sigma, Power(1, 1), make_y_step("ilr-admm"), schedule, 1.7, ceiling=ceiling, compiled=self._compiled
        )
        return forward_model.solve(self.grey[None], parameters)

    @cached_property
    def detail(self) -> np.ndarray:
        """From 0 for a flat cell, which can tell nothing, towards 1."""
        squares = np.nan_to_num(block_means(_squared_steps(self.grey), CELL)) / self.tolerance**2
        return np.asarray(squares**2 / (squares**2 + 1))

    def _costs(self, kernel: np.ndarray, forward_model: LinearForwardModel) -> np.ndarray:
        solution, frame = self.trial(kernel, forward_model), plane_of(self.grey.shape)
        steps = np.log(block_means(_squared_steps(solution.u[frame]), 2) / self.tolerance**2 + 1e-9)
        misfit = _OUTLIER / 2 * np.log1p(block_means(solution.residual[frame] ** 2, 2) / (_OUTLIER * self.tolerance**2))
        costs = np.interp(steps, np.log(_SQUARES), _prices(kernel)) + misfit
        return block_means(np.where(np.isnan(block_means(self.grey, 2)), 0, costs), CELL // 2)


def _squared_steps(u: np.ndarray) -> np.ndarray:
    squares = np.zeros_like(u)
    squares[:-1] = np.diff(u, axis=0) ** 2
    squares[:, :-1] += np.diff(u, axis=1) ** 2
    return squares


def _prices(kernel: np.ndarray) -> np.ndarray:
    """The minimum over s, for each of the squared differences in `_SQUARES`."""
    grid = (48 if max(kernel.shape) < 30 else 128,) * 2
    roughness = Gradient(np.ones((1, 2), np.float32)).gram_spectrum(grid)[0] + 0.01
    passed = np.abs(Convolution(kernel, grid, np.float32).spectrum) ** 2 / roughness
    counts, edges = np.histogram(np.log(passed + 1e-9), 48)
    expected = np.log1p(np.outer(_VARIANCES, np.exp((edges[1:] + edges[:-1]) / 2))) @ counts / counts.sum()
    return np.asarray((_SQUARES[:, None] / _VARIANCES + expected).min(axis=1) / 2)
