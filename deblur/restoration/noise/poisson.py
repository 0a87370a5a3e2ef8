"""Poisson noise, for images in which (pixel value − offset) / gain is a count of photons."""

import math

from deblur.errors import SettingsError
from deblur.restoration.noise.gaussian import GaussianNoise
from deblur.restoration.prepare.levels import Extremes
from deblur.restoration.refine.photons import PhotonRefinement
from deblur.settings import Settings


class PoissonNoise(GaussianNoise):
    """Photon noise, whose variance is the gain times the intensity above the offset."""

    counts_photons = True
    refinement_type = PhotonRefinement

    @classmethod
    def origin(cls, requested: Settings, extremes: Extremes) -> float:
        """Return the `requested` offset, so that 0 means no photons for the solver.

        Raises:
            SettingsError: The channel's `extremes` show that every pixel is below the offset.
        """
        if extremes.highest_count and extremes.highest < requested.offset:
            raise SettingsError(f"every pixel is below the offset, {requested.offset:g}, so poisson finds no light")
        return requested.offset

    def _measure_std(self) -> float:
        """Return the noise at the mean intensity, from the gain if only that is given, and otherwise as if Gaussian.

        In the second case the gain is recorded too. If it is not given, it is the white noise's variance over the mean
        intensity.
        """
        statistics, gain = self.statistics, self.requested.gain
        if self.requested.noise is None and gain:
            return math.sqrt(gain / self.levels.scale * statistics.brightness)
        std = super()._measure_std()
        white_std = min(max(std, 1e-4 * statistics.contrast), statistics.spectrum.white_noise or 1)
        self.measured_settings["gain"] = gain or white_std**2 / statistics.brightness * self.levels.scale
        return std

    def poisson_level(self) -> float:
        """Return the factor m of the data term m (w − f log w), for the data f and the blurred solution w.

        It is the geometric mean of f, so that the prior's weight σ means about the same as for Gaussian noise.

        Raises:
            SettingsError: The kernel has negative values, so w could be negative.
        """
        if self.statistics.kernel.min() < 0:
            raise SettingsError("noise_model poisson needs a kernel without negative values")
        return self.statistics.typical_brightness
