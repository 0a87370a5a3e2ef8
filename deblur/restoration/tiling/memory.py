"""Two hints to glibc's memory allocator, which save time and memory while a blur is estimated and tiles are solved.

With any other C library they have no effect.
"""

import ctypes
import sys

import numpy as np


def keep_freed_memory() -> None:
    """Make glibc reuse large freed blocks, instead of returning each FFT's output to the system.

    glibc keeps freed blocks up to the largest size that has been freed so far, at most 32 MiB, so a block of nearly
    that size is allocated and freed here. This saves a page fault for every page of every temporary array.
    """
    np.empty(31 << 20, np.uint8)


def release_freed_memory() -> None:
    """Return to the system the memory that was freed after the blur and the noise were estimated.

    The threads that solve the tiles have heaps of their own, so they could not reuse it.
    """
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
