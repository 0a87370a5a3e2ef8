"""What follows the solve of light on a background: the moats are filled, and each source gets its light back."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from deblur.model.canvas import inpainted
from deblur.model.emission import PoissonGaussianTerm
from deblur.model.filters import running_median
from deblur.model.kernels import fwhm_per_axis
from deblur.model.operators import Convolution

_DAMPING = 0.5  # light that the noise could have made is hardly changed


def raised_floor(
    u: np.ndarray, floor: np.ndarray, data: PoissonGaussianTerm, blur: Convolution, kernel: np.ndarray
) -> np.ndarray:
    """Around a star on a galaxy, the galaxy is the floor. Otherwise the star would dig down to the sky."""
    step = max(round(0.8 * max(fwhm_per_axis(kernel))), 1)
    ground = running_median(u, step, 2 * step + 1)
    above = np.maximum(u - ground, 0)
    # A star has been gathered into a point. A knot of a nebula has not, and what is dark around it is true.
    stars = np.maximum(above - min(3, 0.5 / kernel.max()) * blur.matvec(above), 0)
    glare = blur.matvec(stars) / (np.sqrt(data.variance(ground)) + 0.02 * np.maximum(ground - floor, 0))
    ground = np.minimum(ground, ndimage.uniform_filter(inpainted(data.observed), (1, 3, 3)))
    return np.asarray(floor + np.clip(glare - 0.1, 0, 1) * np.maximum(ground - floor, 0))


def refitted(u: np.ndarray, floor: np.ndarray, data: PoissonGaussianTerm, blur: Convolution) -> np.ndarray:
    """Each source scaled as the data ask. This undoes the price of light, and what the floor has added."""
    light = np.maximum(u - floor, 0)
    own, blurred = blur.matvec(light), blur.matvec(light + floor)
    variance = data.variance(blurred)
    requested = blur.rmatvec(data.residual(blurred) / variance)
    held = blur.rmatvec(np.where(data.observed < data.ceiling, own / variance, 0))
    return np.asarray(floor + light * np.clip(1 + requested / (np.maximum(held, 0) + _DAMPING), 0.5, 2))
