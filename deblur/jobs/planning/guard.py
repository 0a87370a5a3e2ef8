"""Checks on the files that a command will write, made before any work starts.

They ensure that no output overwrites an input or another output, and that each can be written.
"""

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
    """Refuse an output that is the same file as an input or as another output, under any name.

    Stdout and other streams, such as devices and pipes, are not checked.

    Args:
        outputs: Each path to be written, with a description of its content for the error message.
        inputs: The files that the command reads.

    Raises:
        SettingsError: Two of the paths are the same file.
    """
    protected = {file_identity(path): path for path in inputs}
    claimed: dict[Hashable, str] = {}
    for path, content in outputs:
        if path == PIPE or is_stream(path):
            continue
        key = file_identity(path)
        if key in protected:
            other = "" if protected[key] == path else f" ({protected[key]})"
            raise SettingsError(f"{path} is an input{other}, and will not be overwritten; choose another output")
        if key in claimed:
            raise SettingsError(f"{claimed[key]} and {content} would both be written to {path}")
        claimed[key] = content


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    """Check that `path`, a command's only output, is none of its `inputs` and can be written."""
    check_outputs([(path, "the output")], inputs)
    check_writable(path)


def check_thumbnail_folder(folder: Path, others: Iterable[Path]) -> None:
    """Refuse `folder` for a review page's thumbnails if it is a file, or if it is or directly holds one of `others`.

    `others` are the inputs and outputs of the run.
    """
    folder_identity = file_identity(folder)
    places = {place for path in others for place in (path, path.parent)}
    is_shared = any(file_identity(place) == folder_identity for place in places)
    if is_shared or (os.path.lexists(folder) and not folder.is_dir()):
        raise SettingsError(f"--report would keep its pictures in {folder}, which is in use; give it another name")


def file_identity(path: Path) -> Hashable:
    """Return a key that is equal for all names of the file `path`: its device and inode, or else its `real_name`.

    It sees through links, and through letter case where the system ignores that. `-` stands for the file behind stdin.
    """
    try:
        status = os.fstat(sys.stdin.fileno()) if path == PIPE else path.stat()
    except (OSError, ValueError):
        return real_name(path)
    return status.st_dev, status.st_ino


def real_name(path: Path) -> str:
    """Return one spelling for all paths to the file `path`.

    Unlike the inode, it stays the same when the file is replaced or does not exist.
    """
    real = os.path.realpath(path)
    return real.casefold() if sys.platform in ("darwin", "win32") else real


class _AbandonWrite(Exception):
    """Raised to leave a trial write without replacing its target."""


def check_writable(path: Path) -> None:
    """Raise `DeblurError` if `path` cannot be written, by starting to write it and then abandoning the write.

    The trial also removes any temporary file that a killed process left for this path.
    """
    if path != PIPE:
        with suppress(_AbandonWrite), atomic_path(path):
            raise _AbandonWrite


def check_kernel_format(path: Path) -> None:
    """Raise `SettingsError` unless the suffix of `path` is that of a format in which a kernel can be saved."""
    if is_image(path):
        check_writable_format(path)
    elif path.suffix.lower() not in (".csv", ".tsv", ".txt", ".npz"):
        raise SettingsError(f"cannot write {path}: use .npy, .npz, .csv, .txt, .tif or .png for a kernel")


def make_folder(path: Path) -> None:
    """Create the output folder `path` and its parents if they are missing, or raise `DeblurError`."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        raise DeblurError(f"cannot make the folder {path}: {cause}") from None
