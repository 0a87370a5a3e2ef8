"""Fits the regression that tells coloured noise from a scene, and prints its coefficients for `flat_patches.py`.

Run it as `python -m experiments.training.noise_fit FOLDER`, on a folder of sharp pictures. It takes two minutes.
"""

from collections.abc import Sequence
from pathlib import Path
from string import ascii_lowercase

import click
import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import fft, optimize, signal, special

from deblur.estimate.noise.flat_patches import CHANCE_FACTOR, flattest_power_and_cues, without_fill
from deblur.estimate.patch_spectra import MIN_PATCHES, RINGS, periodograms, sample_patches
from deblur.model.tone_curves import SRGB
from experiments.training import blurs, camera, datasets
from experiments.training.scenes import log_uniform, random_scene

_SHOTS, _FREQUENCIES_PER_SHOT = 2400, 100
_MARGIN = 24  # The scene goes on for so many pixels beyond the frame.
_COST_OF_EXCESS = 4  # Scene that is taken for noise is erased, so that error counts this many times.


def _random_spectrum(rng: Generator, side: int) -> np.ndarray:
    """Draw the power spectrum, with a mean of 1, of grain, back-projection or enlarging."""
    radii, draw = np.hypot(*np.ix_(fft.fftfreq(side), fft.fftfreq(side))), rng.random()
    if draw < 0.5:
        power = np.exp(-((2 * np.pi * log_uniform(rng, 0.5, 2.2) * radii) ** 2))
    elif draw < 0.75:
        power = radii * np.cos(np.pi * np.minimum(radii * rng.uniform(0.7, 1.6), 0.5)) ** 4
    else:
        power = 1 / (1 + (radii * rng.uniform(2.6, 8)) ** rng.uniform(6, 14))
    return power / power.mean()


def _fine_pattern(rng: Generator, side: int) -> np.ndarray:
    """Draw small print, a grid or dots all over a square. Like noise, they are the same everywhere."""
    draw, period = rng.random(), rng.uniform(6, 18)
    y, x = np.indices((side, side)) % period
    if draw < 0.6:
        page, font = Image.new("L", (side, side)), ImageFont.load_default(period)
        for top in np.arange(0, side, period * rng.uniform(1, 1.5)).tolist():
            ImageDraw.Draw(page).text(
                (0, top), "".join(rng.choice(list(ascii_lowercase + 5 * " "), side // 2)), 255, font
            )
        marks = np.asarray(page) / 255
    elif draw < 0.8:
        marks = (rng.uniform(1, 3) - np.minimum(y, x)).clip(0, 1)
    else:
        marks = (period * rng.uniform(0.1, 0.35) - np.hypot(y - period / 2, x - period / 2)).clip(0, 1)
    return rng.uniform(0.3, 1) * (marks if rng.random() < 0.3 else 1 - marks)


def _random_shot(rng: Generator, pictures: Sequence[Image.Image]) -> tuple[np.ndarray, np.ndarray]:
    """Return a grey shot as a file keeps it, and the same without noise."""
    side = int(rng.choice((160, 256, 256, 384, 448)))
    if rng.random() < 0.12:
        scene = _fine_pattern(rng, side + 2 * _MARGIN)
    else:
        scene = SRGB.to_stored(random_scene(rng, pictures, side + 2 * _MARGIN)[0][1].clip(0, 1))
    if rng.random() < 0.85:
        scene = signal.fftconvolve(scene, blurs.as_kernel(blurs.any_cloud(rng, 1)), "same")
    scene = 0.08 + 0.84 * scene[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    noise = log_uniform(rng, 0.0005, 0.015) * rng.standard_normal(scene.shape)
    if rng.random() < 0.4:
        spectrum = fft.fft2(rng.standard_normal(scene.shape)) * np.sqrt(_random_spectrum(rng, side))
        noise = rng.uniform(0.2, 1) * noise + log_uniform(rng, 0.002, 0.04) * fft.ifft2(spectrum).real
    noise *= (scene / scene.mean()) ** rng.choice((0, 0, 0.25, 0.5))
    return camera.saved(rng, (scene + noise).clip(0, 1)[None].astype(np.float32), jpeg_share=0.25)[0], scene


def _rows(rng: Generator, pictures: Sequence[Image.Image]) -> list[np.ndarray]:
    """Return a row for some frequencies of a random shot: the flat patches' power, the noise's, and the cues.

    The powers are relative to the level that white noise reaches. Low frequencies are drawn more often.
    """
    shot, clean = _random_shot(rng, pictures)
    patches = without_fill(sample_patches([shot]))
    if len(patches) < MIN_PATCHES:
        return []
    flattest, white, cues = flattest_power_and_cues(patches, periodograms(patches))
    errors = periodograms(sample_patches([shot - clean]))
    levels = np.stack([flattest, np.minimum(errors.mean(axis=0), flattest)]) / (CHANCE_FACTOR * white)
    rows = np.concatenate([np.maximum(levels, 1), cues]).reshape(-1, flattest.size).T
    chances = ((RINGS > 0) / np.maximum(RINGS, 2) ** 1.5).ravel()
    return [row for row in rng.choice(rows, _FREQUENCIES_PER_SHOT, p=chances / chances.sum()) if row[0] > 1.3]


def _fit(rows: np.ndarray) -> np.ndarray:
    """Return the coefficients that minimise the absolute error in the logarithm of the noise's power."""
    flattest, noise, cues = rows[:, 0], rows[:, 1], rows[:, 2:]

    def loss(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the mean loss, which is rounded near zero, and its gradient."""
        share = special.expit(cues @ coefficients)
        estimate = 1 + share * (flattest - 1)
        error = np.log(estimate / noise)
        cost, size = np.where(error > 0, _COST_OF_EXCESS, 1), np.hypot(error, 0.2)
        slopes = cost * error / size * (flattest - 1) * share * (1 - share) / estimate
        penalty = 1e-4 * coefficients
        return np.mean(cost * (size - 0.2)) + penalty @ coefficients, slopes @ cues / len(rows) + 2 * penalty

    return optimize.minimize(loss, np.zeros(cues.shape[1]), jac=True, method="L-BFGS-B").x


@click.command(help=__doc__)
@click.argument("scenes", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(scenes: Path) -> None:
    """Simulate the shots, and print the fitted coefficients."""
    pictures = [Image.open(path).convert("RGB") for path in datasets.split_pictures(scenes)[0]]
    rows = [row for seed in range(_SHOTS) for row in _rows(np.random.default_rng(seed), pictures)]
    click.echo(tuple(_fit(np.array(rows)).round(2).tolist()))


if __name__ == "__main__":
    main()
