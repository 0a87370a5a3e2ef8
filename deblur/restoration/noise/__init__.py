"""The noise models, one for each value of the setting `noise_model`.

A noise model measures a channel's noise level, and chooses the data term, the forward model and the refinement that
suit that type of noise. The forward model says whether the blur acted before or after the tone curve, and the
refinement is the step after the solve that brings back texture.
"""

from deblur.restoration.noise.camera import CameraNoise
from deblur.restoration.noise.gaussian import GaussianNoise
from deblur.restoration.noise.impulse import ImpulseNoise
from deblur.restoration.noise.poisson import PoissonNoise
from deblur.settings import Settings

# `GaussianNoise` is also the base class: each other model overrides what it does differently.
NoiseModel = GaussianNoise
NOISE_MODELS: dict[str, type[NoiseModel]] = {
    "gaussian": GaussianNoise,
    "poisson": PoissonNoise,
    "impulse": ImpulseNoise,
    "camera": CameraNoise,
}


def noise_model_of(requested: Settings) -> type[NoiseModel]:
    """Return the class of the noise model that `requested` names, or the Gaussian one if it names none."""
    return NOISE_MODELS[requested.noise_model or "gaussian"]


def allows_coloured_noise(requested: Settings) -> bool:
    """Return whether the noise's spectrum is measured: if the user says so, or else has stated nothing of the noise."""
    if requested.coloured_noise is not None:
        return requested.coloured_noise
    is_stated = requested.noise is not None or requested.noise_model in ("poisson", "impulse")
    return not (is_stated or requested.states_objective)
