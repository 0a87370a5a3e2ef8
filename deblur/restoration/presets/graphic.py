"""The preset for graphics, such as text and drawings, which have few tones and are flat between strong edges.

They suit a strongly nonconvex prior σ Σᵢ (|Tu|ᵢ + ε)^q with a small q, where Tu is the image's gradient. That takes
many more ADMM iterations than a photograph does.
"""

from dataclasses import replace

from deblur.estimate import regularisation
from deblur.estimate.content import graphics
from deblur.estimate.content.fluorescence import may_be_fluorescence
from deblur.restoration.presets.choices import Prior, ScheduleStart, ScheduleSteps
from deblur.restoration.presets.photograph import Photograph


class Graphic(Photograph):
    """The defaults for one channel of text or a drawing.

    The channel gets the first preset that `applies`, and its other methods give the settings that the user left out.
    """

    def applies(self) -> bool:
        """Return whether a trial solve finds a graphic. Convex priors, 3-D kernels and photon counts rule it out."""
        is_convex = self.requested.penalty == "power" and self.requested.q == 1
        if is_convex or self.statistics.kernel.ndim == 3 or self.noise.counts_photons:
            return False
        # Noise hides the shading of a dim, soft object, which this prior would then flatten.
        if not self.requested.states_objective and may_be_fluorescence(self.statistics):
            return False
        return graphics.is_graphic(self.statistics, self.noise.std, self.compiled)

    def default_epsilon(self) -> float:
        """Return an ε of a few times the noise, so that differences which noise could cause are penalised linearly."""
        return regularisation.graphic_epsilon(self.noise.std)

    def prior(self) -> Prior:
        """Return the nonconvex prior, with a σ at which an edge costs more than fitting the noise could gain."""
        prior = self.unweighted_prior(regularisation.GRAPHIC_Q, self.default_epsilon(), chroma_weight=1.0)
        sigma = regularisation.graphic_sigma(prior.penalty_function, self.noise.std)
        return replace(prior, sigma=self.requested.strength * sigma)

    def schedule_start(self, prior: Prior) -> ScheduleStart:
        """Return the first ADMM penalty α, and a first ε so large that any `prior` begins nearly convex."""
        alpha = self.requested.strength * regularisation.graphic_alpha(self.statistics, self.noise.std)
        return ScheduleStart(alpha, regularisation.graphic_epsilon_start(self.statistics))

    def schedule_steps(self, prior: Prior) -> ScheduleSteps:
        """Return a long schedule with a constant ADMM penalty α, whatever `prior` is."""
        return ScheduleSteps(iterations=300 if self.requested.quality == "best" else 150, alpha_growth=1.0)

    def refines(self) -> bool:
        """Return False: the refinement after the solve brings back texture, and a graphic has none."""
        return False
