"""The user has set σ, so the objective is theirs. The picture's content only guides the way to its minimum."""

from dataclasses import replace
from functools import cached_property

from deblur.estimate import regularisation
from deblur.restoration.presets.choices import Prior, ScheduleStart, ScheduleSteps, or_default
from deblur.restoration.presets.graphic import Graphic
from deblur.restoration.presets.photograph import Photograph


class StatedObjective(Photograph):
    def recognises(self) -> bool:
        return self.requested.states_objective

    @cached_property
    def _graphic(self) -> Graphic | None:
        graphic, requested = Graphic(self.noise, self.compiled), self.requested
        matters = requested.alpha is None and (requested.q is not None or requested.penalty != "power")
        return graphic if matters and graphic.recognises() else None

    def prior(self) -> Prior:
        epsilon = self.requested.epsilon or (self._graphic or self).epsilon()
        return replace(self.shaped(1.0, epsilon, 1.0), sigma=or_default(self.requested.sigma, 1.0))

    def start(self, prior: Prior) -> ScheduleStart:
        start = self._graphic.start(prior) if self._graphic else super().start(prior)
        if self._graphic or prior.is_convex:
            return start
        usual = regularisation.stiffness(
            regularisation.photo_weight(self.statistics, self.noise.level), self.statistics
        )
        return replace(start, alpha=max(start.alpha, 8 * usual))

    def pace(self, prior: Prior) -> ScheduleSteps:
        return (
            ScheduleSteps(300, 1.0, 1e-4)
            if prior.is_convex
            else ScheduleSteps(150, 1.02 if self._graphic else 1.05, 1e-4)
        )

    def _is_brisk(self, prior: Prior) -> bool:
        return False
