"""Impulse noise: salt, pepper and hot pixels, which are detected and left out of the fit."""

from collections.abc import Callable
from functools import partial

import numpy as np

from deblur.estimate.noise.impulses import without_impulses
from deblur.restoration.noise.gaussian import GaussianNoise


class ImpulseNoise(GaussianNoise):
    """Gaussian noise, together with isolated pixels whose values are arbitrary."""

    has_impulses = True

    def outlier_masker(self) -> Callable[[np.ndarray], np.ndarray]:
        """Return a function that sets to NaN each pixel of a tile that lies far from its neighbours' median.

        The tile solver applies it before the solve, so that those pixels are filled in like missing ones.
        """
        return partial(without_impulses, noise=self.std)
