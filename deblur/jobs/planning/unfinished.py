"""Tracks which outputs are finished, and so may be skipped by `--skip-existing`.

A restored picture is saved even if one of its side files, such as its preview, cannot be, so an output alone does not
prove that its job is done. An empty hidden file beside the output marks it as unfinished until its side files and its
entry in the report exist.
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
    """Return whether the output `target` exists and is not marked as unfinished."""
    return target != PIPE and target.is_file() and not _marker(target).exists()


@contextmanager
def marked_unfinished(target: Path, needed: bool) -> Iterator[None]:
    """Mark `target` as unfinished, if that is `needed`, before the `with` block writes it.

    The marker stays until `mark_finished` is called. If the block fails, a marker that was made here is removed,
    because any earlier output is then unchanged. A stream gets no marker, and a failure to make one is ignored.
    """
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
    """Remove the marker of the output `target`, if it has one."""
    with suppress(OSError):
        _marker(target).unlink()


def _marker(target: Path) -> Path:
    """Return the path of the hidden file that marks `target` as unfinished.

    The output's name may be as long as the file system allows, so it is shortened, and a checksum keeps it distinct.
    """
    real = Path(os.path.realpath(target))
    return real.with_name(f".{real.name[:40]}.{zlib.crc32(os.fsencode(real.name)):08x}.unfinished")
