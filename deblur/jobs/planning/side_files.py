"""Checks that a side file, such as a preview or a saved kernel, replaces only text or an earlier file of its kind.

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

_FORGOTTEN_NAME_HINT = "if its file name was forgotten, it took the first picture instead"


def check_side_file(flag: str, path: Path, given_kernels: Iterable[object] = ()) -> None:
    """Raise `SettingsError` if a flag of `deblur restore` would overwrite a file that must be kept.

    Args:
        flag: The flag that writes the file, such as "--preview" or "--report".
        path: The file that it would write.
        given_kernels: The kernels of this run, by which an earlier picture of one of them is recognised.
    """
    if flag == "--preview":
        from deblur.jobs.figures.preview import is_preview

        _check_replaceable(flag, path, "an earlier preview", is_preview)
    elif flag == "--save-kernel":
        check_kernel_file(flag, path, given_kernels)
    else:
        _check_text_file(flag, path)


def check_kernel_file(flag: str, path: Path, given_kernels: Iterable[object] = ()) -> None:
    """Raise `SettingsError` if saving a kernel would overwrite anything but text or an earlier saved kernel.

    Args:
        flag: The flag that names the file, for the error message.
        path: The file that it would write.
        given_kernels: The kernels of this run, by which an earlier picture of one of them is recognised.
    """
    from deblur.jobs.planning.saved_kernels import is_saved_kernel

    if is_image(path) or path.suffix.lower() == ".npz":
        _check_replaceable(flag, path, "a saved kernel", partial(is_saved_kernel, given=given_kernels))
    else:
        _check_text_file(flag, path)


def check_comparison_file(path: Path) -> None:
    """Raise `SettingsError` if `deblur compare` would overwrite anything at `path` but text or an earlier figure.

    Its files have fixed names, so the message does not suggest a forgotten name.
    """
    is_figure = is_image(path)
    if _holds_user_data(path, _is_figure if is_figure else None):
        kind = "an earlier figure" if is_figure else "text"
        raise SettingsError(f"{path} is not {kind}, and will not be replaced; move it, or give -o another folder")


def _check_text_file(flag: str, path: Path) -> None:
    """Refuse to write text under an image's name, also through a link, or over a file that is not text."""
    if has_image_suffix(path) or (not is_stream(path) and has_image_suffix(Path(os.path.realpath(path)))):
        raise SettingsError(f"{flag} writes text, and {path} names an image; {_FORGOTTEN_NAME_HINT}")
    if _holds_user_data(path, None):
        raise SettingsError(
            f"{flag} would replace {path}, which holds an image or other data and not text; {_FORGOTTEN_NAME_HINT}"
        )


def _check_replaceable(flag: str, path: Path, kind: str, is_same_kind: Callable[[Path], bool]) -> None:
    """Refuse to replace `path` unless it is text or passes `is_same_kind`. `kind` names that kind in the message."""
    if _holds_user_data(path, is_same_kind):
        raise SettingsError(
            f"{flag} would replace {path}, which is not {kind}; {_FORGOTTEN_NAME_HINT} (or else delete that file)"
        )


def _holds_user_data(path: Path, is_same_kind: Callable[[Path], bool] | None) -> bool:
    """Return whether `path` is an existing file that is neither text nor accepted by `is_same_kind`."""
    if is_stream(path) or not path.is_file():
        return False
    try:
        return not (holds_text(path) or (is_same_kind and is_same_kind(path)))
    except OSError as error:
        raise DeblurError(f"cannot tell whether {path} may be replaced: {error.strerror}") from None


def _is_figure(path: Path) -> bool:
    """Return whether `path` is a PNG from Matplotlib, which writes its name near the start of each."""
    with path.open("rb") as stream:
        return b"Software\0Matplotlib" in stream.read(256)
