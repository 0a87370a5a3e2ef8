"""Benchmark blind deblurring: how close an estimated kernel comes to the true one, on the sample images."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

import deblur
from benchmarks import scenes
from benchmarks.tables import print_table
from deblur.model.kernel_specs import parse_spec
from deblur.restoration.api import estimate_blur_of
from deblur.restoration.prepare.levels import rescaled

NAMES = ("camera", "astronaut", "coffee", "chelsea")
SPECS = ("disk:radius=4", "disk:radius=9", "gaussian:std=1.5", "gaussian:std=3", "motion:length=20,angle=30")
# The PSNR leaves out this many pixels on each side.
BORDER = 16
HEADER = ("Blur", "Input", "True kernel", "`auto`", "Largest loss to the true kernel", "Largest error of `TYPE:auto`")


def aligned_psnr(picture: np.ndarray, sharp: np.ndarray) -> float:
    """Return the PSNR in dB of `picture` against `sharp` at the best shift, found to a quarter of a pixel.

    An estimated kernel is defined only up to a shift, which moves the restored picture with it.
    """
    picture, sharp = (np.atleast_3d(rescaled(each, np.float32)) for each in (picture, sharp))
    spectrum = fft.rfft2(picture, axes=(0, 1))

    def error(shift: np.ndarray) -> float:
        """Return the mean squared error after moving the picture by `shift`, which is (down, across) in pixels."""
        moved = fft.irfft2(ndimage.fourier_shift(spectrum, (*shift, 0), sharp.shape[1], 1), sharp.shape[:2], (0, 1))
        return float(np.mean((moved - sharp)[BORDER:-BORDER, BORDER:-BORDER] ** 2))

    best = np.zeros(2)
    for step in (1, 1, 0.5, 0.25):
        for move in step * np.eye(2):
            best = min(best, best + move, best - move, key=error)
    return -10 * np.log10(error(best))


def fit_errors(picture: np.ndarray, truth: str) -> tuple[float, float]:
    """Fit a kernel of the same family as the spec `truth`, and return its errors in size (%) and angle (degrees)."""
    true_spec = parse_spec(truth)
    fitted = estimate_blur_of(picture, f"{true_spec.family}:auto").spec
    parameters = parse_spec(fitted).parameters if fitted else {}
    name, size = next(iter(true_spec.parameters.items()))
    angle_error = parameters.get("angle", 0) - true_spec.parameters.get("angle", 0)
    return 100 * abs(parameters.get(name, np.inf) / size - 1), abs((angle_error + 90) % 180 - 90)


def blur_row(name: str, kernel: np.ndarray, samples: Sequence[np.ndarray]) -> list[str]:
    """Return the table's row for one blur: mean PSNRs, the largest loss against the true kernel, and fit errors."""
    scores, errors = [], [(0.0, 0.0)]
    for sample in samples:
        sharp, noiseless = scenes.sharp_and_blurred(sample, kernel)
        blurred = scenes.noisy_8_bit(noiseless)
        pictures = blurred, deblur.restore(blurred, kernel).image, deblur.restore(blurred).image
        scores.append([aligned_psnr(each, sharp) for each in pictures])
        if name in SPECS:
            errors.append(fit_errors(blurred, name))
    loss = max(known - blind for _, known, blind in scores)
    size, angle = np.max(errors, axis=0)
    size_text = f"{size:.1f} %" if np.isfinite(size) else "not all fitted"
    fit = size_text * (name in SPECS) + f", {angle:.1f}°" * ("angle" in name)
    means = [f"{each:.2f}" for each in np.mean(scores, axis=0)]
    return [name, *means, f"{loss:.2f}", fit]


def main(names: Sequence[str] = NAMES) -> None:
    """Print a row for each blur of the samples `names`, and count the sharp samples that come back unchanged."""
    samples = [scenes.sample(name) for name in names]
    blurs = {f"shake, {side} px": scenes.shake_kernel(side) for side in (17, 31)}
    blurs |= {spec: deblur.make_kernel(spec) for spec in SPECS}
    print_table([blur_row(name, kernel, samples) for name, kernel in blurs.items()], HEADER)
    unchanged = sum(np.array_equal(deblur.restore(each).image, each) for each in samples)
    print(f"\nSharp samples returned unchanged: {unchanged} of {len(samples)}")
