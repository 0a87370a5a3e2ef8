"""Runs without options on the samples, as the simulated camera records them."""

from collections.abc import Callable, Sequence

import numpy as np

import deblur
from benchmarks import camera, scenes
from benchmarks.blind import NAMES, aligned_psnr
from benchmarks.tables import print_table, verdict

HEADER = ("Shot", "Input, dB", "Mean gain", "Least gain, ≥ −0.1", "Left alone", "Verdict")
Lights = tuple[np.ndarray, np.ndarray]  # the sharp scene, and what reaches the sensor


def _shaken(scene: np.ndarray, seed: int, length: float = 18, roll: float = 0.0) -> Lights:
    return scene, camera.shaken(scene, camera.hand(seed, length, roll))


def _moving_subject(picture: np.ndarray, seed: int) -> Lights:
    subject = camera.daylight(picture)
    ground = subject[::-1, ::-1]
    return camera.with_subject(ground, subject), camera.with_subject(ground, subject, camera.hand(seed, 14))


SHOTS: dict[str, Callable[[np.ndarray, int], Lights]] = {
    "Shaken by day": lambda picture, seed: _shaken(camera.daylight(picture), seed),
    "Shaken at night": lambda picture, seed: _shaken(camera.night(picture, seed), seed),
    "Shaken with roll": lambda picture, seed: _shaken(camera.daylight(picture), seed, 12, 1.2),
    "Soft corners": lambda picture, _: (camera.daylight(picture), camera.soft_corners(camera.daylight(picture), 4)),
    "Moving subject": _moving_subject,
    "Sharp": lambda picture, _: (camera.daylight(picture),) * 2,
}


def row(name: str, samples: Sequence[np.ndarray]) -> list[str]:
    scores, unchanged = [], 0
    for seed, sample in enumerate(samples):
        scene, light = SHOTS[name](sample, seed)
        shot = camera.shot(light, 1500 if "night" in name else 5000, seed)
        restored, sharp = deblur.restore(shot).image, camera.developed(scene)
        scores.append([aligned_psnr(each, sharp) for each in (shot, restored)])
        unchanged += np.array_equal(restored, shot)
    before, after = np.transpose(scores)
    gains = after - before
    figures = f"{before.mean():.2f}", f"{gains.mean():+.2f}", f"{gains.min():+.2f}", f"{unchanged} of {len(samples)}"
    return [name, *figures, verdict(gains.min() >= -0.1)]


def main(names: Sequence[str] = NAMES) -> None:
    samples = [scenes.sample(name) for name in names]
    print_table((row(name, samples) for name in SHOTS), HEADER)
