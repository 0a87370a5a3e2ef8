"""How close an estimated kernel comes to the true one, on the sample images. Run: python benchmarks/blind.py"""

from __future__ import annotations

import time
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from scipy import fft, ndimage, signal

import deblur
from deblur.model.kernel_specs import parse_spec
from deblur.restoration.api import estimate_blur_of

SAMPLES = Path(__file__).resolve().parents[1] / "sample_images"
NAMES = ("camera", "astronaut", "coffee", "chelsea")
SPECS = ("disk:radius=4", "disk:radius=9", "gaussian:std=1.5", "gaussian:std=3", "motion:length=20,angle=30")
NOISE = 0.01
BORDER = 16


def shake(side: int, seed: int) -> np.ndarray:
    """The track of a hand whose speed drifts at random, centred on its centroid."""
    speed = ndimage.gaussian_filter1d(np.random.default_rng(seed).standard_normal((2, 4000)), 300, mode="wrap")
    track = speed.cumsum(axis=1)
    track -= track.mean(axis=1, keepdims=True)
    track *= (side / 2 - 2) / np.abs(track).max()
    kernel = ndimage.gaussian_filter(np.histogram2d(*track, bins=np.arange(side + 1) - side / 2)[0], 0.5)
    return kernel / kernel.sum()


def photograph(scene: np.ndarray, kernel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An 8-bit picture with light from outside its frame, and the sharp scene inside that frame."""
    light = signal.fftconvolve(scene, kernel if scene.ndim == 2 else kernel[..., None], "valid", axes=(0, 1))
    light += 255 * NOISE * np.random.default_rng(0).standard_normal(light.shape)
    top, left = (side // 2 for side in kernel.shape)
    return light.clip(0, 255).round().astype(np.uint8), scene[top : top + len(light), left : left + light.shape[1]]


def aligned_psnr(picture: np.ndarray, sharp: np.ndarray) -> float:
    """At the best shift, to a quarter of a pixel: a kernel is only defined up to one."""
    picture, sharp = (np.atleast_3d(each).astype(np.float32) for each in (picture, sharp))
    spectrum = fft.rfft2(picture, axes=(0, 1))

    def error(shift: np.ndarray) -> float:
        moved = fft.irfft2(ndimage.fourier_shift(spectrum, (*shift, 0), sharp.shape[1], 1), sharp.shape[:2], (0, 1))
        return float(np.mean((moved - sharp)[BORDER:-BORDER, BORDER:-BORDER] ** 2))

    best = np.zeros(2)
    for step in (1, 1, 0.5, 0.25):
        for move in step * np.eye(2):
            best = min(best, best + move, best - move, key=error)
    return 10 * np.log10(255**2 / error(best))


def fit_errors(picture: np.ndarray, truth: str) -> tuple[float, float]:
    """The error of the fitted size in per cent, and of the angle in degrees."""
    wanted = parse_spec(truth)
    fitted = estimate_blur_of(picture, f"{wanted.family}:auto").spec
    found, (name, size) = parse_spec(fitted).parameters if fitted else {}, next(iter(wanted.parameters.items()))
    turn = found.get("angle", 0) - wanted.parameters.get("angle", 0)
    return 100 * abs(found.get(name, np.inf) / size - 1), abs((turn + 90) % 180 - 90)


def quality(scenes: list[np.ndarray]) -> None:
    print("| Blur | Input | True kernel | `auto` | Largest loss | Largest error of `TYPE:auto` |")
    print("| --- | --- | --- | --- | --- | --- |")
    blurs = {"shake, 19 px": shake(19, 1), "shake, 31 px": shake(31, 2)} | {
        each: deblur.make_kernel(each) for each in SPECS
    }
    for name, kernel in blurs.items():
        scores, errors = [], []
        for blurred, sharp in (photograph(scene, kernel) for scene in scenes):
            pictures = blurred, deblur.restore(blurred, kernel).image, deblur.restore(blurred).image
            scores.append([aligned_psnr(each, sharp) for each in pictures])
            errors += [fit_errors(blurred, name)] if name in SPECS else []
        means = " | ".join(f"{each:.2f}" for each in np.mean(scores, axis=0))
        loss = max(known - blind for _, known, blind in scores)
        size, angle = np.max(errors or [(0, 0)], axis=0)
        fit = f"{size:.1f} %" + f", {angle:.1f}°" * ("angle" in name) if errors else ""
        print(f"| {name} | {means} | {loss:.2f} | {fit} |", flush=True)


def speed(scene: np.ndarray) -> None:
    """On 12 MP, mirrored together from one sample so that it has detail everywhere."""
    large = np.pad(scene, ((0, 3040 - len(scene)), (0, 4040 - scene.shape[1]), (0, 0)), "symmetric")
    blurred, _ = photograph(large, shake(41, 3))
    start = time.perf_counter()
    kernel = deblur.estimate_kernel(blurred)
    estimated = time.perf_counter()
    deblur.restore(blurred, kernel)
    print(f"12 MP: estimating {estimated - start:.1f} s, restoring {time.perf_counter() - estimated:.1f} s")


def main() -> None:
    samples = [iio.imread(SAMPLES / f"{name}.png") for name in NAMES]
    scenes = [each.astype(np.float32) for each in samples]
    quality(scenes)
    unchanged = sum(np.array_equal(deblur.restore(each).image, each) for each in samples)
    print(f"\nSharp samples returned unchanged: {unchanged} of {len(samples)}")
    speed(scenes[1])


if __name__ == "__main__":
    main()
