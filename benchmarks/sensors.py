"""Photon noise, salt and pepper, and clipped lights."""

from functools import partial

import numpy as np

import deblur
from benchmarks import peers, scenes
from benchmarks.tables import Figure, above, at_least, at_most, print_table

PEAK_PHOTONS = 50
IMPULSE_SHARE = 0.05
LIGHT_LEVEL = 10


def photons(scene: np.ndarray, kernel: np.ndarray) -> list[float]:
    """PSNR of the input, of Richardson–Lucy and of `poisson`."""
    sharp, light = scenes.photograph(scene / scene.max(), kernel)
    counts = np.random.default_rng(0).poisson(PEAK_PHOTONS * np.maximum(light, 0)).astype(np.float32)
    score = partial(scenes.psnr, sharp, border=max(kernel.shape))
    ours = deblur.restore(counts, kernel, noise_model="poisson").image / PEAK_PHOTONS
    image = counts / PEAK_PHOTONS
    return [score(image), peers.best_richardson_lucy(image, kernel, score), score(ours)]


def impulses(scene: np.ndarray, kernel: np.ndarray) -> list[float]:
    """PSNR of the defaults without salt and pepper, and of `impulse` with it."""
    sharp, light = scenes.photograph(scene, kernel)
    clean, random = scenes.recorded(light), np.random.default_rng(1)
    spoilt = np.where(random.random(clean.shape) < IMPULSE_SHARE, random.choice(np.uint8([0, 255]), clean.shape), clean)
    results = deblur.restore(clean, kernel), deblur.restore(spoilt, kernel, noise_model="impulse")
    return [scenes.psnr(sharp, result.image) for result in results]


def lights(scene: np.ndarray, kernel: np.ndarray) -> list[float]:
    """PSNR of a night scene: the input, with `saturation` off, and with the defaults."""
    night = scene / 255 / 2
    rows, columns = np.indices(night.shape)
    for row, column, radius in np.random.default_rng(2).uniform((0.15, 0.15, 2), (0.85, 0.85, 5), (8, 3)):
        night[np.hypot(rows - row * night.shape[0], columns - column * night.shape[1]) <= radius] = LIGHT_LEVEL
    sharp, light = scenes.photograph(night, kernel)
    image = scenes.recorded(light)
    results = deblur.restore(image, kernel, saturation="off").image, deblur.restore(image, kernel).image
    return [scenes.psnr(sharp, each) for each in (image, *results)]


def main(names: tuple[str, ...] = ("camera", "astronaut", "coffee", "vessels")) -> None:
    pictures = [scenes.sample(f"grey256/{name}") for name in names]

    def mean(case, blur):
        return np.mean([case(picture, deblur.make_kernel(blur)) for picture in pictures], axis=0)

    counted, lucy, poisson = mean(photons, scenes.GAUSSIAN)
    clean, spoilt = mean(impulses, scenes.GAUSSIAN)
    night, ignored, handled = mean(lights, scenes.shake())
    print_table(
        [
            Figure(f"Peak of {PEAK_PHOTONS} photons: input", f"{counted:.2f} dB"),
            Figure("Richardson–Lucy at its best", f"{lucy:.2f} dB"),
            Figure("`--noise-model poisson`", f"{poisson:.2f} dB"),
            at_least("Lead over Richardson–Lucy", poisson - lucy, 0.5, " dB"),
            Figure("No salt and pepper, defaults", f"{clean:.2f} dB"),
            Figure(f"{100 * IMPULSE_SHARE:g} % salt and pepper, `--noise-model impulse`", f"{spoilt:.2f} dB"),
            at_most("Loss to salt and pepper", clean - spoilt, 2, " dB"),
            Figure(f"Lights at {LIGHT_LEVEL} times full scale: input", f"{night:.2f} dB"),
            Figure("`--saturation off`", f"{ignored:.2f} dB"),
            Figure("Defaults", f"{handled:.2f} dB"),
            above("Gain from the handling of clipping", handled - ignored, 0, " dB"),
        ]
    )
