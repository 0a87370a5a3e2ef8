"""The compiled versions of `Iteration` and `ImageFit`, which deblur with the power penalty on the gradient.

They keep the algorithm of their base classes, and replace each chain of pointwise NumPy operations by one compiled
pass over the image. Each thread takes one band of rows. Importing this module loads Numba.

u is the image and Ψ the blur. A *target* is the point to which the x-step fits Tu, Ψu or u, and is stored in place of
ADMM's multiplier. `ImageFit.x_step` calls the private steps that are overridden here.
"""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np

from deblur.model.penalties import Penalty, Power
from deblur.parallel import ThreadTeam
from deblur.solvers.admm.image_fit import ImageFit
from deblur.solvers.admm.iteration import Iteration
from deblur.solvers.compiled import data_steps, prior_steps
from deblur.solvers.compiled.column_solve import solve_columns
from deblur.solvers.compiled.convolution import CompiledConvolution
from deblur.solvers.compiled.prox_threshold import prox_threshold
from deblur.solvers.compiled.simd import aligned_zeros

_NO_ROWS = np.empty((0, 0, 0), np.float32)


def _as_rows(array: np.ndarray, leading: int = 1) -> np.ndarray:
    """A view that keeps the `leading` axes and lists the rows of all planes, so that 2-D and 3-D share their code.

    A complex number appears as two floats.
    """
    rows = array if array.ndim == leading + 2 else array.reshape(*array.shape[:leading], -1, array.shape[-1])
    return rows if rows.dtype == np.float32 else rows.view(np.float32)


def _weight_rows(weights: np.ndarray | float, image: np.ndarray) -> np.ndarray:
    """The data weights as (rows, width). A single number becomes one row, which serves all rows of `image`."""
    if isinstance(weights, np.ndarray):
        return _as_rows(weights, 0)
    return np.full((1, image.shape[-1]), weights, np.float32)


