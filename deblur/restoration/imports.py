"""A quicker import of large packages, such as SciPy and Numba."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def garbage_collection_paused() -> Iterator[None]:
    """A context for imports. They make many objects and little garbage, so collecting meanwhile only takes time."""
    if not gc.isenabled():  # Another thread may have paused it. Only the one that turns it off may turn it on again.
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
