"""A photograph: texture and shading, which convex TV and the refinement keep best."""

from dataclasses import replace

from deblur.estimate import regularisation
from deblur.model.kernels import kernel_reach
from deblur.restoration.noise import NoiseModel
from deblur.restoration.presets.choices import Prior, ScheduleStart, ScheduleSteps, SolverChoices, or_default
from deblur.restoration.tiling.task import TileSolver

ITERATIONS = 10  # more make a photograph flatter, and no better
_NARROW = 8  # pixels of reach
_CHROMA_WEIGHT = 3.0  # colour varies about a third as much as brightness
_COLOUR_SHARE = 0.65  # the length of a colour gradient counts chroma too, so each unit of it should cost less


class Photograph:
    def __init__(self, noise: NoiseModel, compiled: bool):
        """`compiled`: whether a trial solve may use the compiled engine."""
        self.noise, self.requested, self.statistics, self.compiled = noise, noise.requested, noise.statistics, compiled

    def recognises(self) -> bool:
        return True

    def shaped(self, q: float, epsilon: float, chroma_weight: float) -> Prior:
        """A prior of weight 1, with these values where the user gave none."""
        requested = self.requested
        if requested.penalty not in ("power", "logistic"):  # the others are flat beyond ε
            epsilon = 0.3 * self.statistics.contrast
        shape = (
            or_default(requested.q, q),
            or_default(requested.epsilon, epsilon),
            or_default(requested.chroma_weight, chroma_weight),
        )
        return Prior(1.0, requested.penalty, *shape)

    def epsilon(self) -> float:
        return 0.03 * self.statistics.contrast

    def prior(self) -> Prior:
        prior = self.shaped(1.0, self.epsilon(), _CHROMA_WEIGHT)
        sigma = regularisation.photo_weight(self.statistics, self.noise.level) / regularisation.typical_slope(
            prior.g, self.statistics
        )
        if self.statistics.channels == 3 and self.requested.tv == "isotropic":
            sigma *= _COLOUR_SHARE
        return replace(prior, sigma=self.requested.strength * sigma)

    def stiffness(self, prior: Prior) -> float:
        return regularisation.stiffness(
            prior.sigma * regularisation.typical_slope(prior.g, self.statistics), self.statistics
        )

    def start(self, prior: Prior) -> ScheduleStart:
        if prior.is_convex:
            return ScheduleStart(self.stiffness(prior) / (2 if self._is_brisk(prior) else 1), 0.0)
        # A photograph looks best near the convex solution. A stiff, growing α settles in a minimum close to it.
        return ScheduleStart(2 * self.stiffness(prior), 0.1 * self.statistics.gradient)

    def pace(self, prior: Prior) -> ScheduleSteps:
        if self._is_brisk(prior):
            return ScheduleSteps(
                ITERATIONS if max(self.statistics.blur.reach(0.02)) > _NARROW else self._iterations() // 2, 1.0
            )
        iterations = max(self._iterations(), 0 if prior.is_convex else 30)
        return ScheduleSteps(
            iterations * (2 if self.requested.quality == "best" else 1), 1.0 if prior.is_convex else 1.05
        )

    def _is_brisk(self, prior: Prior) -> bool:
        """Half the steps, twice as long, settle all but what is unseen. In a large, whole frame that is a thin rim."""
        requested = self.requested
        is_open = requested.alpha is None and requested.iterations is None and requested.quality != "best"
        is_plain = prior.is_convex and self.statistics.kernel.ndim == 2 and not self.noise.counts_photons
        return (
            is_open
            and is_plain
            and self.statistics.is_large
            and not (self.noise.has_impulses or self.statistics.has_holes)
        )

    def _iterations(self) -> int:
        statistics = self.statistics
        if statistics.kernel.ndim == 3 or self.noise.counts_photons:
            return 4 * ITERATIONS
        # The unseen margin settles last, and the more slowly the more resolved cells it is deep, as with shake.
        cells = max(kernel_reach(statistics.kernel, 0.02)) * statistics.spectrum.resolved_share(self.noise.level) ** 0.5
        return ITERATIONS * (2 if cells > 3 else 1)

    def own_method(self, resolved: SolverChoices) -> TileSolver | None:
        """For a kind whose prior is not on differences."""
        return None

    def refines(self) -> bool:
        """Points in the dark have no texture to bring back, and evening out their noise would lose light."""
        is_sparse = self.noise.counts_photons and self.statistics.contrast > 5 * self.statistics.brightness
        return self.statistics.kernel.ndim == 2 and not is_sparse
