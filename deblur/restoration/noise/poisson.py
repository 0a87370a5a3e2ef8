"""Photon counts: (value − offset) / gain."""

import math

from deblur.errors import SettingsError
from deblur.restoration.noise.gaussian import GaussianNoise
from deblur.restoration.prepare.levels import Extremes
from deblur.restoration.refine.photons import PhotonRefinement
from deblur.settings import Settings


class PoissonNoise(GaussianNoise):
    counts_photons = True
    refinement = PhotonRefinement

    @classmethod
    def origin(cls, requested: Settings, extremes: Extremes) -> float:
        if extremes.at_highest and extremes.highest < requested.offset:
            raise SettingsError(f"every pixel is below the offset, {requested.offset:g}, so poisson finds no light")
        return requested.offset

    def _measured(self) -> float:
        statistics, gain = self.statistics, self.requested.gain
        if self.requested.noise is None and gain:
            return math.sqrt(gain / self.levels.scale * statistics.brightness)
        noise = super()._measured()
        white = min(max(noise, 1e-4 * statistics.contrast), statistics.spectrum.white_noise or 1)
        self.found["gain"] = gain or white**2 / statistics.brightness * self.levels.scale
        return noise

    def poisson_level(self) -> float:
        if self.statistics.kernel.min() < 0:
            raise SettingsError("noise_model poisson needs a kernel without negative values")
        return self.statistics.typical_brightness
