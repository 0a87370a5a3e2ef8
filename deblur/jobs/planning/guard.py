"""Checks on every file that a command will write, made before any work starts."""

from __future__ import annotations

import os
import sys
from collections.abc import Hashable, Iterable
from contextlib import suppress
from pathlib import Path

from deblur.errors import DeblurError, SettingsError
from deblur.io.atomic import atomic_path, is_stream
from deblur.io.images import check_writable_format, is_image
from deblur.jobs.pipes import PIPE


def check_outputs(outputs: Iterable[tuple[Path, str]], inputs: Iterable[Path]) -> None:
    """Refuse an output that is an input or another output, under any name. Each comes with what it would hold."""
    protected = {identity(path): path for path in inputs}
    claimed: dict[Hashable, str] = {}
    for path, content in outputs:
        if path == PIPE or is_stream(path):
            continue
        key = identity(path)
        if key in protected:
            other = "" if protected[key] == path else f" ({protected[key]})"
            raise SettingsError(f"{path} is an input{other}, and will not be overwritten; choose another output")
        if key in claimed:
            raise SettingsError(f"{claimed[key]} and {content} would both be written to {path}")
        claimed[key] = content


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    """All checks, for a command that writes one file."""
    check_outputs([(path, "the output")], inputs)
    check_writable(path)


def check_own_folder(folder: Path, others: Iterable[Path]) -> None:
    """Refuse a folder for a page's pictures that has another role in the run."""
    own = identity(folder)
    is_shared = any(identity(place) == own for place in {place for path in others for place in (path, path.parent)})
    if is_shared or (os.path.lexists(folder) and not folder.is_dir()):
        raise SettingsError(f"--report would keep its pictures in {folder}, which is in use; give it another name")


def identity(path: Path) -> Hashable:
    """The same for all names of a file: links, and letter case where the system ignores it."""
    try:
        status = os.fstat(sys.stdin.fileno()) if path == PIPE else path.stat()
    except (OSError, ValueError):
        return real_name(path)
    return status.st_dev, status.st_ino


def real_name(path: Path) -> str:
    """One spelling for all paths to a file, which stays the same when the file is replaced or does not exist."""
    real = os.path.realpath(path)
    return real.casefold() if sys.platform in ("darwin", "win32") else real


class _TrialOver(Exception):
    pass


def check_writable(path: Path) -> None:
    """Begin to write `path` and give up. That also clears away what a killed writer left."""
    if path != PIPE:
        with suppress(_TrialOver), atomic_path(path):
            raise _TrialOver


def check_kernel_format(path: Path) -> None:
    if is_image(path):
        check_writable_format(path)
    elif path.suffix.lower() not in (".csv", ".tsv", ".txt", ".npz"):
        raise SettingsError(f"cannot write {path}: use .npy, .npz, .csv, .txt, .tif or .png for a kernel")


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        raise DeblurError(f"cannot make the folder {path}: {cause}") from None
