"""`EmissionIteration` with its pointwise steps fused and in place. Importing it loads Numba.

Arrays are (channels, planes, rows, width), and a band is a run of the rows of all planes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy import float32 as f32

from deblur.model.penalties import Penalty, Power
from deblur.solvers.admm.emission import CURVATURE_SHARE, EmissionIteration
from deblur.solvers.compiled import data_steps
from deblur.solvers.compiled.jit import compiled, helper
from deblur.solvers.compiled.prior_steps import _power

Array = np.ndarray
_VOLUME = "f4[:,:,:,::1]"


@helper
def _curvature(u: Array, z: int, y: int, weights: Array, out: Array) -> None:
    planes, rows, width = u.shape
    here, up, down = u[z, y], u[z, y - 1], u[z, (y + 1) % rows]
    before, after = u[z - 1, y], u[(z + 1) % planes, y]
    of_z, of_y, of_x = weights[0], weights[1], weights[2]
    out[0] = here[width - 1] + here[1 % width]
    for x in range(width - 2):
        out[x + 1] = here[x] + here[x + 2]
    out[width - 1] = here[width - 2] + here[0]
    for x in range(width):
        twice = f32(2) * here[x]
        out[x] = of_x * (out[x] - twice) + of_y * (up[x] + down[x] - twice) + of_z * (before[x] + after[x] - twice)


@compiled(f"void({', '.join([_VOLUME] * 4)}, f4[:,:,::1], f4[::1], f4, f4, f4, f4, f4, f4, f4, f4, i8, i8)")
def _y_step(
    u: Array,
    blurred: Array,
    value_target: Array,
    curvature_target: Array,
    floor: Array,
    weights: Array,
    kappa: f32,
    carry: f32,
    relaxation: f32,
    price: f32,
    gain: f32,
    weight: f32,
    q: f32,
    epsilon: f32,
    first: int,
    last: int,
) -> None:
    """carry = previous α / α, price is over κα, and weight = σq/α."""
    curvature, one = np.empty(u.shape[3], np.float32), f32(1)
    for c in range(len(u)):
        for row in range(first, last):
            z, y = divmod(row, u.shape[2])
            here, light, least, target = u[c, z, y], blurred[c, z, y], floor[c, y], value_target[c, z, y]
            for x in range(here.size):
                ax = kappa * here[x]
                dual = carry * (ax - target[x])
                new = max(ax + dual - price / np.sqrt(one + gain * max(light[x], f32(0))), kappa * least[x])
                target[x] = ax + relaxation * (new - ax) - dual
            _curvature(u[c], z, y, weights, curvature)
            target = curvature_target[c, z, y]
            for x in range(here.size):
                ax = curvature[x]
                above, bend = max(here[x] - least[x], f32(0)), f32(CURVATURE_SHARE) * ax
                dual = carry * (ax - target[x])
                s = np.sqrt(above * above + bend * bend)
                new = (ax + dual) / (one + weight * _power(s + epsilon, q - f32(2)))
                target[x] = ax + relaxation * (new - ax) - dual


@compiled(f"void({', '.join([_VOLUME] * 5)}, f4[::1], f4, f4, f4, f4, f4, f4, i8, i8)")
def _w_step_and_pull(
    blurred: Array,
    w_target: Array,
    observed: Array,
    value_target: Array,
    curvature_target: Array,
    weights: Array,
    kappa: f32,
    relaxation: f32,
    beta: f32,
    gain: f32,
    ceiling: f32,
    darkest: f32,
    first: int,
    last: int,
) -> None:
    """`blurred` has then served, and takes Aᵀtarget."""
    one, twice_leading = f32(1), f32(2) * beta * gain
    for c in range(len(blurred)):
        for row in range(first, last):
            z, y = divmod(row, blurred.shape[2])
            here, target, seen = blurred[c, z, y], w_target[c, z, y], observed[c, z, y]
            for x in range(here.size):
                dual, f = here[x] - target[x], seen[x]
                v = here[x] + dual
                b, constant = one + beta * (one - gain * v), f + beta * v
                root = np.sqrt(max(b * b + f32(2) * twice_leading * constant, f32(0)))
                w = (f32(2) * constant if b > 0 else root - b) / (root + b if b > 0 else twice_leading)
                w = v if (f != f) | ((f >= ceiling) & (v > f)) else max(w, darkest)
                target[x] = here[x] + relaxation * (w - here[x]) - dual
            _curvature(curvature_target[c], z, y, weights, here)
            value = value_target[c, z, y]
            for x in range(here.size):
                here[x] += kappa * value[x]


def _volume(array: Array) -> Array:
    return array.reshape(len(array), -1, *array.shape[-2:])


def _rows(array: Array) -> Array:
    return array.reshape(len(array), -1, array.shape[-1]).view(np.float32)


class CompiledEmissionIteration(EmissionIteration):
    """It keeps neither y nor the previous x, and lets go of each array before it makes the next."""

    def advance(self, alpha: float, penalty: Penalty) -> None:
        assert isinstance(penalty, Power)
        fit, parameters, data, blur = self.fit, self.fit.parameters, self.fit.data, self.fit.blur
        weights = np.array((0.0, *parameters.axis_weights)[-3:], np.float32)
        targets = _volume(self.target[0]), _volume(self.target[1])
        floor = self.floor.reshape(len(self.x), *blur.grid[-2:])
        steps = (
            parameters.kappa,
            self.alpha / alpha,
            self.relaxation,
            parameters.price / (parameters.kappa * alpha),
            data.gain,
        )
        prior = parameters.sigma * penalty.q / alpha, penalty.q, penalty.epsilon
        self._in_bands(_y_step, _volume(self.x), _volume(fit.blurred), *targets, floor, weights, *steps, *prior)
        del self.x, self.previous_x
        numbers = parameters.kappa, self.relaxation, parameters.beta, data.gain, data.ceiling, data.darkest
        self._in_bands(
            _w_step_and_pull, *map(_volume, (fit.blurred, fit.w_target, data.observed)), *targets, weights, *numbers
        )
        spectrum = blur.to_spectrum(fit.blurred)
        del fit.blurred
        w_spectrum = blur.to_spectrum(fit.w_target)
        for own in np.arange(len(spectrum)):  # the channels share one AᵀA
            arrays = spectrum[own, None], w_spectrum[own, None], blur.spectrum[None], fit.gram
            self._in_bands(data_steps.divide, *map(_rows, arrays), alpha, parameters.beta, 0.0, True)
        fit.blurred = blur.to_image(w_spectrum)
        del w_spectrum, arrays
        self.x = self.previous_x = blur.to_image(spectrum)
        self.alpha = alpha

    def _in_bands(self, function: Callable[..., None], *arguments: object) -> None:
        team, rows = self.fit.blur.team, math.prod(self.fit.blur.grid[:-1])
        edges = [rows * member // team.size for member in range(team.size + 1)]
        team.each(lambda band: function(*arguments, *band), list(pairwise(edges)))
