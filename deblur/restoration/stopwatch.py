"""The time of a restoration, of which loading or compiling code is no part."""

import time
from collections.abc import Callable

from deblur.solvers.problems.deconvolve import engine


class Stopwatch:
    def __init__(self) -> None:
        self._start = time.perf_counter()

    def read(self) -> float:
        return time.perf_counter() - self._start

    def leave_out(self, load: Callable[[], object]) -> None:
        before = self.read()
        load()
        self._start = time.perf_counter() - before

    def load_engine(self, compiled: bool) -> None:
        self.leave_out(lambda: engine(compiled))
