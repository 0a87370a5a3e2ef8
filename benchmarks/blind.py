"""How close an estimated kernel comes to the true one, on the sample images."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

import deblur
from benchmarks import scenes
from benchmarks.tables import print_table, verdict
from deblur.model.kernel_specs import parse_spec
from deblur.restoration.api import estimate_blur_of
from deblur.restoration.prepare.levels import rescaled

NAMES = ("camera", "astronaut", "coffee", "chelsea")
SPECS = ("disk:radius=4", "disk:radius=9", "gaussian:std=1.5", "gaussian:std=3", "motion:length=20,angle=30")
BORDER = 16
HEADER = (
    "Blur",
    "Input",
    "True kernel",
    "`auto`",
    "Largest loss, ≤ 3 dB",
    "Error of `TYPE:auto`, ≤ 10 %, 3°",
    "Verdict",
)


def aligned_psnr(picture: np.ndarray, sharp: np.ndarray) -> float:
    """At the best shift, to a quarter of a pixel: a kernel is only defined up to one."""
    picture, sharp = (np.atleast_3d(rescaled(each, np.float32)) for each in (picture, sharp))
    spectrum = fft.rfft2(picture, axes=(0, 1))

    def error(shift: np.ndarray) -> float:
        moved = fft.irfft2(ndimage.fourier_shift(spectrum, (*shift, 0), sharp.shape[1], 1), sharp.shape[:2], (0, 1))
        return float(np.mean((moved - sharp)[BORDER:-BORDER, BORDER:-BORDER] ** 2))

    best = np.zeros(2)
    for step in (1, 1, 0.5, 0.25):
        for move in step * np.eye(2):
            best = min(best, best + move, best - move, key=error)
    return -10 * np.log10(error(best))


def fit_errors(picture: np.ndarray, truth: str) -> tuple[float, float]:
    """The error of the fitted size in per cent, and of the angle in degrees."""
    wanted = parse_spec(truth)
    fitted = estimate_blur_of(picture, f"{wanted.family}:auto").spec
    found, (name, size) = parse_spec(fitted).parameters if fitted else {}, next(iter(wanted.parameters.items()))
    turn = found.get("angle", 0) - wanted.parameters.get("angle", 0)
    return 100 * abs(found.get(name, np.inf) / size - 1), abs((turn + 90) % 180 - 90)


def row(name: str, kernel: np.ndarray, samples: Sequence[np.ndarray]) -> list[str]:
    """Mean PSNR in dB, and the worst sample's loss and errors."""
    scores, errors = [], [(0.0, 0.0)]
    for sample in samples:
        sharp, light = scenes.photograph(sample, kernel)
        blurred = scenes.recorded(light)
        pictures = blurred, deblur.restore(blurred, kernel).image, deblur.restore(blurred).image
        scores.append([aligned_psnr(each, sharp) for each in pictures])
        if name in SPECS:
            errors.append(fit_errors(blurred, name))
    loss = max(known - blind for _, known, blind in scores)
    size, angle = np.max(errors, axis=0)
    fit = f"{size:.1f} %" * (name in SPECS) + f", {angle:.1f}°" * ("angle" in name)
    means = [f"{each:.2f}" for each in np.mean(scores, axis=0)]
    return [name, *means, f"{loss:.2f}", fit, verdict(loss <= 3 and size <= 10 and angle <= 3)]


def main(names: Sequence[str] = NAMES) -> None:
    samples = [scenes.sample(name) for name in names]
    blurs = {f"shake, {side} px": scenes.shake(side) for side in (17, 31)}
    blurs |= {spec: deblur.make_kernel(spec) for spec in SPECS}
    print_table([row(name, kernel, samples) for name, kernel in blurs.items()], HEADER)
    unchanged = sum(np.array_equal(deblur.restore(each).image, each) for each in samples)
    print(f"\nSharp samples returned unchanged: {unchanged} of {len(samples)}, {verdict(unchanged == len(samples))}")
