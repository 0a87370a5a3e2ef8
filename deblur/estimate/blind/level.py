"""One scale of the picture, and the two steps that alternate on it: sharp edges for a kernel, a kernel for edges."""

import numpy as np

from deblur.estimate.blind.kernel_step import best_kernel
from deblur.model import canvas
from deblur.model.operators import Convolution, Gradient, fast_length
from deblur.model.penalties import Power
from deblur.solvers.deconvolve import Recipe, deconvolve
from deblur.solvers.image_fit import ImageFit
from deblur.solvers.schedule import Schedule
from deblur.solvers.y_steps import make_y_step

_GRADIENT = Gradient(np.ones((1, 2), np.float32))
_COUNTING = Power(epsilon=1e-3, q=0.1)  # nearly counts the edges, so one steep step is cheaper than a ramp
_LEAST_EDGE = 0.25  # squared length, over σ: smaller differences are what the short solve has not yet flattened
_TEXTURE = 0.05  # the size of the differences that a cartoon leaves out


class Level:
    """A grey picture on a periodic grid. What nobody saw, in the margin or under NaN, is filled with the latest Ψu.

    That halves the cost of an open border, as each solve is then periodic least squares.
    """

    def __init__(self, grey: np.ndarray, kernel: np.ndarray, span: tuple[int, ...]):
        spans = zip(grey.shape, span, strict=True)
        grid = tuple(fast_length(side + margin + 4) for side, margin in spans)
        self._seen = ~np.isnan(canvas.with_unseen_margin(grey[None], grid))
        self._seen_differences = np.concatenate([self._seen & np.roll(self._seen, -1, axis) for axis in (1, 2)])
        self._roughness = _GRADIENT.gram_spectrum(grid)[0]
        self._f = canvas.with_ramp_margin(grey[None], grid)
        self._differences = _GRADIENT.matvec(self._f)[0]
        blur = Convolution(kernel, grid, np.float32)
        passed = np.abs(blur.spectrum) ** 2
        for _ in range(2):  # a margin that this kernel could have made
            self._fill(blur.to_image(blur.to_spectrum(self._f) * (passed / (passed + 0.05 * self._roughness))))

    def _fill(self, blurred: np.ndarray) -> np.ndarray:
        self._f = np.where(self._seen, self._f, blurred)
        return np.asarray(self._f - blurred)

    def _cartoon(self, kernel: np.ndarray, sigma: float, steps: int, growth: float) -> ImageFit:
        """As α grows the threshold for an edge falls, so the strongest edges take their places first."""
        schedule = Schedule(steps, alpha=2 * sigma, alpha_growth=growth)
        recipe = Recipe(kernel, sigma, _COUNTING, make_y_step("direct-admm"), schedule, periodic=True, compiled=True)
        return deconvolve(self._f, recipe)[0]

    def cost(self, kernel: np.ndarray, sigma: float) -> float:
        """The objective of the best cartoon. A wrong kernel pays for ringing, or for ramps."""
        fit = self._cartoon(kernel, sigma, 14, 1.8)
        residual = self._fill(fit.blur.matvec(fit.u))
        lengths = np.hypot(*_GRADIENT.matvec(fit.u)[0])[self._seen[0]]
        edges = _COUNTING.value(lengths[lengths**2 > _LEAST_EDGE * sigma])
        return float(np.sum(residual**2, dtype=np.float64) / 2 + sigma * edges.sum(dtype=np.float64))

    def improved(self, kernel: np.ndarray, sigma: float, noise: float, least_ink: float) -> np.ndarray:
        """One alternation. `sigma` is the price of an edge. Values under `least_ink` of the top count as ground."""
        fit = self._cartoon(kernel, sigma, 8, 2.5)
        u, blur = fit.u, fit.blur
        self._fill(blur.matvec(u))
        if least_ink:
            u = np.where(u > least_ink * np.quantile(u[:, ::2, ::2], 0.99), u, 0)
        differences = _GRADIENT.matvec(u)[0] * self._seen_differences
        differences *= np.sum(differences**2, axis=0) > _LEAST_EDGE * sigma
        edges = blur.to_spectrum(differences)
        misfit = blur.to_spectrum((self._differences - blur.to_image(edges * blur.spectrum)) * self._seen_differences)
        # The misfit is blurred texture, error of the edges, and noise. Dividing by its spectrum makes it white.
        weight = 1 / (np.abs(blur.spectrum) ** 2 + 0.1 + (0.03 + (noise / _TEXTURE) ** 2) * self._roughness)
        gram = weight * np.sum(edges.real**2 + edges.imag**2, axis=0)
        target = gram * blur.spectrum + weight * np.sum(edges.conj() * misfit, axis=0)
        # While edges are few, smoothing also keeps the kernel from settling on its brightest point.
        smoothing = 0.01 + 3 * sigma
        return best_kernel(blur.to_image(gram.astype(target.dtype)), blur.to_image(target), kernel, smoothing)
