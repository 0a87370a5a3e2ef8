"""The second method: ADMM for emission images, which are stars or fluorescence on a dark background.

It shares the loop and the schedule with the paper's algorithm, but it is not that algorithm. It has its own prior and
its own y-step, the setting `solver` has no part in it, and the paper's proof of convergence does not cover it.
It looks for a fixed point of

    min  D(Ψu)  +  Σᵢ λᵢ (uᵢ − floorᵢ)  +  ½ Σᵢ wᵢ (Δu)ᵢ²    subject to  u ≥ floor,

in which the weights λ and w are computed anew from u in each iteration. D is the data term for photon and read noise,
Ψ is the blur, and Δ is the Laplacian. The second term is an L1 prior that keeps empty places dark. The third smooths,
with  w = σ g′(s) / (s + ε)  for  s = |(u − floor, 0.7 Δu)|:  strongly where the image is faint, and hardly at a star.
ADMM splits y = (κu, Δu), so the y-step is a clamp on the first part and a scaling of the second.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deblur.model import canvas
from deblur.model.emission import PoissonGaussianTerm, ValueAndCurvature
from deblur.model.kernels import kernel_reach
from deblur.model.operators import Convolution, fast_length
from deblur.model.penalties import Penalty, Power
from deblur.solvers.admm.problem import MinusIdentity
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.admm.state import AdmmState

CURVATURE_SHARE = 0.7  # of s. Without it the foot of a star would be smoothed as the sky is, and widen it.


@dataclass(frozen=True, eq=False)
class EmissionParameters:
    kernel: np.ndarray
    sigma: float
    penalty: Penalty
    schedule: Schedule
    relaxation: float
    price: float  # of a unit of light where the variance is 1
    axis_weights: tuple[float, ...]
    gain: float
    kappa: float  # how hard the floor is held, beside the curvature. It changes the path, and not the solution.
    finishes: bool  # for planes only
    beta: float = 0.2
    periodic: bool = False
    ceiling: float = np.inf
    compiled: bool = False

    def grid(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        if self.periodic:
            return shape
        if len(shape) == 2:
            return canvas.open_grid(shape, kernel_reach(self.kernel, lost=1e-4))
        reach = kernel_reach(self.kernel, lost=1e-3)
        # Opposite faces share one margin, which no light crosses. Two would be most of a stack's work.
        return tuple(fast_length(side + max(far, min(2 * far, 8)) + 1) for side, far in zip(shape, reach, strict=True))


class EmissionFit:
    """f(u) = D(Ψu) through a second split w = Ψu, whose dual is kept as in `ImageFit`."""

    def __init__(self, data: PoissonGaussianTerm, blur: Convolution, parameters: EmissionParameters, start: np.ndarray):
        self.data, self.blur, self.parameters = data, blur, parameters
        self.operator = ValueAndCurvature(parameters.kappa, parameters.axis_weights)
        self.gram = self.operator.gram_spectrum(blur.grid, start.dtype)
        self.blurred = blur.matvec(start)
        self.w_target = self.blurred.copy()

    def value(self, u: np.ndarray) -> float:
        return self.data.value(self.blur.matvec(u))

    def x_step(self, target: np.ndarray, alpha: float) -> np.ndarray:
        """u = (α Aᵀtarget + β Ψᵀw) / (α AᵀA + β ΨᵀΨ)"""
        beta, response = self.parameters.beta, self.blur.spectrum
        dual = self.blurred - self.w_target
        w = self.data.prox(self.blurred + dual, beta)
        self.w_target = self.blurred + self.parameters.relaxation * (w - self.blurred) - dual
        spectrum = alpha * self.blur.to_spectrum(self.operator.rmatvec(target))
        spectrum += beta * response.conj() * self.blur.to_spectrum(self.w_target)
        spectrum *= 1 / (alpha * self.gram + beta * (response.real**2 + response.imag**2))
        self.blurred = self.blur.to_image(response * spectrum)
        return self.blur.to_image(spectrum)


class EmissionIteration(AdmmState):
    """`floor` is (channels, rows, columns): all the planes of a stack share it."""

    def __init__(self, fit: EmissionFit, floor: np.ndarray, start: np.ndarray):
        parameters = fit.parameters
        y = np.zeros((), start.dtype)  # The y-step does not depend on the previous y.
        super().__init__(fit.operator, MinusIdentity(), 0.0, parameters.penalty, start, y, parameters.relaxation)
        self.fit, self.floor = fit, floor if start.ndim == 3 else floor[:, None]

    def advance(self, alpha: float, penalty: Penalty) -> None:
        ax, kappa = self.fit.operator.matvec(self.x), self.fit.parameters.kappa
        dual = (self.alpha / alpha) * (ax - self.target)
        self.y = ax + dual
        self.y[0] = np.maximum(self.y[0] - self.prices() / (kappa * alpha), kappa * self.floor)
        self.y[1] *= alpha / (alpha + self.weights(ax[1], penalty))
        self.target = ax + self.relaxation * (self.y - ax) - dual
        self.previous_x, self.x = self.x, self.fit.x_step(self.target, alpha)
        self.alpha = alpha

    def prices(self) -> np.ndarray:
        """In step with what the noise can ask for."""
        return np.asarray(self.fit.parameters.price / np.sqrt(self.fit.data.variance(self.fit.blurred)))

    def weights(self, curvature: np.ndarray, penalty: Penalty) -> np.ndarray:
        assert isinstance(penalty, Power)
        s = np.hypot(np.maximum(self.x - self.floor, 0), CURVATURE_SHARE * curvature)
        return np.asarray(self.fit.parameters.sigma * penalty.slope(s) / (s + penalty.epsilon))

    def objective(self) -> float:
        """With the weights that u itself gives."""
        curvature = self.fit.operator.curvature(self.x)
        prior = self.prices() * np.maximum(self.x - self.floor, 0)
        prior += self.weights(curvature, self.penalty) * curvature**2 / 2
        return self.fit.value(self.x) + float(np.sum(prior, dtype=np.float64))
