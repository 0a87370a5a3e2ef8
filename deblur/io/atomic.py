"""Files that appear whole or not at all."""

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
    """Yield a hidden file to write, which becomes `path` if the block ends without an exception.

    Its name ends in `.part`, so a writer that goes by the suffix must be told the format.
    A device or a pipe cannot be replaced, and is yielded itself.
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
            with contextlib.suppress(OSError):  # a new file, or a file system without modes
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            temporary.replace(target)
    except FileNotFoundError as error:
        raise DeblurError(f"cannot write {path}: its folder does not exist") from error
    except OSError as error:
        is_short_write = " requested and " in str(error)  # NumPy's words, which come without the system's reason
        cause = "the write stopped short; is the disk full?" if is_short_write else error.strerror or error
        raise DeblurError(f"cannot write {path}: {cause}") from error


def write_bytes(path: Path, data: bytes) -> None:
    with atomic_path(path) as temporary:
        temporary.write_bytes(data)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8. File names that are not valid Unicode keep their bytes."""
    write_bytes(path, text.encode("utf-8", "surrogateescape"))


def is_stream(path: Path) -> bool:
    """Whether `path` is a device, a pipe or an open descriptor rather than a file of its own."""
    if path.parent in (Path("/dev"), Path("/dev/fd")):
        return path.exists() and not path.is_dir()
    return path.exists() and not path.is_file() and not path.is_dir()


@contextlib.contextmanager
def _temporary_beside(target: Path) -> Iterator[Path]:
    """Hold the first free name of a fixed sequence, so that the next run finds what a killed one left."""
    stem = f".{target.name[:40]}.{zlib.crc32(os.fsencode(target.name)):08x}"
    for slot in itertools.count():
        temporary = target.with_name(f"{stem}.{slot}.part")
        _remove_if_abandoned(temporary)
        try:
            holder = temporary.open("xb")
        except FileExistsError:
            continue
        with holder:
            if not _lock(holder.fileno(), temporary):
                continue
            if sys.platform == "win32":  # which cannot rename an open file
                holder.close()
            try:
                yield temporary
            except BaseException:
                with contextlib.suppress(OSError):
                    temporary.unlink()
                raise
            return


def _remove_if_abandoned(temporary: Path) -> None:
    with contextlib.suppress(OSError), temporary.open("rb+") as stream:
        if _lock(stream.fileno(), temporary):
            if sys.platform == "win32":  # which cannot unlink an open file: so a live writer's is safe without a lock
                stream.close()
            temporary.unlink()


def _lock(descriptor: int, path: Path) -> bool:
    """Claim the file at `path` unless a live writer has it. The lock dies with its process."""
    try:
        if sys.platform != "win32":
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return os.path.samestat(os.fstat(descriptor), path.lstat())
    except (BlockingIOError, FileNotFoundError):
        return False
    except OSError:  # a file system without locks
        return True
