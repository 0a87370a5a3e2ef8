"""Two cores against one, with the default `--jobs`."""

import os
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import scenes
from benchmarks.tables import Figure, at_least, duration, print_table
from benchmarks.timing import best_of, run_restore
from deblur.parallel import usable_cores


def _figures(name: str, source: Path, output: Path, repeats: int) -> list[Figure]:
    def seconds(cores: int) -> float:
        return run_restore(source, output, scenes.GAUSSIAN, cores).seconds

    one, two = best_of(repeats, [partial(seconds, 1), partial(seconds, 2)])
    return [
        duration(f"{name}: one core", one),
        duration(f"{name}: two cores", two),
        at_least(f"{name}: speed-up", one / two, 1.75, "×"),
    ]


def main(
    shape: tuple[int, int] = scenes.TWELVE_MEGAPIXELS,
    files: int = 16,
    file_shape: tuple[int, int] = (1000, 1500),
    repeats: int = 2,
) -> None:
    if not hasattr(os, "sched_setaffinity") or usable_cores() < 2:
        print("Not measured: this needs two cores and CPU affinity.")
        return
    wallpaper = scenes.Wallpaper()
    with TemporaryDirectory() as name:
        folder, output = Path(name, "photos"), Path(name, "restored.tif")
        folder.mkdir()
        photos = [wallpaper.save(folder / f"{index}.tif", file_shape, top=100 * index) for index in range(files)]
        run_restore(photos[0], output, scenes.GAUSSIAN)  # fills Numba's cache
        rows = _figures(scenes.size_of(shape), wallpaper.save(Path(name, "big.tif"), shape), output, repeats)
        rows += _figures(f"{files} files of {scenes.size_of(file_shape)}", folder, Path(name, "restored"), 1)
    print_table(rows)
