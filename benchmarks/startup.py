"""Small jobs, where starting is most of the time."""

import os
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
from PIL import Image

import deblur
from benchmarks import scenes
from benchmarks.tables import at_most, duration, print_table
from benchmarks.timing import DEBLUR, best_of, run_command, run_restore

_WIENER_SCRIPT = """
import sys
import numpy as np
from PIL import Image
from skimage.restoration import wiener
restored = wiener(np.asarray(Image.open(sys.argv[1])) / 255, np.load(sys.argv[3]), 0.01)
Image.fromarray(np.rint(255 * restored.clip(0, 1)).astype(np.uint8)).save(sys.argv[2])
"""


def _compiling(source: Path, output: Path, cache: Path) -> float:
    command = DEBLUR, "restore", source, "-o", output, "--kernel", scenes.GAUSSIAN, "--engine", "numba"
    with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(cache)):
        return run_command(*command).seconds - run_command(*command).seconds


def main(repeats: int = 7) -> None:
    with TemporaryDirectory() as name:
        source, output, kernel = (Path(name, file) for file in ("small.png", "restored.png", "kernel.npy"))
        Image.fromarray(scenes.Wallpaper(picture=scenes.sample("grey256/camera")).blurred((256, 256))).save(source)
        np.save(kernel, deblur.make_kernel(scenes.GAUSSIAN))
        commands = [
            partial(run_restore, source, output, scenes.GAUSSIAN),
            partial(run_command, sys.executable, "-c", _WIENER_SCRIPT, source, output, kernel),
            partial(run_command, DEBLUR, "--help"),
            partial(run_command, sys.executable, "-c", "import click"),
        ]
        ours, wiener, usage, click = best_of(repeats, [lambda run=run: run().seconds for run in commands])
        compiling = _compiling(source, output, Path(name, "cache"))
    print_table(
        [
            duration("256² grey: deblur, whole command", ours),
            duration("256² grey: Wiener script", wiener),
            at_most("deblur over the script", ours / wiener, 0.6, "×"),
            duration("`deblur --help`", usage),
            duration('`python -c "import click"`', click),
            at_most("Help over the import", usage / click, 2, "×"),
            duration("Compiling, on the first large job", compiling),
        ]
    )
