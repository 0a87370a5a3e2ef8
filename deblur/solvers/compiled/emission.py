"""The compiled iteration of the emission method, the second method, which is for stars and fluorescence.

`solvers/admm/emission.py` states the problem and is the NumPy reference. In short, ADMM splits y = Au = (κu, Δu) for
the prior, where u is the image and Δ the Laplacian, and w = Ψu for the data term, where Ψ is the blur. Neither y, w nor
their multipliers are stored: only the *targets* to which the next x-step fits κu, Δu and Ψu.

The pointwise steps run in place, in two compiled passes. Arrays are (channels, planes, rows, width). Each thread takes
a band from row `first` up to row `last`, counted through all planes. Importing this module loads Numba.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy import float32 as f32

from deblur.model.penalties import Penalty, Power
from deblur.solvers.admm.emission import LAPLACIAN_SCALE, EmissionIteration
from deblur.solvers.compiled import data_steps
from deblur.solvers.compiled.jit import compiled, helper
from deblur.solvers.compiled.prior_steps import fast_power

Array = np.ndarray
_VOLUME = "f4[:,:,:,::1]"


@helper
def _laplacian_row(u: Array, z: int, y: int, axis_weights: Array, out: Array) -> None:
    """Write row `y` of plane `z` of one channel's periodic Laplacian to `out`, with a weight for each of z, y and x."""
    planes, rows, width = u.shape
    centre, up, down = u[z, y], u[z, y - 1], u[z, (y + 1) % rows]
    before, after = u[z - 1, y], u[(z + 1) % planes, y]
    w_z, w_y, w_x = axis_weights[0], axis_weights[1], axis_weights[2]
    out[0] = centre[width - 1] + centre[1 % width]
    for x in range(width - 2):
        out[x + 1] = centre[x] + centre[x + 2]
    out[width - 1] = centre[width - 2] + centre[0]
    for x in range(width):
        twice = f32(2) * centre[x]
        out[x] = w_x * (out[x] - twice) + w_y * (up[x] + down[x] - twice) + w_z * (before[x] + after[x] - twice)


@compiled(
    f"void({', '.join([_VOLUME] * 4)}, f4[:,:,::1], f4[::1], f4, f4, f4, f4, f4, f4, f4, f4, i8, i8)", allocates=True
)
def _y_step(
    u: Array,
    blurred: Array,
    value_target: Array,
    laplacian_target: Array,
    floor: Array,
    axis_weights: Array,
    kappa: f32,
    dual_scale: f32,
    relaxation: f32,
    l1_threshold: f32,
    gain: f32,
    smoothing: f32,
    q: f32,
    epsilon: f32,
    first: int,
    last: int,
) -> None:
    """Take the dual update and the y-step, and overwrite the targets for κu and Δu.

    `dual_scale` is the previous ADMM penalty α over the present one, `l1_threshold` is the L1 prior's weight over κα,
    and `smoothing` is σq/α, the factor on the Laplacian's weight (s + ε)^(q−2).
    """
    laplacian = np.empty(u.shape[3], np.float32)
    one = f32(1)
    for c in range(len(u)):
        for row in range(first, last):
            z, y = divmod(row, u.shape[2])
            u_row, blurred_row, floor_row = u[c, z, y], blurred[c, z, y], floor[c, y]

            # The value is lowered by the L1 threshold over the local noise, and clamped at the floor.
            target = value_target[c, z, y]
            for x in range(u_row.size):
                ax = kappa * u_row[x]
                dual = dual_scale * (ax - target[x])
                lowered = ax + dual - l1_threshold / np.sqrt(one + gain * max(blurred_row[x], f32(0)))
                new = max(lowered, kappa * floor_row[x])
                target[x] = ax + relaxation * (new - ax) - dual

            # The Laplacian is scaled down, most of all where the image is faint and flat.
            _laplacian_row(u[c], z, y, axis_weights, laplacian)
            target = laplacian_target[c, z, y]
            for x in range(u_row.size):
                ax = laplacian[x]
                above_floor = max(u_row[x] - floor_row[x], f32(0))
                curvature = f32(LAPLACIAN_SCALE) * ax
                dual = dual_scale * (ax - target[x])
                s = np.sqrt(above_floor * above_floor + curvature * curvature)
                new = (ax + dual) / (one + smoothing * fast_power(s + epsilon, q - f32(2)))
                target[x] = ax + relaxation * (new - ax) - dual


