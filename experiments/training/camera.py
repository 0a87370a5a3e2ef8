"""Random cameras, which turn the intensity on the sensor into a file's pixels.

Between them they cover photon noise, film grain, makers' tone curves, sharpening, a phone's denoising, JPEG, grey
and 16-bit files, and data without any noise. Arrays are (samples, rows, columns), with white at 1.
"""

import io
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage
from skimage.restoration import denoise_tv_chambolle

from deblur.model.tone_curves import SRGB, ToneCurve, gamma_curve
from experiments.training.scenes import log_uniform


def _smoothed(planes: np.ndarray, std: float) -> np.ndarray:
    return ndimage.gaussian_filter(planes, (0, std, std))


@dataclass(frozen=True)
class Development:
    """What a camera does to every picture, noisy or not. The sharp truth goes through it too.

    Attributes:
        curve: The tone curve.
        shoulder: How gently highlights roll off before they clip. 0 clips them abruptly.
        contrast: The strength of an S-shaped curve on top of the tone curve.
        sharpening: The amount of an unsharp mask.
        sharpening_std: Its radius in pixels.
    """

    curve: ToneCurve = SRGB
    shoulder: float = 0.0
    contrast: float = 0.0
    sharpening: float = 0.0
    sharpening_std: float = 1.0

    @staticmethod
    def random(rng: Generator) -> "Development":
        """Draw the development of one camera."""
        return Development(
            SRGB if rng.random() < 0.6 else gamma_curve(rng.uniform(1.7, 2.7), 0.05),
            rng.uniform(0.1, 0.8) * (rng.random() < 0.25),
            rng.uniform(0, 0.55) * (rng.random() < 0.7),
            1.2 * rng.random() ** 1.5 * (rng.random() < 0.7),
            log_uniform(rng, 0.6, 1.8),
        )

    def apply(self, intensity: np.ndarray) -> np.ndarray:
        """Return the stored values for a linear `intensity`."""
        intensity = intensity.clip(0)
        intensity = intensity * (1 + self.shoulder / 2) / (1 + self.shoulder * intensity)
        values = self.curve.to_stored(intensity.clip(0, 1))
        values += self.contrast * (values * values * (3 - 2 * values) - values)
        if self.sharpening:
            values += self.sharpening * (values - _smoothed(values, self.sharpening_std))
        return values.clip(0, 1)


def _unit_noise(rng: Generator, shape: tuple[int, ...], std: float) -> np.ndarray:
    """Return noise of variance 1 that is correlated over `std` pixels, as demosaicing or grain makes it."""
    noise = _smoothed(rng.standard_normal(shape, np.float32), std)
    return noise / noise.std()


def photograph(rng: Generator, intensity: np.ndarray, development: Development) -> np.ndarray:
    """Add photon and read noise to `intensity`, and develop it. Some cameras then smooth the noise, or add grain."""
    noise = log_uniform(rng, 0.003, 0.05) * (rng.random() > 0.05)  # at white
    spread = noise * np.sqrt(intensity.clip(0) + log_uniform(rng, 0.05, 20) * noise**2)
    values = development.apply(intensity + spread * _unit_noise(rng, intensity.shape, rng.uniform(0, 0.8)))
    draw = rng.random()
    if noise and draw < 0.17:
        weight = noise * log_uniform(rng, 0.3, 1.5)
        values = denoise_tv_chambolle(values, weight, max_num_iter=12, channel_axis=0)
    elif noise and draw < 0.3:  # Lee's filter keeps only what rises above the noise, and is followed by sharpening.
        mean = _smoothed(values, rng.uniform(1, 2.5))
        energy = _smoothed((values - mean).mean(axis=0, keepdims=True) ** 2, 1.5)
        values = mean + (values - mean) * rng.uniform(1, 1.5) * energy / (energy + (noise * rng.uniform(0.3, 1)) ** 2)
    elif draw > 0.94:
        values = values + log_uniform(rng, 0.005, 0.03) * _unit_noise(rng, values[:1].shape, rng.uniform(0.5, 1.3))
    return values.clip(0, 1)


def with_white_noise(rng: Generator, values: np.ndarray) -> np.ndarray:
    """Add noise of one level to stored `values`, as a scanner, a microscope or a simulation does."""
    noise = log_uniform(rng, 0.001, 0.04) * (rng.random() > 0.12)
    return (values + noise * rng.standard_normal(values.shape, np.float32)).clip(0, 1)


def resized(planes: np.ndarray, side: int) -> np.ndarray:
    """Resample square `planes` to this `side`."""
    if planes.shape[-1] == side:
        return planes
    return np.stack([Image.fromarray(plane).resize((side, side), Image.BICUBIC) for plane in planes]).clip(0, 1)


def saved(rng: Generator, values: np.ndarray, jpeg_share: float) -> np.ndarray:
    """Return `values` as a file keeps them: a JPEG with the probability `jpeg_share`, or else 8 or 16 bits."""
    if rng.random() >= jpeg_share:
        return np.rint(255 * values) / 255 if rng.random() < 0.7 else values
    # JPEG's blocks do not line up with the network's cells in a crop or a binned picture.
    top, left = rng.integers(8, size=2) * rng.integers(2)
    pixels = np.rint(255 * np.pad(values, ((0, 0), (top, 0), (left, 0)), "edge")).astype(np.uint8)
    stream = io.BytesIO()
    quality, subsampling = int(100 - log_uniform(rng, 3, 45)), int(rng.choice(3, p=(0.15, 0.15, 0.7)))
    Image.fromarray(pixels.transpose(1, 2, 0).squeeze()).save(stream, "JPEG", quality=quality, subsampling=subsampling)
    return np.atleast_3d(np.asarray(Image.open(stream), np.float32)).transpose(2, 0, 1)[:, top:, left:] / 255
