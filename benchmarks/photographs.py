"""Benchmark how often the default restoration helps or harms a photograph from the simulated camera."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

import numpy as np

import deblur
from benchmarks import camera, scenes
from benchmarks.blind import aligned_psnr
from benchmarks.quality import sharp_pictures
from benchmarks.tables import print_table
from deblur.parallel import usable_cores
from deblur.restoration.prepare.levels import rescaled

HEADER = ("Shot", "Pictures", "Helped", "Little changed", "Left alone", "Harmed", "Mean gain, dB", "Least gain, dB")
_HELPED, _HARMED = 1.0, -0.3  # These are gains in decibels.
_MAX_PICTURES = 20  # Each type of shot is taken of at most this many pictures.
# These are the linear intensities of the sharp scene and of what reaches the sensor.
SharpAndBlurred = tuple[np.ndarray, np.ndarray]
Exposure = Callable[[np.ndarray, int], SharpAndBlurred]  # It is given a picture and a seed.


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


def _under(spec: str) -> Exposure:
    """Return the exposure by day under the kernel `spec`."""
    return lambda picture, _: (scene := camera.daylight(picture), camera.convolved(scene, deblur.make_kernel(spec)))


SHOTS: dict[str, Exposure] = {
    "Shaken by day": lambda picture, seed: _shaken(camera.daylight(picture), seed),
    "Shaken at night": lambda picture, seed: _shaken(camera.night(picture, seed), seed),
    "Shaken with roll": lambda picture, seed: _shaken(camera.daylight(picture), seed, 12, 1.2),
    "Soft corners": lambda picture, _: (camera.daylight(picture), camera.soft_corners(camera.daylight(picture), 4)),
    "Moving subject": _moving_subject,
    "Sharp": lambda picture, _: (camera.daylight(picture),) * 2,
    "Tremor": lambda picture, seed: _shaken(camera.daylight(picture), seed, 7),
    "Straight movement": _under("motion:length=15,angle=20"),
    "Missed focus": _under("disk:radius=4"),
    "Badly missed focus": _under("disk:radius=6.5"),
    "Soft lens": _under("gaussian:std=1.8"),
}


def gain_of(name: str, picture: np.ndarray, seed: int) -> float | None:
    """Return the gain in PSNR from restoring the shot `name` of `picture`, or None if it was left alone."""
    scene, blurred = SHOTS[name](picture, seed)
    shot = camera.shot(blurred, 1500 if "night" in name else 5000, seed)
    restored, sharp = deblur.restore(shot, workers=1).image, camera.developed(scene)
    return None if np.array_equal(restored, shot) else aligned_psnr(restored, sharp) - aligned_psnr(shot, sharp)


def summary_row(name: str, gains: Sequence[float | None]) -> list[str]:
    """Return the table's row for some `gains`, as `gain_of` returns them."""
    changed = [gain for gain in gains if gain is not None]
    helped, harmed = sum(gain >= _HELPED for gain in changed), sum(gain < _HARMED for gain in changed)
    counts = helped, len(changed) - helped - harmed, len(gains) - len(changed), harmed
    decibels = [gain or 0.0 for gain in gains]
    shares = (f"{100 * count / len(gains):.0f} %" for count in counts)
    return [name, str(len(gains)), *shares, f"{np.mean(decibels):+.1f}", f"{min(decibels):+.1f}"]


def main(folder: Path | None = None) -> None:
    """Print a row for each type of shot, taken in turn of the pictures in `folder` or else of the samples."""
    pictures = [rescaled(each, np.uint8) for each in sharp_pictures(folder or scenes.SAMPLES, 600)]
    count = min(len(pictures), _MAX_PICTURES)
    gains = {}
    # Each worker has one core, on which BLAS's own threads would only wait for each other.
    one_thread = mock.patch.dict(os.environ, OPENBLAS_NUM_THREADS="1")
    with one_thread, ProcessPoolExecutor(usable_cores(), get_context("spawn")) as pool:
        for index, name in enumerate(SHOTS):
            seeds = range(index * count, (index + 1) * count)
            chosen = [pictures[seed % len(pictures)] for seed in seeds]
            gains[name] = list(pool.map(gain_of, [name] * count, chosen, seeds))
    sharp = gains.pop("Sharp")
    gains |= {"All blurred shots": [gain for each in gains.values() for gain in each], "Sharp": sharp}
    print_table((summary_row(*each) for each in gains.items()), HEADER)
