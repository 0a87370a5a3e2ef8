"""Benchmark the command with no options on folders of photographs, beside another installation if one is given."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

from benchmarks import camera, scenes
from benchmarks.blind import NAMES
from benchmarks.photographs import SHOTS
from benchmarks.tables import Measurement, duration, print_table, quantity
from benchmarks.timing import DEBLUR, best_of, run_restore
from deblur import make_kernel

_PHONE_SHAPE = 1500, 2000
# This is an everyday mix of shots, in which some types are commoner than others.
_ALBUM = (*list(SHOTS)[:6], "Sharp", "Sharp", "Shaken by day", *list(SHOTS)[6:])


def small_shots(names: Sequence[str], rounds: int = 2) -> list[bytes]:
    """Return JPEGs of every shot of `_ALBUM`, `rounds` times over, taken of the samples `names` in turn."""
    files = []
    for seed, shot in enumerate(_ALBUM * rounds):
        _, exposure = SHOTS[shot](scenes.sample(names[seed % len(names)]), seed)
        files.append(camera.jpeg(exposure, seed=seed))
    return files


def phone_shots(names: Sequence[str], shape: tuple[int, int] = _PHONE_SHAPE) -> list[bytes]:
    """Return three JPEGs of each of the samples `names`, mirrored out to `shape`: sharp, out of focus and swung."""
    files = []
    for seed, name in enumerate(names):
        picture = scenes.sample(name)
        sharp = camera.daylight(scenes.MirroredScene(picture=picture).sharp(shape))
        # A tiled scene has no detail as large as a wide blur, so the blurred shots are of an enlarged one.
        scene = camera.daylight(np.asarray(Image.fromarray(picture).resize(shape[::-1], Image.Resampling.LANCZOS)))
        defocused = camera.convolved(scene, make_kernel(f"disk:radius={shape[1] / 130:g}"))
        swung = camera.shaken(scene, camera.shake_path(seed, shape[1] / 35))
        files += [camera.jpeg(each, seed=seed) for each in (sharp, defocused, swung)]
    return files


def _measure_folder(name: str, files: list[bytes], released: Path | None) -> list[Measurement]:
    """Time the command on a folder of these `files`, and likewise the executable `released` if it is given."""
    with TemporaryDirectory() as scratch:
        (folder := Path(scratch, "photos")).mkdir()
        for index, file in enumerate(files):
            (folder / f"{index}.jpg").write_bytes(file)

        def seconds(command: Path) -> float:
            """Return the time for the folder, after an untimed run that fills Numba's cache."""
            run_restore(scenes.SAMPLES / "coffee_defocused.jpg", Path(scratch, "first.png"), command=command)
            return run_restore(folder, Path(scratch, "restored"), command=command).seconds

        ours, *theirs = best_of(2, [partial(seconds, command) for command in (DEBLUR, released) if command])
    rows = [duration(f"{len(files)} {name}", ours)]
    if theirs:
        rows += [duration("The other installation", theirs[0]), quantity("Speed-up", theirs[0] / ours, "×")]
    return rows


def main(names: Sequence[str] = NAMES, released: Path | None = None) -> None:
    """Print the times for phone-sized and for small photographs of the samples `names`."""
    phones = _measure_folder(f"photographs of {scenes.megapixel_label(_PHONE_SHAPE)}", phone_shots(names), released)
    print_table([*phones, *_measure_folder("photographs of about 0.2 MP", small_shots(names), released)])
