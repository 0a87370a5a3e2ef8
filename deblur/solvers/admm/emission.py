"""Light on a background as the paper's problem: f = D(Ψ·), y = (κu, Δu), B = −I, c = 0.

The first part of y is held above the floor, and pays for its light. The second is smoothed by reweighting, with
the weight σ·g′(s) / (s + ε) for s = |(u − floor, Δu)|: strongly where there is little light, hardly at a star.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deblur.model import canvas
from deblur.model.emission import GrowingNoise, ValueAndCurvature
from deblur.model.kernels import kernel_reach
from deblur.model.operators import Convolution, fast_length
from deblur.model.penalties import Penalty, Power
from deblur.solvers.admm.iteration import Iteration, Problem
from deblur.solvers.admm.loop import Run, Watch, run
from deblur.solvers.problems.deconvolve import Recipe, convolution

CURVATURE_SHARE = 0.7  # of s. Without it the foot of a star would be smoothed as the sky is, and widen it.


@dataclass(frozen=True, eq=False, kw_only=True)
class LightRecipe(Recipe):
    price: float  # of a unit of light where the variance is 1
    axis_weights: tuple[float, ...]
    gain: float
    kappa: float  # how hard the floor is held, beside the curvature. It changes the path, and not the solution.
    finishes: bool  # for planes only

    def grid(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        if self.periodic or len(shape) == 2:
            return super().grid(shape)
        reach = kernel_reach(self.kernel, lost=1e-3)
        # Opposite faces share one margin, which no light crosses. Two would be most of a stack's work.
        return tuple(fast_length(side + max(far, min(2 * far, 8)) + 1) for side, far in zip(shape, reach, strict=True))


class LightFit:
    """f(u) = D(Ψu) through a second split w = Ψu, whose dual is kept as in `ImageFit`."""

    def __init__(self, data: GrowingNoise, blur: Convolution, recipe: LightRecipe, start: np.ndarray):
        self.data, self.blur, self.recipe = data, blur, recipe
        self.operator = ValueAndCurvature(recipe.kappa, recipe.axis_weights)
        self.gram = self.operator.gram_spectrum(blur.grid, start.dtype)
        self.blurred = blur.matvec(start)
        self.w_target = self.blurred.copy()

    def value(self, u: np.ndarray) -> float:
        return self.data.value(self.blur.matvec(u))

    def x_step(self, target: np.ndarray, alpha: float) -> np.ndarray:
        """u = (α Aᵀtarget + β Ψᵀw) / (α AᵀA + β ΨᵀΨ)"""
        beta, response = self.recipe.beta, self.blur.spectrum
        dual = self.blurred - self.w_target
        w = self.data.prox(self.blurred + dual, beta)
        self.w_target = self.blurred + self.recipe.relaxation * (w - self.blurred) - dual
        spectrum = alpha * self.blur.to_spectrum(self.operator.rmatvec(target))
        spectrum += beta * response.conj() * self.blur.to_spectrum(self.w_target)
        spectrum *= 1 / (alpha * self.gram + beta * (response.real**2 + response.imag**2))
        self.blurred = self.blur.to_image(response * spectrum)
        return self.blur.to_image(spectrum)


class LightIteration(Iteration):
    """`floor` is (channels, rows, columns): all the planes of a stack share it."""

    def __init__(self, fit: LightFit, floor: np.ndarray, start: np.ndarray):
        recipe = fit.recipe
        problem = Problem(fit, recipe.sigma, recipe.penalty, fit.operator)
        super().__init__(problem, recipe.y_step, start, np.zeros((), start.dtype), recipe.relaxation)
        self.fit, self.floor = fit, floor if start.ndim == 3 else floor[:, None]

    def advance(self, alpha: float, penalty: Penalty) -> None:
        ax, kappa = self.fit.operator.matvec(self.x), self.fit.recipe.kappa
        dual = (self.alpha / alpha) * (ax - self.target)
        self.y = ax + dual
        self.y[0] = np.maximum(self.y[0] - self.prices() / (kappa * alpha), kappa * self.floor)
        self.y[1] *= alpha / (alpha + self.weights(ax[1], penalty))
        self.target = ax + self.relaxation * (self.y - ax) - dual
        self.previous_x, self.x = self.x, self.fit.x_step(self.target, alpha)
        self.alpha = alpha

    def prices(self) -> np.ndarray:
        """In step with what the noise can ask for."""
        return np.asarray(self.fit.recipe.price / np.sqrt(self.fit.data.variance(self.fit.blurred)))

    def weights(self, curvature: np.ndarray, penalty: Penalty) -> np.ndarray:
        assert isinstance(penalty, Power)
        s = np.hypot(np.maximum(self.x - self.floor, 0), CURVATURE_SHARE * curvature)
        return np.asarray(self.problem.sigma * penalty.slope(s) / (s + penalty.epsilon))

    def objective(self) -> float:
        """With the weights that u itself gives."""
        curvature = self.fit.operator.curvature(self.x)
        prior = self.prices() * np.maximum(self.x - self.floor, 0)
        prior += self.weights(curvature, self.problem.penalty) * curvature**2 / 2
        return self.fit.value(self.x) + float(np.sum(prior, dtype=np.float64))


def light_engine(compiled: bool) -> type[LightIteration]:
    if not compiled:
        return LightIteration
    from deblur.solvers.compiled.emission import FastLightIteration

    return FastLightIteration


def solve_light(
    image: np.ndarray, floor: np.ndarray, recipe: LightRecipe, workers: int = 1, watch: Watch | None = None
) -> tuple[np.ndarray, np.ndarray, Run]:
    """u and Ψu within the frame of a (channels, *shape) image, in which NaN marks missing pixels."""
    grid, frame = recipe.grid(image.shape[1:]), canvas.frame(image.shape[1:])
    floor = canvas.with_ramp_margin(floor, grid[-2:])
    blur = convolution(recipe.compiled)(recipe.kernel, grid, image.dtype, workers)
    data = GrowingNoise(canvas.with_unseen_margin(image, grid), recipe.gain, recipe.ceiling)
    whole = _unclipped(image, recipe)
    start = _start(whole, grid)
    fit = LightFit(data, blur, recipe, start)
    for guess in (fit.blurred, fit.w_target):
        np.copyto(guess[frame], whole, where=image >= recipe.ceiling)
    # The compiled engine does not keep y, which measurements and the stopping test need.
    looked_at = bool(recipe.schedule.tolerance or (watch and watch.measure))
    state = light_engine(recipe.compiled and not looked_at)(fit, floor, start)
    del start, whole, guess, fit
    done = run(state, recipe.schedule, watch)
    u, floor = np.maximum(state.x, state.floor), state.floor  # ADMM only approaches a bound
    del state
    if recipe.finishes:
        from deblur.solvers.problems.emission.postprocess import raised_floor, refitted

        u = refitted(u, raised_floor(u, floor, data, blur, recipe.kernel), data, blur)
    return u[frame], blur.matvec(u)[frame], done


def _unclipped(image: np.ndarray, recipe: LightRecipe) -> np.ndarray:
    if recipe.ceiling == np.inf:
        return image
    from deblur.solvers.problems.emission.clipped_stars import with_peaks_restored

    return np.stack([with_peaks_restored(each, recipe.ceiling, recipe.kernel) for each in image])


def _start(image: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    from scipy import ndimage

    smooth = ndimage.uniform_filter(canvas.filled(image), (1, *[3] * len(grid)), mode="nearest")
    return np.asarray(np.maximum(canvas.with_ramp_margin(smooth, grid), 0))
