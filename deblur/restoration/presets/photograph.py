"""The preset for photographs, which is also the base class of all presets.

A preset supplies defaults for the objective ½‖f − Ψu‖² + σ Σᵢ (|Tu|ᵢ + ε)^q and for the ADMM schedule that solves it.
Here f is the blurred image, Ψ is the blur, T takes the differences between neighbouring pixels, and α is the ADMM
penalty. A photograph's texture and shading are kept best by convex total variation (TV, q = 1), a few iterations, and a
refinement afterwards, which brings back the texture that TV flattened.
"""

import math
from dataclasses import replace

from deblur.estimate import regularisation
from deblur.model.kernels import kernel_reach
from deblur.restoration.noise import NoiseModel
from deblur.restoration.presets.choices import Prior, ScheduleStart, ScheduleSteps, SolverChoices, or_default
from deblur.restoration.tiling.task import TileSolver

# This is the usual number of iterations. More make a photograph flatter, and no better.
ITERATIONS = 10
# A kernel is narrow if its reach (the half-width that holds all but 0.02 of its mass) is at most this many pixels.
_NARROW_REACH = 8
# Colour differences are weighted by this factor, because colour varies about a third as much as brightness.
_CHROMA_WEIGHT = 3.0
# σ is multiplied by this for RGB, because the length of a colour gradient includes the colour differences too.
_COLOUR_SIGMA_FACTOR = 0.65
# σ is multiplied by this for a plane of photon counts, whose refinement has a second pass against the noise.
_PHOTON_SIGMA_FACTOR = 0.75
_MAX_BOUNDED_ALPHA = 1.0
# Photon counts are sparse if their contrast is this many times their mean, which no photograph's is.
_SPARSE_CONTRAST = 40


