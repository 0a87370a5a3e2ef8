"""Benchmark whole commands on camera-sized JPEGs with a wide blur."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

import deblur
from benchmarks import camera, scenes
from benchmarks.blind import aligned_psnr
from benchmarks.tables import print_table
from benchmarks.timing import run_restore

HEADER = ("Shot", "Gain", "Time", "Peak memory")
_WINDOW = 600  # The gain is taken in windows of this side, at the centre and halfway to each corner.


def swing_path(length: float, moments: int = 400) -> np.ndarray:
    """Return a gently curved, slanted movement of this `length` in pixels, laid out as `camera.shake_path` does."""
    time = np.linspace(-0.5, 0.5, moments)
    points = length * (time + 0.12j * time**2) * np.exp(0.4j)
    points -= points.mean()
    return np.column_stack([points.imag, points.real, np.zeros(moments)])


def _exposures(scene: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each shot's name, and what reaches the sensor."""
    yield "Defocus of radius 40 px", camera.convolved(scene, deblur.make_kernel("disk:radius=40"))
    yield "Swing of 150 px", camera.shaken(scene, swing_path(150))


def mean_gain(before: np.ndarray, after: np.ndarray, scene: np.ndarray) -> float:
    """Return the mean gain in PSNR over five windows, each at its best shift, in decibels."""
    gains = []
    for place in ((2, 2), (1, 1), (1, 3), (3, 1), (3, 3)):
        starts = (max(side * quarter // 4 - _WINDOW // 2, 0) for side, quarter in zip(scene.shape, place, strict=False))
        window = tuple(slice(start, start + _WINDOW) for start in starts)
        sharp = camera.developed(scene[window])
        gains.append(aligned_psnr(after[window], sharp) - aligned_psnr(before[window], sharp))
    return float(np.mean(gains))


def main(shape: tuple[int, int] = scenes.TWELVE_MEGAPIXELS) -> None:
    """Print the gain, the time and the memory for each shot of this `shape`, restored with no options."""
    scene = camera.daylight(scenes.MirroredScene().sharp(shape))
    rows = []
    with TemporaryDirectory() as folder:
        source, output = Path(folder, "shot.jpg"), Path(folder, "restored.jpg")
        for index, (name, exposure) in enumerate(_exposures(scene)):
            source.write_bytes(camera.jpeg(exposure))
            if not index:
                run_restore(source, output)  # This untimed run fills Numba's cache.
            cost = run_restore(source, output)
            gain = mean_gain(np.asarray(Image.open(source)), np.asarray(Image.open(output)), scene)
            rows.append([name, f"{gain:+.1f} dB", f"{cost.seconds:.1f} s", f"{cost.megabytes:.0f} MB"])
    print_table(rows, HEADER)
