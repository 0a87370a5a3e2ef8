"""Photon counts: (value − offset) / gain."""

import math

from deblur.errors import SettingsError
from deblur.restoration.noise.gaussian import Gaussian
from deblur.restoration.prepare.levels import Extremes
from deblur.restoration.refine.photons import PhotonRefinement
from deblur.settings import Settings


class Poisson(Gaussian):
    counts_photons = True
    refinement = PhotonRefinement

    @classmethod
    def origin(cls, asked: Settings, extremes: Extremes) -> float:
        if extremes.at_highest and extremes.highest < asked.offset:
            raise SettingsError(f"every pixel is below the offset, {asked.offset:g}, so poisson finds no light")
        return asked.offset

    def _measured(self) -> float:
        survey, gain = self.survey, self.asked.gain
        if self.asked.noise is None and gain:
            return math.sqrt(gain / self.levels.scale * survey.brightness)
        noise = super()._measured()
        white = min(max(noise, 1e-4 * survey.contrast), survey.spectrum.white_noise or 1)
        self.found["gain"] = gain or white**2 / survey.brightness * self.levels.scale
        return noise

    def poisson_level(self) -> float:
        if self.survey.kernel.min() < 0:
            raise SettingsError("noise_model poisson needs a kernel without negative values")
        return self.survey.typical_brightness
