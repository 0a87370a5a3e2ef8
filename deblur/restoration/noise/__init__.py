"""The noise models, by the setting's word for each."""

from deblur.restoration.noise.camera import CameraNoise
from deblur.restoration.noise.gaussian import GaussianNoise
from deblur.restoration.noise.impulse import ImpulseNoise
from deblur.restoration.noise.poisson import PoissonNoise
from deblur.settings import Settings

NoiseModel = GaussianNoise  # every model is a subclass that says how it differs from it
NOISE_MODELS: dict[str, type[NoiseModel]] = {
    "gaussian": GaussianNoise,
    "poisson": PoissonNoise,
    "impulse": ImpulseNoise,
    "camera": CameraNoise,
}


def noise_model_of(requested: Settings) -> type[NoiseModel]:
    return NOISE_MODELS[requested.noise_model or "gaussian"]
