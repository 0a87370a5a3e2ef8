"""The noise model of a camera's file: f = curve(clip(Ψu + photon noise)).

The blur Ψ and the photon noise act on the linear intensity u of the scene. Clipping and the tone curve come afterwards,
and give the stored values f. The curve makes the noise of f roughly uniform, so its level is measured as for Gaussian
noise.
"""

from deblur.errors import SettingsError
from deblur.restoration.noise.gaussian import GaussianNoise
from deblur.solvers.problems import forward_models

# A kernel is assumed to misplace about a tenth of a point light's flux. This is that fraction divided by the usual
# noise level, and it sets how much less the data count along the light's trail.
_KERNEL_ERROR_OVER_NOISE = 8


class CameraNoise(GaussianNoise):
    """Photon noise in linear intensity, seen through a tone curve that the forward model undoes."""

    undoes_tone_curve = True

    def forward_model(self) -> forward_models.LinearForwardModel:
        """Return the camera's forward model, with this channel's black level and tone curve.

        The tile solver calls it to deblur each tile in linear intensity, and to convert the result to stored values.

        Raises:
            SettingsError: The kernel has negative values, which a blur of linear intensity cannot have.
        """
        if self.statistics.kernel.min() < 0:
            raise SettingsError("noise_model camera needs a kernel without negative values")
        black = self.levels.solver_value(0)
        return forward_models.CameraForwardModel(
            black, self.levels.curve, _KERNEL_ERROR_OVER_NOISE, self.statistics.is_large
        )