@compiled(f"void({', '.join([_VOLUME] * 5)}, f4[::1], f4, f4, f4, f4, f4, f4, i8, i8)")
def _w_step_and_adjoint(
    blurred: Array,
    w_target: Array,
    observed: Array,
    value_target: Array,
    laplacian_target: Array,
    axis_weights: Array,
    kappa: f32,
    relaxation: f32,
    beta: f32,
    gain: f32,
    ceiling: f32,
    lower_bound: f32,
    first: int,
    last: int,
) -> None:
    """Update `w_target` with the prox of the Poisson–Gaussian data term, and overwrite `blurred` with Aᵀtarget.

    The prox is the larger root of  β·gain·w² + b·w − constant,  as in `PoissonGaussianTerm.prox`. Pixels that are
    missing, or saturated and exceeded, are left free. After that Ψu is not needed, so reusing its array saves memory.
    """
    one = f32(1)
    twice_leading = f32(2) * beta * gain  # twice the coefficient of w²
    for c in range(len(blurred)):
        for row in range(first, last):
            z, y = divmod(row, blurred.shape[2])
            line, target, observed_row = blurred[c, z, y], w_target[c, z, y], observed[c, z, y]
            for x in range(line.size):
                dual, f = line[x] - target[x], observed_row[x]
                v = line[x] + dual
                b, constant = one + beta * (one - gain * v), f + beta * v
                root = np.sqrt(max(b * b + f32(2) * twice_leading * constant, f32(0)))
                w = (f32(2) * constant if b > 0 else root - b) / (root + b if b > 0 else twice_leading)
                w = v if (f != f) | ((f >= ceiling) & (v > f)) else max(w, lower_bound)
                target[x] = line[x] + relaxation * (w - line[x]) - dual
            _laplacian_row(laplacian_target[c], z, y, axis_weights, line)
            value_row = value_target[c, z, y]
            for x in range(line.size):
                line[x] += kappa * value_row[x]


def _as_volume(array: Array) -> Array:
    """A view as (channels, planes, rows, width), in which a 2-D image has one plane."""
    return array.reshape(len(array), -1, *array.shape[-2:])


def _as_rows(array: Array) -> Array:
    """A view as (channels, rows of all planes, floats), in which a complex number is two floats."""
    return array.reshape(len(array), -1, array.shape[-1]).view(np.float32)


class CompiledEmissionIteration(EmissionIteration):
    """An `EmissionIteration` for float32 that uses little memory, as large stacks require.

    It frees each array before it allocates the next. It keeps neither y nor the previous x, so the residuals and
    the stopping test cannot be used with it.
    """

    def advance(self, alpha: float, penalty: Penalty) -> None:
        """Take one iteration, with the ADMM penalty `alpha` and with `penalty` as g."""
        assert isinstance(penalty, Power)
        fit = self.fit
        parameters, data, blur = fit.parameters, fit.data, fit.blur
        kappa, beta = parameters.kappa, parameters.beta
        axis_weights = np.array((0.0, *parameters.axis_weights)[-3:], np.float32)  # A plane has the weight 0 along z.
        targets = _as_volume(self.target[0]), _as_volume(self.target[1])
        floor = self.floor.reshape(len(self.x), *blur.grid[-2:])

        # The y-step. No local name may hold x or Ψu, or the `del` statements would not free them.
        step = kappa, self.alpha / alpha, self.relaxation
        l1_prior = parameters.l1_weight / (kappa * alpha), data.gain
        smoothing_prior = parameters.sigma * penalty.q / alpha, penalty.q, penalty.epsilon
        scalars = *step, *l1_prior, *smoothing_prior
        self._run_in_bands(_y_step, *map(_as_volume, (self.x, fit.blurred)), *targets, floor, axis_weights, *scalars)
        del self.x, self.previous_x

        # The w-step, after which `fit.blurred` holds Aᵀtarget.
        self._run_in_bands(
            _w_step_and_adjoint,
            *map(_as_volume, (fit.blurred, fit.w_target, data.observed)),
            *targets,
            axis_weights,
            *(kappa, self.relaxation, beta, data.gain, data.ceiling, data.lower_bound),
        )

        # The x-step. It goes channel by channel, because AᵀA is stored for one channel only.
        spectrum = blur.to_spectrum(fit.blurred)
        del fit.blurred
        w_spectrum = blur.to_spectrum(fit.w_target)
        for channel in np.arange(len(spectrum)):
            arrays = spectrum[channel, None], w_spectrum[channel, None], blur.spectrum[None], fit.gram
            self._run_in_bands(data_steps.solve_spectrum, *map(_as_rows, arrays), alpha, beta, 0.0, True)
        fit.blurred = blur.to_image(w_spectrum)
        del w_spectrum, arrays
        self.x = self.previous_x = blur.to_image(spectrum)
        self.alpha = alpha

    def _run_in_bands(self, function: Callable[..., None], *arguments: object) -> None:
        """Call `function` once in each thread, adding the first row of that thread's band and the row after it."""
        team = self.fit.blur.team
        rows = math.prod(self.fit.blur.grid[:-1])
        edges = [rows * thread // team.size for thread in range(team.size + 1)]
        team.for_each(lambda band: function(*arguments, *band), list(pairwise(edges)))
