"""Text and drawings: few tones, and flat between strong edges."""

from dataclasses import replace

from deblur.estimate import regularisation
from deblur.estimate.content import graphics
from deblur.restoration.presets.choices import Prior, ScheduleStart, ScheduleSteps
from deblur.restoration.presets.photograph import Photograph


class Graphic(Photograph):
    def recognises(self) -> bool:
        is_convex = self.requested.penalty == "power" and self.requested.q == 1
        if is_convex or self.statistics.kernel.ndim == 3 or self.noise.counts_photons:
            return False
        return graphics.is_graphic(self.statistics, self.noise.level, self.compiled)

    def epsilon(self) -> float:
        return regularisation.graphic_epsilon(self.noise.level)

    def prior(self) -> Prior:
        prior = self.shaped(regularisation.GRAPHIC_Q, self.epsilon(), 1.0)
        return replace(prior, sigma=self.requested.strength * regularisation.graphic_sigma(prior.g, self.noise.level))

    def start(self, prior: Prior) -> ScheduleStart:
        alpha = self.requested.strength * regularisation.graphic_alpha(self.statistics, self.noise.level)
        return ScheduleStart(alpha, regularisation.graphic_epsilon_start(self.statistics))

    def pace(self, prior: Prior) -> ScheduleSteps:
        return ScheduleSteps(300 if self.requested.quality == "best" else 150, 1.0)

    def refines(self) -> bool:
        return False
