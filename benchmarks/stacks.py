"""Benchmark the command's time and memory on a microscope's z-stack, and its time on a file of many small planes."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tifffile
from scipy import signal

import deblur
from benchmarks import scenes
from benchmarks.tables import Measurement, duration, print_table, quantity
from benchmarks.timing import best_of, run_restore

_OPTICS = "widefield:na=1.3,wavelength=520,pixel=100,plane=250,planes=31"
# The specimen repeats itself after this many pixels, across and down.
_PERIOD = 96


def specimen(shape: tuple[int, int, int], kernel: np.ndarray) -> np.ndarray:
    """Return a 16-bit stack of randomly wandering filaments, blurred by `kernel` and with photon noise."""
    rng = np.random.default_rng(0)
    block = np.zeros((shape[0], _PERIOD, _PERIOD))
    for _ in range(12):
        heading = rng.normal(size=3) + np.cumsum(rng.normal(0, 0.1, (300, 3)), axis=0)
        steps = heading / np.linalg.norm(heading, axis=1, keepdims=True) * [0.15, 0.5, 0.5]
        positions = (rng.random(3) * block.shape + steps.cumsum(axis=0)) % block.shape
        np.add.at(block, tuple(positions.astype(int).T), 1)
    padded = np.pad(block, [(side // 2, side // 2) for side in kernel.shape], "wrap")
    blurred = signal.fftconvolve(padded, kernel, "valid").clip(0)
    blurred = np.pad(blurred, [(0, 0), *((0, side - _PERIOD) for side in shape[1:])], "wrap")
    return rng.poisson(20 + 2000 * blurred / blurred.max()).astype(np.uint16)


def _measure_stack(folder: Path, shape: tuple[int, int, int], released: Path | None) -> list[Measurement]:
    """Measure a 3-D restoration's time and memory, and compare the time with the executable `released` if given."""
    source = folder / "stack.tif"
    kernel = deblur.make_kernel(_OPTICS)
    name = "×".join(map(str, shape))
    tifffile.imwrite(source, specimen(shape, kernel), imagej=True, metadata={"axes": "ZYX"})
    np.save(folder / "optics.npy", kernel)
    command = partial(run_restore, source, folder / "restored.tif", folder / "optics.npy")
    cost = command()
    rows = [duration(f"{name}: time", cost.seconds), quantity(f"{name}: peak memory", cost.megabytes, " MB", 0)]
    if released:
        rows.append(quantity("Time over that of the release", cost.seconds / command(command=released).seconds, "×"))
    return rows


def _measure_planes(folder: Path, counts: tuple[int, int], side: int) -> list[Measurement]:
    """Time one large image against the same pixels cut into small planes, which shows the overhead of each plane."""
    one = scenes.MirroredScene(picture=scenes.sample("camera")).blurred((counts[0] * side, counts[1] * side))
    many = one.reshape(counts[0], side, counts[1], side).swapaxes(1, 2).reshape(-1, side, side)
    sources = folder / "one.tif", folder / "many.tif"
    for source, image in zip(sources, (one, many), strict=True):
        tifffile.imwrite(source, image)
    commands = [partial(run_restore, source, folder / "restored.tif", scenes.GAUSSIAN) for source in sources]
    one_seconds, many_seconds = best_of(2, [lambda run=run: run().seconds for run in commands])
    return [
        duration(f"{len(many):,} planes of {side}×{side}", many_seconds),
        duration("One plane with as many pixels", one_seconds),
        quantity("The planes over the one", many_seconds / one_seconds, "×"),
    ]


def main(shape: tuple[int, int, int] = (48, 576, 576), released: Path | None = None) -> None:
    """Print the results for 5,000 small planes, and for a z-stack of size `shape`."""
    with TemporaryDirectory() as name:
        print_table([*_measure_planes(Path(name), (50, 100), 32), *_measure_stack(Path(name), shape, released)])
