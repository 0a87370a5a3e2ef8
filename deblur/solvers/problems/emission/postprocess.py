"""Two corrections to a plane that the emission method has restored.

A star on a galaxy or nebula comes out with a dark ring, which reaches down to the solve's floor, the level of the sky.
Raising the floor around the star fills the ring. Each source is then rescaled, so that its flux fits the data.
Images are (channels, *grid), in units of the background's noise.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from deblur.model.canvas import inpainted
from deblur.model.emission import PoissonGaussianTerm
from deblur.model.filters import running_median
from deblur.model.kernels import fwhm_per_axis
from deblur.model.operators import Convolution

# This is added to a source's signal in `with_flux_refitted`, so that one as faint as the noise is hardly rescaled.
_DAMPING = 0.5


def raised_floor(
    u: np.ndarray, floor: np.ndarray, data: PoissonGaussianTerm, blur: Convolution, kernel: np.ndarray
) -> np.ndarray:
    """Raise the floor around each star to the level of the extended emission that the star lies on.

    Args:
        u: The restored image.
        floor: The lower bound that the solve used.
        data: The observed image and its noise model.
        blur: The convolution with the PSF.
        kernel: The PSF.

    Returns:
        A floor that is the local background where a blurred star stands out of the noise, and the old one elsewhere.
    """
    step = max(round(0.8 * max(fwhm_per_axis(kernel))), 1)
    background = running_median(u, step, 2 * step + 1)
    excess = np.maximum(u - background, 0)

    # The solve has concentrated each star into a point, far above its own blurred copy. A knot of a nebula stays wide,
    # so it drops out here, and the real dark areas around it are kept. A lone point keeps at least half its height.
    stars = np.maximum(excess - min(3, 0.5 / kernel.max()) * blur.matvec(excess), 0)
    # The noise is taken to include 2 % of the extended emission.
    star_snr = blur.matvec(stars) / (np.sqrt(data.variance(background)) + 0.02 * np.maximum(background - floor, 0))

    # The floor may not rise above what was observed. It starts to rise at an SNR of 0.1, and has fully risen at 1.1.
    background = np.minimum(background, ndimage.uniform_filter(inpainted(data.observed), (1, 3, 3)))
    return np.asarray(floor + np.clip(star_snr - 0.1, 0, 1) * np.maximum(background - floor, 0))


def with_flux_refitted(u: np.ndarray, floor: np.ndarray, data: PoissonGaussianTerm, blur: Convolution) -> np.ndarray:
    """Rescale all that lies above the floor to fit the data, by one damped multiplicative step.

    This returns the flux that the L1 prior removed, and removes the flux that raising the floor added.

    Args:
        u: The restored image.
        floor: The new lower bound.
        data: The observed image and its noise model.
        blur: The convolution with the PSF.

    Returns:
        The floor, plus each pixel's excess over it times a factor between ½ and 2.
    """
    sources = np.maximum(u - floor, 0)
    blurred_sources = blur.matvec(sources)
    blurred = blur.matvec(sources + floor)
    variance = data.variance(blurred)
    # The residual and the sources are weighted by the inverse variance, and correlated with the PSF.
    misfit = blur.rmatvec(data.residual(blurred) / variance)
    signal = blur.rmatvec(np.where(data.observed < data.ceiling, blurred_sources / variance, 0))
    return np.asarray(floor + sources * np.clip(1 + misfit / (np.maximum(signal, 0) + _DAMPING), 0.5, 2))
