"""The clock behind `Result.seconds`. It excludes loading and compiling code, which a process does only once."""

import time
from collections.abc import Callable

from deblur.parallel import prepared_meanwhile
from deblur.restoration.imports import garbage_collection_paused

_OTHER_COMPILED_MODULES = (
    "deblur.restoration.refine.sliding_fused",
    "deblur.estimate.learned.compiled_network",
    "deblur.estimate.blind.compiled_kernel_step",
)


class Stopwatch:
    """A wall clock that starts when it is made, and from which single calls can be excluded."""

    def __init__(self) -> None:
        self._start = time.perf_counter()

    def read(self) -> float:
        """Return the seconds since the start, without those spent in untimed calls."""
        return time.perf_counter() - self._start

    def run_untimed(self, action: Callable[[], object]) -> None:
        """Call `action`, and exclude the time that it takes."""
        elapsed = self.read()
        action()
        self._start = time.perf_counter() - elapsed

    def load_engine(self, compiled: bool) -> None:
        """Load the solver's Numba engine if `compiled` is true, and exclude the time that this takes."""
        if compiled:
            self.run_untimed(_load_compiled_code)

    def load_engine_beside(self, measure: Callable[[], object], workers: int) -> None:
        """Load the Numba engine while a spare core takes a cached measurement, whose processor time still counts."""

        def timed_measure() -> None:
            start = time.thread_time()
            measure()
            measuring_seconds.append(time.thread_time() - start)

        def load() -> None:
            with prepared_meanwhile(timed_measure, workers):
                _load_compiled_code()

        measuring_seconds: list[float] = []
        self.run_untimed(load)
        self._start -= sum(measuring_seconds)


def _load_compiled_code() -> None:
    """Load all the usual compiled code together, so that it is compiled at one time, and by two processes."""
    with garbage_collection_paused():
        from deblur.solvers.compiled.loading import load_engine_modules

        load_engine_modules(*_OTHER_COMPILED_MODULES)
