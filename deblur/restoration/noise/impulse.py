"""Salt, pepper and hot pixels, which are left out of the fit."""

from collections.abc import Callable
from functools import partial

import numpy as np

from deblur.estimate.noise.impulses import without_impulses
from deblur.restoration.noise.gaussian import GaussianNoise


class ImpulseNoise(GaussianNoise):
    has_impulses = True

    def cleaner(self) -> Callable[[np.ndarray], np.ndarray]:
        return partial(without_impulses, noise=self.level)
