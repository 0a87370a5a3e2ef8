"""The noise models, by the setting's word for each."""

from deblur.restoration.noise.camera import Camera
from deblur.restoration.noise.gaussian import Gaussian
from deblur.restoration.noise.impulse import Impulse
from deblur.restoration.noise.poisson import Poisson
from deblur.settings import Settings

NoiseModel = Gaussian  # every model is a subclass that says how it differs from it
NOISE_MODELS: dict[str, type[NoiseModel]] = {
    "gaussian": Gaussian,
    "poisson": Poisson,
    "impulse": Impulse,
    "camera": Camera,
}


def noise_model_of(asked: Settings) -> type[NoiseModel]:
    return NOISE_MODELS[asked.noise_model or "gaussian"]
