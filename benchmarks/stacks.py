"""A microscope's stack, and a file of many small planes."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tifffile
from scipy import signal

import deblur
from benchmarks import scenes
from benchmarks.tables import Figure, at_most, duration, print_table
from benchmarks.timing import best_of, run_restore

_OPTICS = "widefield:na=1.3,wavelength=520,pixel=100,plane=250,planes=31"
_BLOCK = 96  # pixels after which the specimen repeats itself


def specimen(shape: tuple[int, int, int], kernel: np.ndarray) -> np.ndarray:
    """Threads that wander through a stack, as a 16-bit camera counts them."""
    rng, block = np.random.default_rng(0), np.zeros((shape[0], _BLOCK, _BLOCK))
    for _ in range(12):
        heading = rng.normal(size=3) + np.cumsum(rng.normal(0, 0.1, (300, 3)), axis=0)
        steps = heading / np.linalg.norm(heading, axis=1, keepdims=True) * [0.15, 0.5, 0.5]
        np.add.at(block, tuple(((rng.random(3) * block.shape + steps.cumsum(axis=0)) % block.shape).astype(int).T), 1)
    around = np.pad(block, [(side // 2, side // 2) for side in kernel.shape], "wrap")
    light = signal.fftconvolve(around, kernel, "valid").clip(0)
    light = np.pad(light, [(0, 0), *((0, side - _BLOCK) for side in shape[1:])], "wrap")
    return rng.poisson(20 + 2000 * light / light.max()).astype(np.uint16)


def _stack(folder: Path, shape: tuple[int, int, int], released: Path | None) -> list[Figure]:
    source, kernel, name = folder / "stack.tif", deblur.make_kernel(_OPTICS), "×".join(map(str, shape))
    tifffile.imwrite(source, specimen(shape, kernel), imagej=True, metadata={"axes": "ZYX"})
    np.save(folder / "optics.npy", kernel)
    command = partial(run_restore, source, folder / "restored.tif", folder / "optics.npy")
    cost = command()
    rows = [duration(f"{name}: time", cost.seconds), at_most(f"{name}: peak memory", cost.megabytes, 900, " MB", 0)]
    if released:
        rows.append(
            at_most("Time over that of the release", cost.seconds / command(command=released).seconds, 1.3, "×")
        )
    return rows


def _planes(folder: Path, counts: tuple[int, int], side: int) -> list[Figure]:
    one = scenes.Wallpaper(picture=scenes.sample("camera")).blurred((counts[0] * side, counts[1] * side))
    many = one.reshape(counts[0], side, counts[1], side).swapaxes(1, 2).reshape(-1, side, side)
    sources = folder / "one.tif", folder / "many.tif"
    for source, image in zip(sources, (one, many), strict=True):
        tifffile.imwrite(source, image)
    commands = [partial(run_restore, source, folder / "restored.tif", scenes.GAUSSIAN) for source in sources]
    whole, apart = best_of(2, [lambda run=run: run().seconds for run in commands])
    return [
        duration(f"{len(many):,} planes of {side}×{side}", apart),
        duration("One plane with as many pixels", whole),
        at_most("The planes over the one", apart / whole, 4, "×"),
    ]


def main(shape: tuple[int, int, int] = (48, 576, 576), released: Path | None = None) -> None:
    with TemporaryDirectory() as name:
        print_table([*_planes(Path(name), (50, 100), 32), *_stack(Path(name), shape, released)])
