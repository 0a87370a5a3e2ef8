"""Benchmark start-up: small commands, whose time is mostly spent on imports, and Numba's first compilation."""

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
from benchmarks.tables import duration, print_table, quantity
from benchmarks.timing import DEBLUR, best_of, run_command, run_restore

_WIENER_SCRIPT = """
import sys
import numpy as np
from PIL import Image
from skimage.restoration import wiener
restored = wiener(np.asarray(Image.open(sys.argv[1])) / 255, np.load(sys.argv[3]), 0.01)
Image.fromarray(np.rint(255 * restored.clip(0, 1)).astype(np.uint8)).save(sys.argv[2])
"""


def _compile_seconds(source: Path, output: Path, cache: Path) -> float:
    """Return how much longer the command takes with an empty Numba cache than with the cache that it then fills."""
    command = DEBLUR, "restore", source, "-o", output, "--kernel", scenes.GAUSSIAN, "--engine", "numba"
    with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(cache)):
        return run_command(*command).seconds - run_command(*command).seconds


def main(repeats: int = 7) -> None:
    """Print the times of a small restoration and of `--help`, each beside a minimal script, and that of compiling."""
    with TemporaryDirectory() as name:
        source, output, kernel = (Path(name, file) for file in ("small.png", "restored.png", "kernel.npy"))
        Image.fromarray(scenes.MirroredScene(picture=scenes.sample("grey256/camera")).blurred((256, 256))).save(source)
        np.save(kernel, deblur.make_kernel(scenes.GAUSSIAN))
        commands = [
            partial(run_restore, source, output, scenes.GAUSSIAN),
            partial(run_command, sys.executable, "-c", _WIENER_SCRIPT, source, output, kernel),
            partial(run_command, DEBLUR, "--help"),
            partial(run_command, sys.executable, "-c", "import click"),
        ]
        restoring, wiener, usage, importing_click = best_of(
            repeats, [lambda run=run: run().seconds for run in commands]
        )
        compiling = _compile_seconds(source, output, Path(name, "cache"))
    print_table(
        [
            duration("256² grey: deblur, whole command", restoring),
            duration("256² grey: Wiener script", wiener),
            quantity("deblur over the script", restoring / wiener, "×"),
            duration("`deblur --help`", usage),
            duration('`python -c "import click"`', importing_click),
            quantity("Help over the import", usage / importing_click, "×"),
            duration("Compiling, on the first large job", compiling),
        ]
    )
