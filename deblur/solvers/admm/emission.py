"""The second method: ADMM for emission images, which are stars or fluorescence on a dark background.

It shares the loop and the schedule with the paper's algorithm, but it is not that algorithm. It has its own prior and
its own y-step, the setting `solver` has no part in it, and the paper's proof of convergence does not cover it.
It looks for a fixed point of

    min  D(Ψu)  +  Σᵢ λᵢ (uᵢ − floorᵢ)  +  ½ Σᵢ ωᵢ (Δu)ᵢ²    subject to  u ≥ floor,

in which the weights λ and ω are computed anew from u in each iteration. D is the data term for photon and read noise,
Ψ is the blur, and Δ is the Laplacian. The second term is an L1 prior that keeps empty places dark. The third smooths,
with  ω = σ g′(s) / (s + ε)  for  s = |(u − floor, 0.7 Δu)|:  strongly where the image is faint, and hardly at a star.
ADMM splits y = (κu, Δu), so the y-step is a clamp on the first part and a scaling of the second.

The image u is the x of ADMM, so `u` and `x` name the same array. Two things are called a penalty. `penalty` in the code
is always the concave function g(s) = (s + ε)^q. The *ADMM penalties* α and β are numbers, which weigh the splits.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deblur.model import canvas
from deblur.model.emission import PoissonGaussianTerm, ValueAndLaplacian
from deblur.model.kernels import kernel_reach
from deblur.model.operators import Convolution, fast_length
from deblur.model.penalties import Penalty, Power
from deblur.solvers.admm.problem import MinusIdentity
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.admm.state import AdmmState

# The factor on Δu in s. Without that part of s, the foot of a star would be smoothed like the sky, and the star widen.
LAPLACIAN_SCALE = 0.7


@dataclass(frozen=True, eq=False)
class EmissionParameters:
    """All that an emission solve needs besides the pixels. Intensities are in units of the background's noise.

    Attributes:
        kernel: The PSF, in 2-D or 3-D, which sums to 1.
        sigma: The weight σ of the smoothing term.
        penalty: The function g, which must be a `Power`.
        schedule: The number of iterations, and the ADMM penalty α in each.
        relaxation: The over-relaxation, between 0 and 2, where 1 is none.
        l1_weight: The L1 prior's weight λ where the noise variance is 1.
        axis_weights: The factor on the Laplacian's second difference along each axis.
        gain: The growth of the noise variance per unit of intensity.
        kappa: The scale κ of u beside Δu in the split, which sets how firmly each iteration enforces the floor.
            It changes the iterates, but not the solution.
        postprocess: Whether to fill the dark rings around stars and restore their flux afterwards. It is for 2-D only.
        beta: The ADMM penalty β on the data term's split, which is described in `EmissionFit`.
        periodic: Whether the image wraps around. Otherwise it gets an unseen margin.
        ceiling: The saturation level.
        compiled: Whether to use the compiled engine, which needs float32.
    """

    kernel: np.ndarray
    sigma: float
    penalty: Penalty
    schedule: Schedule
    relaxation: float
    l1_weight: float
    axis_weights: tuple[float, ...]
    gain: float
    kappa: float
    postprocess: bool
    beta: float = 0.2
    periodic: bool = False
    ceiling: float = np.inf
    compiled: bool = False

    def grid(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of the FFT grid for a frame of this `shape`: the frame plus its unseen margin, if it has one."""
        if self.periodic:
            return shape
        if len(shape) == 2:  # `lost` is the share of the PSF's mass that may reach beyond the margin.
            return canvas.open_grid(shape, kernel_reach(self.kernel, lost=1e-4))
        # A margin for each face would be most of a stack's work. So opposite faces share one, which is wide enough
        # that the blur does not reach across it.
        reaches = kernel_reach(self.kernel, lost=1e-3)
        margins = [max(reach, min(2 * reach, 8)) + 1 for reach in reaches]
        return tuple(fast_length(side + margin) for side, margin in zip(shape, margins, strict=True))


