"""A camera's file: blur and photon noise act on light, and clipping and the tone curve come after them."""

from deblur.errors import SettingsError
from deblur.restoration.noise.gaussian import GaussianNoise
from deblur.solvers.problems import forward_models

_DOUBT = 8  # a kernel's error of a tenth of a lamp's light, over the usual noise


class CameraNoise(GaussianNoise):
    undoes_the_curve = True

    def forward_model(self) -> forward_models.LinearForwardModel:
        if self.statistics.kernel.min() < 0:
            raise SettingsError("noise_model camera needs a kernel without negative values")
        return forward_models.CameraForwardModel(
            self.levels.level(0), self.levels.curve, _DOUBT, self.statistics.is_large
        )
