"""Text and drawings: few tones, and flat between strong edges."""

from dataclasses import replace

from deblur.estimate import regularisation
from deblur.estimate.content import graphics
from deblur.restoration.presets.choices import Pace, Prior, Start
from deblur.restoration.presets.photograph import Photograph


class Graphic(Photograph):
    def recognises(self) -> bool:
        is_convex = self.asked.penalty == "power" and self.asked.q == 1
        if is_convex or self.survey.kernel.ndim == 3 or self.noise.counts_photons:
            return False
        return graphics.is_graphic(self.survey, self.noise.level, self.compiled)

    def epsilon(self) -> float:
        return regularisation.graphic_epsilon(self.noise.level)

    def prior(self) -> Prior:
        prior = self.shaped(regularisation.GRAPHIC_Q, self.epsilon(), 1.0)
        return replace(prior, sigma=self.asked.strength * regularisation.graphic_sigma(prior.g, self.noise.level))

    def start(self, prior: Prior) -> Start:
        alpha = self.asked.strength * regularisation.graphic_alpha(self.survey, self.noise.level)
        return Start(alpha, regularisation.graphic_epsilon_start(self.survey))

    def pace(self, prior: Prior) -> Pace:
        return Pace(300 if self.asked.quality == "best" else 150, 1.0)

    def refines(self) -> bool:
        return False