class EmissionFit:
    """The data term D(Ψu), and the x-step that minimises it.

    D is not quadratic, so a second ADMM split takes Ψu as a variable of its own, on which D acts pixel by pixel.
    That variable is w. Its multiplier is stored through `w_target`, the point to which the latest x-step fitted Ψu,
    and equals β(Ψu − w_target). `blurred` holds the latest Ψu.

    Args:
        data: D, on the whole grid.
        blur: Ψ.
        parameters: The method's constants.
        start: The first guess of u, as (channels, *grid).
    """

    def __init__(self, data: PoissonGaussianTerm, blur: Convolution, parameters: EmissionParameters, start: np.ndarray):
        self.data, self.blur, self.parameters = data, blur, parameters
        self.operator = ValueAndLaplacian(parameters.kappa, parameters.axis_weights)
        self.gram = self.operator.gram_spectrum(blur.grid, start.dtype)
        self.blurred = blur.matvec(start)
        self.w_target = self.blurred.copy()

    def value(self, u: np.ndarray) -> float:
        """The number D(Ψu) for the image `u`."""
        return self.data.value(self.blur.matvec(u))

    def x_step(self, target: np.ndarray, alpha: float) -> np.ndarray:
        """Update w with the prox of D, and then solve for u by a division in the Fourier domain.

        Args:
            target: What Au = (κu, Δu) is fitted to, as (2, channels, *grid).
            alpha: The ADMM penalty α on that fit.

        Returns:
            u = (α Aᵀtarget + β Ψᵀw_target) / (α AᵀA + β ΨᵀΨ).
        """
        beta, otf = self.parameters.beta, self.blur.spectrum
        dual = self.blurred - self.w_target
        w = self.data.prox(self.blurred + dual, beta)
        self.w_target = self.blurred + self.parameters.relaxation * (w - self.blurred) - dual

        spectrum = alpha * self.blur.to_spectrum(self.operator.rmatvec(target))
        spectrum += beta * otf.conj() * self.blur.to_spectrum(self.w_target)
        spectrum *= 1 / (alpha * self.gram + beta * (otf.real**2 + otf.imag**2))
        self.blurred = self.blur.to_image(otf * spectrum)
        return self.blur.to_image(spectrum)


class EmissionIteration(AdmmState):
    """The variables of the emission method, and its iteration. The image u is the x of ADMM.

    Args:
        fit: The data term, which also holds the parameters.
        floor: The lower bound on u, as (channels, rows, columns). All the planes of a stack share it.
        start: The first guess of u, as (channels, *grid).
    """

    def __init__(self, fit: EmissionFit, floor: np.ndarray, start: np.ndarray):
        parameters = fit.parameters
        y = np.zeros((), start.dtype)  # The y-step does not depend on the previous y.
        super().__init__(fit.operator, MinusIdentity(), 0.0, parameters.penalty, start, y, parameters.relaxation)
        self.fit = fit
        self.floor = floor if start.ndim == 3 else floor[:, None]

    def advance(self, alpha: float, penalty: Penalty) -> None:
        """Take one iteration: the y-step, and then the x-step.

        The multiplier p is not stored. `self.target` is the point to which the last x-step fitted Ax = (κu, Δu), and
        p = α(Ax − target) with that step's α, which is `self.alpha`. Dividing p by the new α gives `dual`, the scaled
        multiplier. Storing the new target and α therefore updates p too.

        Args:
            alpha: The ADMM penalty α for this iteration.
            penalty: The concave function g for this iteration, which must be a `Power`.
        """
        kappa = self.fit.parameters.kappa
        ax = self.fit.operator.matvec(self.x)
        dual = (self.alpha / alpha) * (ax - self.target)

        # The y-step takes the prox of the L1 prior with the floor, and that of the quadratic smoothing term.
        self.y = ax + dual
        self.y[0] = np.maximum(self.y[0] - self._l1_weights() / (kappa * alpha), kappa * self.floor)
        self.y[1] *= alpha / (alpha + self._smoothing_weights(ax[1], penalty))

        self.target = ax + self.relaxation * (self.y - ax) - dual
        self.previous_x, self.x = self.x, self.fit.x_step(self.target, alpha)
        self.alpha = alpha

    def _l1_weights(self) -> np.ndarray:
        """λ at each pixel. It falls as 1/√variance, as the noise in the data term's gradient does."""
        return np.asarray(self.fit.parameters.l1_weight / np.sqrt(self.fit.data.variance(self.fit.blurred)))

    def _smoothing_weights(self, laplacian: np.ndarray, penalty: Penalty) -> np.ndarray:
        """The weight ω = σ g′(s) / (s + ε) on each pixel's squared Laplacian. It is large where u is faint and flat."""
        assert isinstance(penalty, Power)
        s = np.hypot(np.maximum(self.x - self.floor, 0), LAPLACIAN_SCALE * laplacian)
        return np.asarray(self.fit.parameters.sigma * penalty.slope(s) / (s + penalty.epsilon))

    def objective(self) -> float:
        """The module's objective, for the run's history. The weights are computed from the present u."""
        laplacian = self.fit.operator.laplacian(self.x)
        prior = self._l1_weights() * np.maximum(self.x - self.floor, 0)
        prior += self._smoothing_weights(laplacian, self.penalty) * laplacian**2 / 2
        return self.fit.value(self.x) + float(np.sum(prior, dtype=np.float64))
