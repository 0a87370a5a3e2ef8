"""Benchmark the command with no options on folders of photographs, beside another installation if one is given."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

from benchmarks import camera, scenes
from benchmarks.blind import NAMES
from benchmarks.photographs import SHOTS
from benchmarks.tables import Measurement, at_least, duration, print_table
from benchmarks.timing import DEBLUR, run_restore
from deblur import make_kernel

_PHONE_SHAPE = 1500, 2000
# This is an everyday mix of shots. Each is a key of `SHOTS`, a faint tremor, or the spec of a uniform blur.
_ALBUM = (
    *SHOTS,
    *("Sharp", "Sharp", "Shaken by day", "Tremor"),
    *("motion:length=15,angle=20", "disk:radius=4", "disk:radius=6.5", "gaussian:std=1.8"),
)


def small_shots(names: Sequence[str], rounds: int = 2) -> list[bytes]:
    """Return JPEGs of every shot of `_ALBUM`, `rounds` times over, taken of the samples `names` in turn."""
    files = []
    for seed, shot in enumerate(_ALBUM * rounds):
        picture = scenes.sample(names[seed % len(names)])
        if shot in SHOTS:
            exposure = SHOTS[shot](picture, seed)[1]
        else:
            kernel = camera.path_kernel(camera.shake_path(seed, 7)) if shot == "Tremor" else make_kernel(shot)
            exposure = camera.convolved(camera.daylight(picture), kernel)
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


def _measure_folder(name: str, files: list[bytes], released: Path | None, target: float) -> list[Measurement]:
    """Time the command on a folder of these `files`, and likewise the executable `released` if it is given."""
    with TemporaryDirectory() as scratch:
        (folder := Path(scratch, "photos")).mkdir()
        for index, file in enumerate(files):
            (folder / f"{index}.jpg").write_bytes(file)

        def seconds(command: Path, output: str) -> float:
            """Return the time for the folder, after an untimed run that fills Numba's cache."""
            run_restore(scenes.SAMPLES / "coffee_defocused.jpg", Path(scratch, f"{output}.png"), command=command)
            return run_restore(folder, Path(scratch, output), command=command).seconds

        rows = [duration(f"{len(files)} {name}", ours := seconds(DEBLUR, "ours"))]
        if released:
            rows.append(duration("The other installation", theirs := seconds(released, "theirs")))
            rows.append(at_least("Speed-up", theirs / ours, target, "×"))
    return rows


def main(names: Sequence[str] = NAMES, released: Path | None = None) -> None:
    """Print the times for phone-sized and for small photographs of the samples `names`."""
    phones = _measure_folder(f"photographs of {scenes.megapixel_label(_PHONE_SHAPE)}", phone_shots(names), released, 2)
    print_table([*phones, *_measure_folder("photographs of about 0.2 MP", small_shots(names), released, 1.5)])