class _Bands:
    """Cuts the grid into one band of rows for each thread, and runs compiled functions on them.

    It uses Python's threads. Unlike Numba's own, they are safe beside the threads that work on tiles and files.
    """

    def __init__(self, grid: tuple[int, ...], channels: int, team: ThreadTeam):
        edges = [index * math.prod(grid[:-1]) // team.size for index in range(team.size + 1)]
        self._bands = list(pairwise(edges))
        width = -(-grid[-1] // prior_steps.VECTOR_RUN) * prior_steps.VECTOR_RUN
        self._scratch = aligned_zeros(team.size, max(prior_steps.SCRATCH_ROWS, 2 * channels), width)
        self._team = team

    def run(self, function: Callable[..., None], *arguments: object, scratch: bool = False) -> None:
        """Call `function` on all bands in parallel.

        Args:
            function: Its last two parameters are the band's first row and the row after its last.
            *arguments: The leading arguments, which are the same for all bands.
            scratch: Whether to pass the thread's scratch rows after `arguments`.
        """
        if self._team.size == 1:  # A blind estimate makes so many small solves that each call on the way counts.
            function(*arguments, *self._scratch[: int(scratch)], *self._bands[0])
            return
        calls = [
            (*arguments, rows, *band) if scratch else (*arguments, *band)
            for rows, band in zip(self._scratch, self._bands, strict=True)
        ]
        self._team.for_each(lambda call: function(*call), calls)


class CompiledImageFit(ImageFit):
    """An `ImageFit` for float32, in which each pointwise part of the x-step is one compiled pass."""

    @cached_property
    def bands(self) -> _Bands:
        """The division of the grid's rows among the threads."""
        return _Bands(self.blur.grid, len(self.u), self.blur.team)

    def _solve_channels(self, channels: slice, target: np.ndarray, alpha: float) -> None:
        """Write these `channels` of `u` and of `blurred`. In 2-D, the division is fused with the columns' FFTs."""
        blur = self.blur
        if not isinstance(blur, CompiledConvolution) or len(blur.plans) != 2 or self.coloured_noise is not None:
            super()._solve_channels(channels, target, alpha)
            return
        u, otf = self._prior_side(channels, target), self._otf.view(np.float32)
        spectra = np.empty((1 + self.is_split, len(u), *otf.shape), np.float32)
        blur.transform_rows(u, spectra[0], forward=True)
        if self.is_split:
            blur.transform_rows(self.w_target[channels], spectra[1], forward=True)
        w_spectra = spectra[1] if self.is_split else self.observed_spectrum[channels].view(np.float32)
        arguments = otf, self.gram[channels], alpha, self.beta, float(self.is_bounded), self.is_split
        blur.run_in_threads(solve_columns, spectra[0], w_spectra, *arguments, *blur.plans[0])
        if self.is_split:
            blur.transform_rows(self.blurred[channels], w_spectra, forward=False)
        blur.transform_rows(u, spectra[0], forward=False)

    def _prior_side(self, channels: slice, target: np.ndarray) -> np.ndarray:
        """These `channels` of Tᵀtarget + z_target. They are kept in `u`, until the inverse FFT overwrites that."""
        out, weights = self.u[channels], self.gradient.weights[channels]
        z_target = _as_rows(self.z_target[channels]) if self.is_bounded else _NO_ROWS
        arguments = _as_rows(target[channels], 2), weights, self.blur.grid[-2], z_target, _as_rows(out)
        self.bands.run(data_steps.gradient_adjoint, *arguments)
        return out

    def _w_step(self) -> None:
        """Update `w_target` with the data term's prox, for the split w = Ψu."""
        self._update_split(self.blurred, self.w_target, 1.0, -math.inf)

    def _z_step(self, dual_scale: float) -> None:
        """Update `z_target` with the projection onto z ≥ floor, for the split z = u."""
        self._update_split(self.u, self.z_target, dual_scale, self.floor)

    def _update_split(self, current: np.ndarray, target: np.ndarray, dual_scale: float, floor: float) -> None:
        """Run the pass that the w-step and the z-step share. A finite `floor` selects the z-step."""
        data = self.data
        images = _as_rows(current), _as_rows(target), _as_rows(data.observed), _weight_rows(data.data_weights, current)
        scalars = dual_scale, self.relaxation, self.beta, data.ceiling, data.poisson_level, floor
        self.bands.run(data_steps.update_split, *images, self.basis, *scalars, scratch=True)

    def _solve_spectrum(self, spectrum: np.ndarray, w_spectrum: np.ndarray, gram: np.ndarray, alpha: float) -> None:
        """Divide in place, so that `spectrum` becomes that of u and, with the split, `w_spectrum` that of Ψu."""
        arrays = map(_as_rows, (spectrum, w_spectrum, self._otf[None], gram))
        self.bands.run(data_steps.solve_spectrum, *arrays, alpha, self.beta, float(self.is_bounded), self.is_split)


class CompiledIteration(Iteration):
    """An `Iteration` for a `CompiledImageFit` and the power penalty, with the gradient as A, B = −I and c = 0."""

    def advance(self, alpha: float, penalty: Penalty) -> None:
        """Take one iteration, with the ADMM penalty `alpha` and with `penalty` as g. It updates y in place."""
        fit, r = self.problem.fit, self.r(alpha)
        assert isinstance(fit, CompiledImageFit) and isinstance(penalty, Power)
        arrays = _as_rows(self.x), _as_rows(self.y, 2), _as_rows(self.target, 2), fit.gradient.weights
        group_size = math.prod(fit.gradient.weights.shape[axis] for axis in self.problem.group_axes)
        counts = fit.blur.grid[-2], group_size, self.y_step.reweightings
        step = self.alpha / alpha, 1 - alpha / r, self.relaxation
        prior = self.problem.sigma / r, penalty.q, penalty.epsilon
        threshold = (0.0, 0.0, 0) if self.y_step.reweightings else prox_threshold(*prior)
        fit.bands.run(prior_steps.update_y, *arrays, *counts, *step, *prior, *threshold, scratch=True)
        self.previous_x = self.x  # This frees the older x before the x-step allocates a new one.
        self.x = fit.x_step(self.target, alpha)
        self.alpha = alpha
