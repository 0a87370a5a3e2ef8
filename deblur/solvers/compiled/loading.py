"""Loads the compiled engine. If Numba's cache is empty, a second process compiles half of it meanwhile.

Numba compiles under one lock, so threads would not help. The second process only fills the cache. If it cannot start or
fails, this process compiles that half as well.
"""

import multiprocessing
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path

from deblur.parallel import usable_cores
from deblur.solvers.compiled.jit import on_compilation


@cache
def load_engine_modules(*others: str) -> None:
    """Import the modules that hold the engine's compiled functions, and any `others` that will be needed with them."""
    half = f"{__package__}.prior_steps", f"{__package__}.data_steps"  # They take about as long as all the rest.
    with compiled_meanwhile(*half):
        for name in f"{__package__}.fft", f"{__package__}.column_solve", *others:
            import_module(name)
    for name in half:
        import_module(name)


@contextmanager
def compiled_meanwhile(*modules: str) -> Iterator[None]:
    """If the block has to compile anything, import `modules` in a second process, and wait for that at the end."""
    processes: list[subprocess.Popen[bytes]] = []

    @cache
    def start() -> None:
        """Start the process, which finds its modules exactly where this one does."""
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        # The garbage collector would only slow so short a process, and its exit most of all.
        script = f"import gc, os; gc.disable(); import {', '.join(modules)}; os._exit(0)"
        command, silent = [sys.executable, "-P", "-c", script], subprocess.DEVNULL
        with suppress(OSError):
            processes.append(subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent, env=environment))

    try:
        with on_compilation(start if _can_use_a_second_process() else lambda: None):
            yield
        for process in processes:
            process.wait()
    finally:
        for process in processes:
            process.kill()
            process.wait()


def _can_use_a_second_process() -> bool:
    """Whether a core is spare, as none is in a batch, and `sys.executable` is Python and not a host application."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    return is_python and usable_cores() > 1 and multiprocessing.parent_process() is None
