"""Checks that a side file replaces only text or an earlier file of its own kind.

They catch a slip such as `--report *.png`, where the flag's file name was forgotten and the shell gave it a photograph.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from deblur.errors import DeblurError, SettingsError
from deblur.io.atomic import is_stream
from deblur.io.images import is_image
from deblur.jobs.planning.text_files import has_image_suffix, holds_text

_SLIP = "if its file name was forgotten, it took the first picture instead"


def check_side_file(flag: str, path: Path, given_kernels: Iterable[object] = ()) -> None:
    """Refuse `path` as the file of one of the flags of `deblur restore`."""
    if flag == "--preview":
        from deblur.jobs.figures.preview import is_preview

        _check_replaceable(flag, path, "an earlier preview", is_preview)
    elif flag == "--save-kernel":
        check_kernel_file(flag, path, given_kernels)
    else:
        _check_text_file(flag, path)


def check_kernel_file(flag: str, path: Path, given_kernels: Iterable[object] = ()) -> None:
    from deblur.jobs.planning.saved_kernels import is_saved_kernel

    if is_image(path) or path.suffix.lower() == ".npz":
        _check_replaceable(flag, path, "a saved kernel", partial(is_saved_kernel, given=given_kernels))
    else:
        _check_text_file(flag, path)


def check_comparison_file(path: Path) -> None:
    """Refuse a table or a figure of `deblur compare`. Their names are fixed, so no file name can be forgotten."""
    is_figure = is_image(path)
    if _would_lose(path, _is_figure if is_figure else None):
        kind = "an earlier figure" if is_figure else "text"
        raise SettingsError(f"{path} is not {kind}, and will not be replaced; move it, or give -o another folder")


def _check_text_file(flag: str, path: Path) -> None:
    if has_image_suffix(path) or (not is_stream(path) and has_image_suffix(Path(os.path.realpath(path)))):
        raise SettingsError(f"{flag} writes text, and {path} names an image; {_SLIP}")
    if _would_lose(path, None):
        raise SettingsError(f"{flag} would replace {path}, which holds an image or other data and not text; {_SLIP}")


def _check_replaceable(flag: str, path: Path, kind: str, is_own: Callable[[Path], bool]) -> None:
    if _would_lose(path, is_own):
        raise SettingsError(f"{flag} would replace {path}, which is not {kind}; {_SLIP} (or else delete that file)")


def _would_lose(path: Path, is_own: Callable[[Path], bool] | None) -> bool:
    if is_stream(path) or not path.is_file():
        return False
    try:
        return not (holds_text(path) or (is_own and is_own(path)))
    except OSError as error:
        raise DeblurError(f"cannot tell whether {path} may be replaced: {error.strerror}") from None


def _is_figure(path: Path) -> bool:
    """Matplotlib names itself at the start of each PNG that it draws."""
    with path.open("rb") as stream:
        return b"Software\0Matplotlib" in stream.read(256)
