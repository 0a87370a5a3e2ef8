"""The compiled engine: `Iteration` and `ImageFit` with their pointwise steps fused. Importing it loads Numba."""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np

from deblur.model.penalties import Penalty, Power
from deblur.parallel import Team
from deblur.solvers.admm.image_fit import ImageFit
from deblur.solvers.admm.iteration import Iteration
from deblur.solvers.compiled import data_steps, prior_steps


def _rows(array: np.ndarray, leading: int = 1) -> np.ndarray:
    """A float32 view with the planes' rows end to end."""
    return array.reshape(*array.shape[:leading], -1, array.shape[-1]).view(np.float32)


def _factors(each: np.ndarray | float, image: np.ndarray) -> np.ndarray:
    """A factor for each pixel, as rows. One row stands for all, if they are equal."""
    return _rows(each, 0) if isinstance(each, np.ndarray) else np.full((1, image.shape[-1]), each, np.float32)


class _Bands:
    """Runs a compiled function on one band of rows in each thread.

    Plain threads, unlike Numba's own, are safe beside the threads of tiles and files.
    """

    def __init__(self, grid: tuple[int, ...], channels: int, team: Team):
        edges = np.linspace(0, math.prod(grid[:-1]), team.size + 1).astype(int).tolist()
        self._bands = list(pairwise(edges))
        self._scratch = np.empty((team.size, max(prior_steps.SCRATCH_ROWS, 2 * channels), grid[-1]), np.float32)
        self._team = team

    def run(self, function: Callable[..., None], *arguments: object, scratch: bool = False) -> None:
        calls = [(*arguments, *[own] * scratch, *band) for own, band in zip(self._scratch, self._bands, strict=True)]
        self._team.each(lambda call: function(*call), calls)


class CompiledImageFit(ImageFit):
    @cached_property
    def bands(self) -> _Bands:
        return _Bands(self.blur.grid, len(self.u), self.blur.team)

    @cached_property
    def _pulled(self) -> np.ndarray:
        return np.empty_like(self.u)

    def _pull(self, target: np.ndarray) -> np.ndarray:
        arguments = _rows(target, 2), self.gradient.weights, self.blur.grid[-2], _rows(self._pulled)
        self.bands.run(prior_steps.gradient_adjoint, *arguments)
        return self._pulled

    def _w_step(self) -> None:
        self._update_split(self.blurred, self.w_target, 1.0, -math.inf)

    def _z_step(self, carry: float) -> None:
        self._update_split(self.u, self.z_target, carry, self.floor)

    def _update_split(self, now: np.ndarray, target: np.ndarray, carry: float, floor: float) -> None:
        arrays = _rows(now), _rows(target), _rows(self.data.observed), _factors(self.data.data_weights, now), self.basis
        numbers = carry, self.relaxation, self.beta, self.data.ceiling, self.data.poisson_level, floor
        self.bands.run(data_steps.update_split, *arrays, *numbers, scratch=True)

    def _divide(self, spectrum: np.ndarray, w_spectrum: np.ndarray, alpha: float) -> None:
        arrays = map(_rows, (spectrum, w_spectrum, self.blur.spectrum[None], self.gram))
        self.bands.run(data_steps.divide, *arrays, alpha, self.beta, float(self.is_bounded), self.is_split)


class CompiledIteration(Iteration):
    """For a `CompiledImageFit`, the power penalty, A = T, B = −I and c = 0."""

    def advance(self, alpha: float, penalty: Penalty) -> None:
        fit, power, r = self.problem.fit, penalty, self.r(alpha)
        assert isinstance(fit, CompiledImageFit) and isinstance(power, Power)
        arrays = _rows(self.x), _rows(self.y, 2), _rows(self.target, 2), fit.gradient.weights
        group = math.prod(fit.gradient.weights.shape[axis] for axis in self.problem.group_axes)
        counts = fit.blur.grid[-2], group, self.y_step.reweightings
        numbers = self.alpha / alpha, 1 - alpha / r, self.relaxation, self.problem.sigma / r, power.q, power.epsilon
        fit.bands.run(prior_steps.update_y, *arrays, *counts, *numbers, scratch=True)
        self.previous_x = self.x  # first, which frees the one before
        self.x = fit.x_step(self.target, alpha)
        self.alpha = alpha
