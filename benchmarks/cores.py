"""Benchmark the speed-up of the command on two cores over one, with the default `--jobs`."""

import os
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import scenes
from benchmarks.tables import Measurement, print_table, quantity
from benchmarks.timing import best_of, run_restore
from deblur.parallel import usable_cores


def _measure_speed_up(name: str, source: Path, output: Path, repeats: int) -> list[Measurement]:
    """Time the restoration of a file or folder on one core and on two, and return the table's rows."""

    def seconds(cores: int) -> float:
        """Return the time that the command takes when it is confined to this many cores."""
        return run_restore(source, output, scenes.GAUSSIAN, cores).seconds

    one_core, two_cores = best_of(repeats, [partial(seconds, 1), partial(seconds, 2)])
    return [quantity(f"{name}: speed-up", one_core / two_cores, "×")]


def main(
    shape: tuple[int, int] = scenes.TWELVE_MEGAPIXELS,
    files: int = 16,
    file_shape: tuple[int, int] = (1000, 1500),
    repeats: int = 5,
) -> None:
    """Print the speed-up for one image of size `shape`, and for a folder of `files` images of size `file_shape`."""
    if not hasattr(os, "sched_setaffinity") or usable_cores() < 2:
        print("Not measured: this needs two cores and CPU affinity.")
        return
    mirrored = scenes.MirroredScene()
    with TemporaryDirectory() as name:
        folder, output = Path(name, "photos"), Path(name, "restored.tif")
        folder.mkdir()
        photos = [mirrored.save(folder / f"{index}.tif", file_shape, top=100 * index) for index in range(files)]
        run_restore(photos[0], output, scenes.GAUSSIAN)  # This untimed run fills Numba's cache.
        rows = _measure_speed_up(
            scenes.megapixel_label(shape), mirrored.save(Path(name, "big.tif"), shape), output, repeats
        )
        rows += _measure_speed_up(
            f"{files} files of {scenes.megapixel_label(file_shape)}", folder, Path(name, "restored"), 1
        )
    print_table(rows)
