"""Benchmark the handling of a sensor's faults: photon noise, salt-and-pepper noise and clipped highlights."""

from functools import partial

import numpy as np

import deblur
from benchmarks import peers, scenes
from benchmarks.tables import Measurement, print_table, quantity

PEAK_PHOTONS = 50
IMPULSE_SHARE = 0.05
HIGHLIGHT_LEVEL = 10


def photon_noise_psnr(scene: np.ndarray, kernel: np.ndarray) -> list[float]:
    """Add Poisson noise, and return the PSNR of the input, of tuned Richardson–Lucy and of the `poisson` model."""
    sharp, blurred = scenes.sharp_and_blurred(scene / scene.max(), kernel)
    counts = np.random.default_rng(0).poisson(PEAK_PHOTONS * np.maximum(blurred, 0)).astype(np.float32)
    score = partial(scenes.psnr, sharp, border=max(kernel.shape))
    restored = deblur.restore(counts, kernel, noise_model="poisson").image / PEAK_PHOTONS
    image = counts / PEAK_PHOTONS
    return [score(image), peers.best_richardson_lucy(image, kernel, score), score(restored)]


def impulse_noise_psnr(scene: np.ndarray, kernel: np.ndarray) -> list[float]:
    """Return the PSNR of the defaults without salt-and-pepper noise, and of the `impulse` model with it."""
    sharp, blurred = scenes.sharp_and_blurred(scene, kernel)
    clean = scenes.noisy_8_bit(blurred)
    rng = np.random.default_rng(1)
    is_impulse = rng.random(clean.shape) < IMPULSE_SHARE
    corrupted = np.where(is_impulse, rng.choice(np.uint8([0, 255]), clean.shape), clean)
    results = deblur.restore(clean, kernel), deblur.restore(corrupted, kernel, noise_model="impulse")
    return [scenes.psnr(sharp, result.image) for result in results]


def clipped_highlights_psnr(scene: np.ndarray, kernel: np.ndarray) -> list[float]:
    """Add lights that clip, and return the PSNR of the input, of a run with `saturation` off, and of the defaults."""
    night = scene / 255 / 2
    rows, columns = np.indices(night.shape)
    for row, column, radius in np.random.default_rng(2).uniform((0.15, 0.15, 2), (0.85, 0.85, 5), (8, 3)):
        night[np.hypot(rows - row * night.shape[0], columns - column * night.shape[1]) <= radius] = HIGHLIGHT_LEVEL
    sharp, blurred = scenes.sharp_and_blurred(night, kernel)
    image = scenes.noisy_8_bit(blurred)
    results = deblur.restore(image, kernel, saturation="off").image, deblur.restore(image, kernel).image
    return [scenes.psnr(sharp, each) for each in (image, *results)]


def main(names: tuple[str, ...] = ("camera", "astronaut", "coffee", "vessels")) -> None:
    """Print the mean results of the three cases over the grey samples `names`."""
    pictures = [scenes.sample(f"grey256/{name}") for name in names]

    def mean_psnr(case, blur):
        """Run the function `case` on every picture with the kernel `blur`, and average its PSNRs."""
        return np.mean([case(picture, deblur.make_kernel(blur)) for picture in pictures], axis=0)

    noisy, lucy, poisson = mean_psnr(photon_noise_psnr, scenes.GAUSSIAN)
    clean, corrupted = mean_psnr(impulse_noise_psnr, scenes.GAUSSIAN)
    night, ignored, handled = mean_psnr(clipped_highlights_psnr, scenes.shake_kernel())
    print_table(
        [
            Measurement(f"Peak of {PEAK_PHOTONS} photons: input", f"{noisy:.2f} dB"),
            Measurement("Richardson–Lucy at its best", f"{lucy:.2f} dB"),
            Measurement("`--noise-model poisson`", f"{poisson:.2f} dB"),
            quantity("Lead over Richardson–Lucy", poisson - lucy, " dB"),
            Measurement("No salt and pepper, defaults", f"{clean:.2f} dB"),
            Measurement(f"{100 * IMPULSE_SHARE:g} % salt and pepper, `--noise-model impulse`", f"{corrupted:.2f} dB"),
            quantity("Loss to salt and pepper", clean - corrupted, " dB"),
            Measurement(f"Lights at {HIGHLIGHT_LEVEL} times full scale: input", f"{night:.2f} dB"),
            Measurement("`--saturation off`", f"{ignored:.2f} dB"),
            Measurement("Defaults", f"{handled:.2f} dB"),
            quantity("Gain from the handling of clipping", handled - ignored, " dB"),
        ]
    )
