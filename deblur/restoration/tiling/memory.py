"""Two hints to glibc's allocator. With any other C library they do nothing. docs/benchmarks.md has their effect."""

import ctypes
import sys

import numpy as np


def keep_freed_memory() -> None:
    """Make glibc reuse large freed blocks, instead of returning each FFT's output to the system.

    It holds on to blocks up to the largest size that it has seen freed, at most 32 MiB, so one such block is freed
    here. That saves a page fault for every page of every temporary array.
    """
    np.empty(31 << 20, np.uint8)


def release_freed_memory() -> None:
    """Return to the system what the estimates have freed. The tiles' threads have their own heaps, so cannot use it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