class Photograph:
    """The defaults for one channel of a photograph. Other presets override the methods in which they differ.

    The channel gets the first preset that `applies`, and its other methods give the settings that the user left out.

    Attributes:
        noise: The channel's noise model.
        requested: The user's settings for the channel, in which None means automatic.
        statistics: Measurements of the channel, such as its contrast and its typical gradient.
        compiled: Whether a trial solve may use the compiled engine.
    """

    def __init__(self, noise: NoiseModel, compiled: bool):
        self.noise = noise
        self.requested = noise.requested
        self.statistics = noise.statistics
        self.compiled = compiled

    def applies(self) -> bool:
        """Return whether this preset suits the channel. It is the fallback, so it always does."""
        return True

    def unweighted_prior(self, q: float, epsilon: float, chroma_weight: float) -> Prior:
        """Build a prior with σ = 1 from the user's settings, and from these defaults where the user gave none.

        Args:
            q: The default exponent.
            epsilon: The default ε of the power and logistic penalties, as a fraction of full scale.
            chroma_weight: The default weight of colour differences against brightness.

        Returns:
            The prior, whose σ the caller still has to set.
        """
        requested = self.requested
        if requested.penalty not in ("power", "logistic"):
            # The other penalties are flat beyond ε, so their ε has to be comparable to the edges.
            epsilon = 0.3 * self.statistics.contrast
        return Prior(
            sigma=1.0,
            penalty=requested.penalty,
            q=or_default(requested.q, q),
            epsilon=or_default(requested.epsilon, epsilon),
            chroma_weight=or_default(requested.chroma_weight, chroma_weight),
        )

    def default_epsilon(self) -> float:
        """Return the default ε, as a fraction of full scale."""
        return 0.03 * self.statistics.contrast

    def prior(self) -> Prior:
        """Return the prior: convex TV unless the user chose another, with σ from the noise and the image's gradient.

        For any penalty, σ is such that a typical difference is penalised as steeply as under the best convex TV.
        """
        prior = self.unweighted_prior(1.0, self.default_epsilon(), _CHROMA_WEIGHT)
        tv_weight = regularisation.photo_weight(self.statistics, self.noise.std)
        sigma = tv_weight / regularisation.typical_slope(prior.penalty_function, self.statistics)
        if self.statistics.channels == 3 and self.requested.tv == "isotropic":
            sigma *= _COLOUR_SIGMA_FACTOR
        if self.noise.counts_photons and self.statistics.kernel.ndim == 2:
            sigma *= _PHOTON_SIGMA_FACTOR
        return replace(prior, sigma=self.requested.strength * sigma)

    def quadratic_weight(self, prior: Prior) -> float:
        """Return the weight of the quadratic prior that has the same slope as `prior` at a typical difference.

        It is a good value for α, and it also regularises the refinement's inverse filter.
        """
        tv_weight = prior.sigma * regularisation.typical_slope(prior.penalty_function, self.statistics)
        return regularisation.quadratic_weight(tv_weight, self.statistics)

    def schedule_start(self, prior: Prior) -> ScheduleStart:
        """Return the default first α and first ε for a solve with `prior`."""
        if prior.is_convex:
            alpha = self.quadratic_weight(prior) / (2 if self._uses_short_schedule(prior) else 1)
            # The bound u ≥ floor has the same penalty. Far above the data's weight, that would hold u where it started.
            is_bounded = self.noise.levels.floor > -math.inf and not self.requested.states_objective
            return ScheduleStart(min(alpha, _MAX_BOUNDED_ALPHA) if is_bounded else alpha, epsilon_start=0.0)
        # A photograph looks best near the convex solution, and a large, growing α settles in a minimum close to it.
        return ScheduleStart(2 * self.quadratic_weight(prior), epsilon_start=0.1 * self.statistics.gradient)

    def schedule_steps(self, prior: Prior) -> ScheduleSteps:
        """Return the default number of iterations and growth of α for a solve with `prior`.

        A convex solve needs few iterations and a constant α. A nonconvex one needs more, and α must grow for it to
        settle. In the short schedule, a wide kernel still gets `ITERATIONS`, because the unseen margin around each tile
        is then deep, and converges slowly.
        """
        if self._uses_short_schedule(prior):
            is_wide = max(self.statistics.blur.reach(0.02)) > _NARROW_REACH
            return ScheduleSteps(ITERATIONS if is_wide else self._usual_iterations() // 2, alpha_growth=1.0)
        iterations = max(self._usual_iterations(), 0 if prior.is_convex else 30)
        if self.requested.quality == "best":
            iterations *= 2
        return ScheduleSteps(iterations, alpha_growth=1.0 if prior.is_convex else 1.05)

    def _uses_short_schedule(self, prior: Prior) -> bool:
        """Return whether to save time with about half the iterations, at half the α and so twice the step length.

        That converges everywhere except where there are no data. In a large frame without missing pixels, this is only
        the thin margin around it.
        """
        requested, statistics = self.requested, self.statistics
        is_automatic = requested.alpha is None and requested.iterations is None and requested.quality != "best"
        is_simple = prior.is_convex and statistics.kernel.ndim == 2 and not self.noise.counts_photons
        if not (is_automatic and is_simple and statistics.is_large):
            return False
        return not (self.noise.has_impulses or statistics.has_holes)

    def _usual_iterations(self) -> int:
        """Return the iterations that convex TV needs, which are more for stacks, photon counts and long kernels."""
        statistics = self.statistics
        if statistics.kernel.ndim == 3 or self.noise.counts_photons:
            return 4 * ITERATIONS
        # The unseen margin around the frame converges last. It is slower the deeper it is, counted in the smallest
        # details that the data resolve, and camera shake makes it deep.
        reach = max(kernel_reach(statistics.kernel, 0.02))
        margin_depth = reach * statistics.spectrum.resolved_share(self.noise.std) ** 0.5
        return ITERATIONS * (2 if margin_depth > 3 else 1)

    def special_tile_solver(self, choices: SolverChoices) -> TileSolver | None:
        """Return a tile solver for `choices` if the preset's prior is not TV, or None to use the usual TV solver."""
        return None

    def refines(self) -> bool:
        """Return whether the refinement runs by default, which it does in 2-D except for sparse photon counts.

        Points in the dark have no texture to bring back, and equalising their noise would lose flux.
        """
        is_sparse = (
            self.noise.counts_photons and self.statistics.contrast > _SPARSE_CONTRAST * self.statistics.brightness
        )
        return self.statistics.kernel.ndim == 2 and not is_sparse
