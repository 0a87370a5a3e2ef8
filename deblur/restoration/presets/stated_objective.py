"""The preset for a user who has set σ, the weight of the prior, and has thereby stated the objective.

The result should then minimise ½‖f − Ψu‖² + σ Σᵢ (|Tu|ᵢ + ε)^q, where f is the blurred image, Ψ is the blur and T takes
differences. So the solve runs to a tolerance. The image's content only sets a missing ε, and the schedule of the ADMM
penalty α, which is the route to the minimum. The paper's config gets this preset.
"""

from dataclasses import replace
from functools import cached_property

from deblur.estimate import regularisation
from deblur.restoration.presets.choices import Prior, ScheduleStart, ScheduleSteps, or_default
from deblur.restoration.presets.graphic import Graphic
from deblur.restoration.presets.photograph import Photograph


class StatedObjective(Photograph):
    """The defaults for one channel whose σ the user has set."""

    def applies(self) -> bool:
        """Return whether the user has set σ."""
        return self.requested.states_objective

    @cached_property
    def _graphic(self) -> Graphic | None:
        """The preset for graphics, whose ε and schedule are borrowed if the image is text or a drawing, or else None.

        The test takes a trial solve, so it runs only if α is automatic and the prior may be nonconvex.
        """
        requested = self.requested
        graphic = Graphic(self.noise, self.compiled)
        matters = requested.alpha is None and (requested.q is not None or requested.penalty != "power")
        return graphic if matters and graphic.applies() else None

    def prior(self) -> Prior:
        """Return the user's prior. By default it is convex, and weighs colour and brightness alike."""
        epsilon = self.requested.epsilon or (self._graphic or self).default_epsilon()
        prior = self.unweighted_prior(q=1.0, epsilon=epsilon, chroma_weight=1.0)
        return replace(prior, sigma=or_default(self.requested.sigma, 1.0))

    def schedule_start(self, prior: Prior) -> ScheduleStart:
        """Return the first α and ε for `prior`, as for a graphic or a photograph.

        For a photograph under a nonconvex prior, α is at least 8 times the one that suits the automatic convex prior,
        however small the user's σ is.
        """
        start = self._graphic.schedule_start(prior) if self._graphic else super().schedule_start(prior)
        if self._graphic or prior.is_convex:
            return start
        automatic_weight = regularisation.photo_weight(self.statistics, self.noise.std)
        automatic_alpha = regularisation.quadratic_weight(automatic_weight, self.statistics)
        return replace(start, alpha=max(start.alpha, 8 * automatic_alpha))

    def schedule_steps(self, prior: Prior) -> ScheduleSteps:
        """Return a long schedule that stops at a tolerance. α grows only if `prior` is nonconvex."""
        if prior.is_convex:
            return ScheduleSteps(iterations=300, alpha_growth=1.0, tolerance=1e-4)
        return ScheduleSteps(iterations=150, alpha_growth=1.02 if self._graphic else 1.05, tolerance=1e-4)

    def _uses_short_schedule(self, prior: Prior) -> bool:
        """Return False: a photograph's time-saving schedule does not apply, since this solve should converge."""
        return False
