"""The user has set σ, so the objective is theirs. The picture's content only guides the way to its minimum."""

from dataclasses import replace
from functools import cached_property

from deblur.estimate import regularisation
from deblur.restoration.presets.choices import Pace, Prior, Start, given
from deblur.restoration.presets.graphic import Graphic
from deblur.restoration.presets.photograph import Photograph


class OwnObjective(Photograph):
    def recognises(self) -> bool:
        return self.asked.sigma is not None

    @cached_property
    def _graphic(self) -> Graphic | None:
        graphic, asked = Graphic(self.noise, self.compiled), self.asked
        matters = asked.alpha is None and (asked.q is not None or asked.penalty != "power")
        return graphic if matters and graphic.recognises() else None

    def prior(self) -> Prior:
        epsilon = self.asked.epsilon or (self._graphic or self).epsilon()
        return replace(self.shaped(1.0, epsilon, 1.0), sigma=given(self.asked.sigma, 1.0))

    def start(self, prior: Prior) -> Start:
        start = self._graphic.start(prior) if self._graphic else super().start(prior)
        if self._graphic or prior.is_convex:
            return start
        usual = regularisation.stiffness(regularisation.photo_weight(self.survey, self.noise.level), self.survey)
        return replace(start, alpha=max(start.alpha, 8 * usual))

    def pace(self, prior: Prior) -> Pace:
        return Pace(300, 1.0, 1e-4) if prior.is_convex else Pace(150, 1.02 if self._graphic else 1.05, 1e-4)

    def refines(self) -> bool:
        return False
