"""Benchmark blind restoration with no options, on photographs of the samples from the simulated camera."""

from collections.abc import Callable, Sequence

import numpy as np

import deblur
from benchmarks import camera, scenes
from benchmarks.blind import NAMES, aligned_psnr
from benchmarks.tables import print_table, verdict

HEADER = ("Shot", "Input, dB", "Mean gain", "Least gain, ≥ −0.1", "Left alone", "Verdict")
# These are the linear intensities of the sharp scene and of what reaches the sensor.
SharpAndBlurred = tuple[np.ndarray, np.ndarray]


def _shaken(scene: np.ndarray, seed: int, length: float = 18, roll: float = 0.0) -> SharpAndBlurred:
    """Return `scene`, and the same blurred by a random shake of `length` pixels and `roll` degrees."""
    return scene, camera.shaken(scene, camera.shake_path(seed, length, roll))


def _moving_subject(picture: np.ndarray, seed: int) -> SharpAndBlurred:
    """Return a subject in front of a sharp background, first still and then moving by 14 pixels."""
    subject = camera.daylight(picture)
    background = subject[::-1, ::-1]
    return camera.with_subject(background, subject), camera.with_subject(
        background, subject, camera.shake_path(seed, 14)
    )


SHOTS: dict[str, Callable[[np.ndarray, int], SharpAndBlurred]] = {
    "Shaken by day": lambda picture, seed: _shaken(camera.daylight(picture), seed),
    "Shaken at night": lambda picture, seed: _shaken(camera.night(picture, seed), seed),
    "Shaken with roll": lambda picture, seed: _shaken(camera.daylight(picture), seed, 12, 1.2),
    "Soft corners": lambda picture, _: (camera.daylight(picture), camera.soft_corners(camera.daylight(picture), 4)),
    "Moving subject": _moving_subject,
    "Sharp": lambda picture, _: (camera.daylight(picture),) * 2,
}


def shot_row(name: str, samples: Sequence[np.ndarray]) -> list[str]:
    """Return the table's row for the shot `name`: the PSNR gains over `samples`, and how many were left unchanged."""
    scores, unchanged = [], 0
    for seed, sample in enumerate(samples):
        scene, blurred = SHOTS[name](sample, seed)
        shot = camera.shot(blurred, 1500 if "night" in name else 5000, seed)
        restored, sharp = deblur.restore(shot).image, camera.developed(scene)
        scores.append([aligned_psnr(each, sharp) for each in (shot, restored)])
        unchanged += np.array_equal(restored, shot)
    before, after = np.transpose(scores)
    gains = after - before
    figures = f"{before.mean():.2f}", f"{gains.mean():+.2f}", f"{gains.min():+.2f}", f"{unchanged} of {len(samples)}"
    return [name, *figures, verdict(gains.min() >= -0.1)]


def main(names: Sequence[str] = NAMES) -> None:
    """Print a row for each type of shot, taken of the samples `names`."""
    samples = [scenes.sample(name) for name in names]
    print_table((shot_row(name, samples) for name in SHOTS), HEADER)
