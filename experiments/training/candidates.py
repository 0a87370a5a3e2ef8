"""Kernels to restore a simulated shot with: right, nearly right and wrong, in the ways that the estimators are."""

import math

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from deblur.estimate.blind.families import FAMILY_FITTERS
from deblur.estimate.blind.free_form import FreeFormEstimator
from deblur.estimate.blind.grey_image import GreyImage
from deblur.estimate.blind.log_spectrum import LogSpectrum
from deblur.estimate.blind.support import elongation, principal_axes, pruned, recentred
from deblur.estimate.blind.trails import find_trails
from deblur.estimate.scene import grey_of
from deblur.model.kernels import make_kernel
from deblur.model.tone_curves import SRGB
from experiments.training import blurs
from experiments.training.scenes import log_uniform
from experiments.training.shots import Shot


def candidate_kernels(rng: Generator, shot: Shot, count: int, binning: int) -> list[np.ndarray]:
    """Return `count` kernels for a shot. The real estimators make some, from the shot binned by `binning`."""
    cloud = shot.cloud if shot.kind != "sharp" else blurs.any_cloud(rng, binning * log_uniform(rng, 0.2, 1))
    true = blurs.as_kernel(cloud - cloud.mean())
    kernels = [true] if rng.random() < 0.5 else []
    kernels += [recentred(each, zoom=binning) for each in _estimated(rng, shot, true, binning)]
    # Most kernels for a round blur come from a search over sizes, which has to learn where to stop.
    look_alike_share = 0.3 if elongation(true) > 1.35 and shot.kind != "sharp" else 0.6
    while len(kernels) < count:
        draw = rng.random()
        if rng.random() < look_alike_share:
            fits_background = len(shot.background_cloud) > 1 and draw < 0.45
            with_background = shot.cloud + rng.permutation(shot.background_cloud)
            kernels.append(_look_alike(rng, blurs.as_kernel(with_background) if fits_background else true))
        elif draw < 0.42:
            kernels.append(blurs.as_kernel(_warped(rng, cloud - cloud.mean())))
        elif draw < 0.85:
            kernels.append(_spoiled(rng, kernels[rng.integers(len(kernels))] if kernels and draw < 0.6 else true))
        else:
            kernels.append(blurs.as_kernel(blurs.any_cloud(rng, binning * rng.uniform(0.4, 1))))
    return [recentred(kernel, max_reach=len(shot.truth) / 4) for kernel in kernels[:count]]


def _estimated(rng: Generator, shot: Shot, true: np.ndarray, binning: int) -> list[np.ndarray]:
    """Run some of the real estimators.

    A crop has too few edges for many blind estimates to succeed. So others start from the true kernel, and end with
    the errors that a successful estimate has.
    """
    stored = GreyImage.from_pixels(grey_of(shot.pixels)).downscaled(binning)
    if stored.contrast < 0.02:
        return []
    intensity = SRGB.to_linear(stored.values)
    kernels = [trails.kernel] if intensity.max() > 0.8 and (trails := find_trails(intensity)) else []
    draw = rng.random()
    if draw < 0.6:
        grey = (GreyImage(intensity, stored.valid) if rng.random() < 0.5 else stored).standardised()
        spectrum = LogSpectrum(grey.values)
        estimator = FreeFormEstimator(grey, spectrum.noise, compiled=True, initial_radius=rng.choice([0.5, 2]))
        if draw < 0.2 or shot.kind == "sharp":
            kernels.append(estimator.estimate_to_depth(0))
        else:
            kernels.append(estimator.run_levels(recentred(true, zoom=1 / binning), 0, 0, zoom=1))
        if rng.random() < 0.2:
            fit = FAMILY_FITTERS[rng.choice(list(FAMILY_FITTERS))]
            kernels.append(make_kernel(str(fit(spectrum, kernels[-1]))))
    return kernels


def _warped(rng: Generator, cloud: np.ndarray) -> np.ndarray:
    """Scale, turn and shear a cloud by a little or a lot."""
    error = log_uniform(rng, 0.03, 0.4)
    factor, shear = np.exp(complex(*rng.normal(0, error, 2) * (1, 0.5))), complex(*rng.normal(0, error / 3, 2))
    return factor * cloud + shear * cloud.conj() * rng.integers(2)


def _spoiled(rng: Generator, kernel: np.ndarray) -> np.ndarray:
    """Give a kernel one of the faults of a blind estimate."""
    kernel = np.pad(kernel, 3)
    match rng.integers(7):
        case 0:  # Its faint parts are lost.
            return pruned(kernel, rng.uniform(0, 0.2), log_uniform(rng, 0.04, 0.5))
        case 1:  # It is too peaked or too even.
            kernel = kernel ** log_uniform(rng, 0.5, 2.2)
        case 2:  # It is too thick.
            kernel = ndimage.gaussian_filter(kernel, rng.uniform(0.35, 1.2), truncate=2.5)
        case 3:  # It is speckled.
            speckle = ndimage.gaussian_filter(rng.standard_normal(kernel.shape), rng.uniform(0.3, 2))
            kernel = kernel * np.exp(rng.uniform(0.1, 0.9) * speckle / speckle.std())
        case 4:  # It has an echo of the scene, or a false tail.
            kernel = np.pad(kernel, 8)
            kernel = kernel + log_uniform(rng, 0.04, 0.6) * np.roll(kernel, rng.integers(-8, 9, 2), (0, 1))
        case 5:  # It has partly collapsed to a point.
            kernel[np.unravel_index(kernel.argmax(), kernel.shape)] += log_uniform(rng, 0.03, 1)
        case _:  # It is back to front, which leaves its power spectrum right.
            kernel = kernel[::-1, ::-1]
    return kernel / kernel.sum()


def _look_alike(rng: Generator, kernel: np.ndarray) -> np.ndarray:
    """Return a disk, a Gaussian or a line of about the kernel's size, more often of the family that resembles it.

    Most sizes are spread evenly, and more are too large than too small. If they clustered round the true size, the
    predictor would learn to trust any kernel's size, and a search by its score would run to ever wider ones.
    """
    major, minor, angle = principal_axes(kernel)
    factor = log_uniform(rng, 0.6, 2) if rng.random() < 0.7 else math.exp(rng.normal(0, 0.08))
    if rng.random() < (0.7 if major > 2 * minor else 0.1):
        return make_kernel(f"motion:length={max(3.46 * major * factor, 2)},angle={angle + rng.normal(0, 5)}")
    std = max(factor * math.sqrt(major * minor), 0.5)
    if rng.random() < 0.45:
        return make_kernel(f"disk:radius={2 * std}")
    if rng.random() < 0.3:
        return make_kernel(f"gaussian:std_x={factor * major},std_y={factor * minor},angle={angle}")
    return make_kernel(f"gaussian:std={std}")
