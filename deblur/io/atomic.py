"""Atomic writes, after which a file is either complete or unchanged.

The data go to a hidden temporary file in the same folder, which is flushed to disk and then renamed over the target.
The writer holds a lock on its temporary file, so an unlocked one was left by a killed run and can be removed.
A device or a pipe is written directly, without this guarantee.
"""

import contextlib
import itertools
import os
import stat
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path

from deblur.errors import DeblurError

if sys.platform != "win32":
    import fcntl


@contextlib.contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Provide a temporary file that replaces `path` if the `with` block ends without an exception.

    Args:
        path: The file to create or replace. A symbolic link is followed, and an existing file keeps its permissions.

    Yields:
        The path to write to. Its name ends in `.part`, so a writer that chooses its format by suffix must be given the
            format. A device or a pipe cannot be replaced, so its own path is yielded.

    Raises:
        DeblurError: The target is a folder or is read-only, or an OSError occurred, even inside the block.
    """
    path = Path(path)
    try:
        if is_stream(path):
            yield path
            return
        target = Path(os.path.realpath(path))
        if target.is_dir():
            raise OSError("it is a folder")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError("it is read-only")
        with _temporary_beside(target) as temporary:
            yield temporary
            with temporary.open("rb+") as stream:
                os.fsync(stream.fileno())
            # Copying the permissions fails harmlessly for a new file, or on a file system that has none.
            with contextlib.suppress(OSError):
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            temporary.replace(target)
    except FileNotFoundError as error:
        raise DeblurError(f"cannot write {path}: its folder does not exist") from error
    except OSError as error:
        # NumPy reports a short write in these words, without the operating system's reason.
        is_short_write = " requested and " in str(error)
        cause = "the write stopped short; is the disk full?" if is_short_write else error.strerror or error
        raise DeblurError(f"cannot write {path}: {cause}") from error


def write_bytes(path: Path, data: bytes) -> None:
    """Write `data` to `path` atomically, or raise DeblurError."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(data)


def write_text(path: Path, text: str) -> None:
    """Write `text`, such as a report or a kernel's weights, to `path` atomically, as UTF-8.

    File names in it that are not valid Unicode keep their bytes.
    """
    write_bytes(path, text.encode("utf-8", "surrogateescape"))


def is_stream(path: Path) -> bool:
    """Return whether `path` is a device, a pipe or an open descriptor such as /dev/stdout, rather than a plain file."""
    if path.parent in (Path("/dev"), Path("/dev/fd")):
        return path.exists() and not path.is_dir()
    return path.exists() and not path.is_file() and not path.is_dir()


@contextlib.contextmanager
def _temporary_beside(target: Path) -> Iterator[Path]:
    """Create and lock a temporary file in the folder of `target`, and remove it if the block raises an exception.

    The name is the first free one of a fixed sequence. Concurrent writers thus get different files, while a later run
    finds and removes the file that a killed one left.
    """
    # The name is shortened to fit the file system's limit, and the checksum keeps similar long names apart.
    stem = f".{target.name[:40]}.{zlib.crc32(os.fsencode(target.name)):08x}"
    for slot in itertools.count():
        temporary = target.with_name(f"{stem}.{slot}.part")
        _remove_if_abandoned(temporary)
        try:
            holder = temporary.open("xb")
        except FileExistsError:
            continue
        with holder:
            if not _try_lock(holder.fileno(), temporary):
                continue
            # Windows cannot rename an open file.
            if sys.platform == "win32":
                holder.close()
            try:
                yield temporary
            except BaseException:
                with contextlib.suppress(OSError):
                    temporary.unlink()
                raise
            return


def _remove_if_abandoned(temporary: Path) -> None:
    """Delete a temporary file, if it exists and no running writer has it locked."""
    with contextlib.suppress(OSError), temporary.open("rb+") as stream:
        if _try_lock(stream.fileno(), temporary):
            # Windows cannot delete an open file. That also protects a running writer's file without a lock.
            if sys.platform == "win32":
                stream.close()
            temporary.unlink()


def _try_lock(descriptor: int, path: Path) -> bool:
    """Lock an open file without waiting, and return whether that succeeded and `path` still names that file.

    The operating system releases the lock when its process ends, even if the process is killed. Where there are no
    locks, as on Windows, the locking counts as a success.
    """
    try:
        if sys.platform != "win32":
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return os.path.samestat(os.fstat(descriptor), path.lstat())
    except (BlockingIOError, FileNotFoundError):
        return False
    except OSError:  # The file system has no locks, so the write goes ahead without one.
        return True
