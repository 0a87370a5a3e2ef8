"""Which outputs `--skip-existing` may leave.

A restored picture is always saved, even if one of its side files cannot be. So an output alone does not prove that all
is done. An empty hidden file beside it marks it as unfinished until its side files and its place in the report exist.
"""

from __future__ import annotations

import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from deblur.io.atomic import is_stream
from deblur.jobs.pipes import PIPE


def is_finished(target: Path) -> bool:
    return target != PIPE and target.is_file() and not _marker(target).exists()


@contextmanager
def marked_unfinished(target: Path, needed: bool) -> Iterator[None]:
    """Mark the output that the block writes. If the block fails, an earlier output is still as finished as it was."""
    is_new = False
    if needed and target != PIPE and not is_stream(target):
        with suppress(OSError):  # Saving the picture matters more than marking it.
            _marker(target).touch(exist_ok=False)
            is_new = True
    try:
        yield
    except Exception:
        if is_new:
            mark_finished(target)
        raise


def mark_finished(target: Path) -> None:
    with suppress(OSError):
        _marker(target).unlink()


def _marker(target: Path) -> Path:
    """The name is shortened, because the output's own may be as long as the file system allows."""
    real = Path(os.path.realpath(target))
    return real.with_name(f".{real.name[:40]}.{zlib.crc32(os.fsencode(real.name)):08x}.unfinished")
