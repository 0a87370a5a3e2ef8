"""One scale of the picture: sharp edges for a kernel, and what those edges then ask of the kernel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from deblur.estimate.blind.grey_image import Grey
from deblur.model import canvas
from deblur.model.operators import Gradient, fast_length, frequencies
from deblur.model.penalties import Power
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.admm.y_steps import make_y_step
from deblur.solvers.problems.deconvolve import SolverParameters, convolution, deconvolve

_GRADIENT = Gradient(np.ones((1, 2), np.float32))
_COUNTING = Power(epsilon=1e-3, q=0.1)  # nearly counts the edges, so one steep step is cheaper than a ramp
_LEAST_EDGE = 0.25  # squared length, over σ: smaller differences are what the short solve has not yet flattened
_TEXTURE = 0.05  # the size of the differences that a cartoon leaves out
_DIRECTIONS = 48
_DARK_PATCH = 9  # pixels


@dataclass(frozen=True)
class ScenePrior:
    """What a proposal assumes of the sharp scene, besides that its edges are few."""

    least_ink: float = 0.0  # values under this share of the top are ground
    darkest: float = 0.0  # the pull of each patch's darkest pixel towards black (Wen et al. 2021)
    even_spectrum: float = 0.0  # the weight of "its spectrum is smooth", which lets faint trails show


class Level:
    """A grey picture on a periodic grid. What nobody saw, in the margin or under holes, is filled with the latest Ψu.

    That halves the cost of an open border, as each solve is then periodic least squares.
    """

    def __init__(
        self, grey: Grey, kernel: np.ndarray, noise: float, compiled: bool, scene_prior: ScenePrior = ScenePrior()
    ):
        spans = zip(grey.values.shape, kernel.shape, strict=True)
        self._grid = grid = tuple(fast_length(side + margin + 4) for side, margin in spans)
        self._belief, self._span = scene_prior, kernel.shape
        self._compiled = compiled
        self._seen = np.zeros((1, *grid), bool)
        self._seen[canvas.frame(grey.values.shape)] = grey.seen
        self._inside = np.zeros(grid, bool)
        self._inside[: grey.values.shape[0] - 1, : grey.values.shape[1] - 1] = True
        self._seen_differences = np.concatenate([self._seen & np.roll(self._seen, -1, axis) for axis in (1, 2)])
        self._roughness = _GRADIENT.gram_spectrum(grid)[0]
        self._misfit_floor = 0.05 + (0.02 + (noise / _TEXTURE) ** 2) * self._roughness
        self._f = canvas.with_ramp_margin(grey.values[None], grid)
        self._differences = _GRADIENT.matvec(self._f)[0] * self._seen_differences
        down, across = frequencies(grid)
        self._directions = (np.rint(np.arctan2(down, across) * _DIRECTIONS / np.pi).astype(np.intp)) % _DIRECTIONS
        self._rings = (np.hypot(down, across) * 40).astype(np.intp)
        self._pull: np.ndarray | float = 0.0
        blur = convolution(compiled)(kernel, grid, np.float32)
        passed = np.abs(blur.spectrum) ** 2
        for _ in range(2):  # a margin that this kernel could have made
            self._fill(blur.to_image(blur.to_spectrum(self._f) * (passed / (passed + 0.05 * self._roughness))))

    def _fill(self, blurred: np.ndarray) -> None:
        self._f = np.where(self._seen, self._f, blurred)

    def equations(self, kernel: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
        """The correlation and the target for `best_kernel`. `sigma` is the price of an edge."""
        # As α grows the threshold for an edge falls, so the strongest edges take their places first.
        schedule = Schedule(8, alpha=2 * sigma, alpha_growth=2.5)
        parameters = SolverParameters(
            kernel, sigma, _COUNTING, make_y_step("direct-admm"), schedule, periodic=True, compiled=self._compiled
        )
        fit = deconvolve(self._f - self._pull, parameters)[0]
        u, blur, scene_prior = fit.u, fit.blur, self._belief
        self._fill(blur.matvec(u))
        if scene_prior.darkest:
            is_darkest = u == ndimage.minimum_filter(u, (1, _DARK_PATCH, _DARK_PATCH))
            self._pull = scene_prior.darkest * blur.matvec(is_darkest * (u - u.min()))
        if scene_prior.least_ink:
            u = np.where(u > scene_prior.least_ink * np.quantile(u[:, ::2, ::2], 0.99), u, 0)
        differences = _GRADIENT.matvec(u)[0] * self._inside  # edges in a hole, too, spread their blur outside it
        differences *= (np.sum(differences**2, axis=0) > _LEAST_EDGE * sigma) * self._say
        edges = blur.to_spectrum(differences)
        misfit = (self._differences * self._say - blur.to_image(edges * blur.spectrum)) * self._seen_differences
        # The misfit is blurred texture, error of the edges, and noise. Dividing by its spectrum makes it white.
        passed = blur.spectrum.real**2 + blur.spectrum.imag**2
        weight, power = 1 / (passed + self._misfit_floor), np.sum(edges.real**2 + edges.imag**2, axis=0)
        misfit = blur.to_spectrum(misfit)
        weight /= self._spokes(weight * np.sum(misfit.real**2 + misfit.imag**2, axis=0))
        gram = weight * power
        target = gram * blur.spectrum + weight * np.sum(edges.conj() * misfit, axis=0)
        if scene_prior.even_spectrum:
            shown, factor = self._unexplained_ripples(passed)
            extra = scene_prior.even_spectrum * np.median(power) * weight * shown
            gram, target = gram + extra, target + extra * factor * blur.spectrum
        return blur.to_image(gram.astype(target.dtype)), blur.to_image(target)

    def _spokes(self, power: np.ndarray) -> np.ndarray:
        """How loud each frequency's direction is. A long edge that the cartoon broke up would be mended by a streak."""
        rings, directions = self._rings.ravel(), self._directions.ravel()
        say = np.sqrt(np.bincount(rings, power.ravel()) / np.bincount(rings).clip(1) + 1e-20)[rings]
        loudness = np.bincount(directions, power.ravel() / say) / np.bincount(directions, say).clip(1e-20)
        return np.asarray(np.maximum(loudness, 0.7).astype(np.float32)[self._directions] ** 1.3)

    @cached_property
    def _say(self) -> np.ndarray:
        """Edges that all run one way tell nothing along themselves, and would draw streaks in the kernel."""
        rows, columns = self._differences[:, ::2, ::2]
        side = max(self._span) + 1
        yy, xx, xy = ndimage.uniform_filter(np.stack([rows**2, columns**2, rows * columns]), (1, side, side))
        roundness = (4 * (xx * yy - xy**2) / ((xx + yy) ** 2 + 1e-12)).clip(0, 1)
        return np.asarray(np.sqrt(0.1 + roundness).repeat(2, 0).repeat(2, 1)[: self._grid[0], : self._grid[1]])

    def _smoothed(self, power: np.ndarray, lags: tuple[float, ...]) -> np.ndarray:
        spans = zip(self._grid, lags, strict=True)
        down, across = (np.exp(-((fft.fftfreq(side, 1 / side) / lag) ** 2)).astype(np.float32) for side, lag in spans)
        return np.asarray(fft.rfft2(fft.irfft2(power, self._grid) * np.outer(down, across)).real)

    @cached_property
    def _power(self) -> np.ndarray:
        """Of the differences, with their contrast evened out so that no one edge draws the spectrum."""
        local = ndimage.uniform_filter(np.sum(self._differences**2, axis=0), max(15, *self._span)).clip(0)
        evened = self._differences / np.sqrt(local + 0.1 * local.mean() + 1e-12)
        return self._smoothed(np.sum(np.abs(fft.rfft2(evened)) ** 2, axis=0), self._span).clip(1e-6)

    def _unexplained_ripples(self, passed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each frequency is signal, and the factor on Ψ that would leave the scene's spectrum smooth."""
        expected = self._smoothed(passed, self._span).clip(0) + 0.003 * self._roughness + 1e-4
        excess = np.log(self._power / expected)
        return (passed / expected).clip(0, 1), np.exp((excess - self._smoothed(excess, (1.5, 1.5))).clip(-2, 2) / 2)
