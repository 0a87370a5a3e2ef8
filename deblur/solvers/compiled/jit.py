"""How code is compiled: ahead of its first call, cached on disk, and free of the GIL."""

import logging
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

# Everything in "fast" but the promises that no NaN or infinity occurs: both have a meaning here.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "arcp"}}
_OPTIONS["no_cfunc_wrapper"] = True  # wrappers that nobody calls take much of the time to compile
Function = TypeVar("Function", bound=Callable[..., object])
_INNER: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
helper: Callable[[Function], Function] = numba.njit(**_INNER)
inlined: Callable[[Function], Function] = numba.njit(inline="always", **_OPTIONS)


class _Announcer(event.Listener):
    """Numba calls it only for code that is not in the cache."""

    def on_start(self, _: event.Event) -> None:
        _announce()

    def on_end(self, _: event.Event) -> None:
        pass


@cache
def _announce() -> None:
    logging.getLogger(__name__).info("Compiling for this processor, which takes some seconds on the first run only.")


def compiled(signature: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    @event.install_listener("numba:compile", _Announcer())
    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        try:
            return numba.njit(signature, cache=True, **_OPTIONS)(function)
        except (RuntimeError, OSError):  # neither the install nor the home folder can be written
            folder = _private_temporary_folder()
            numba.config.CACHE_DIR = folder  # type: ignore[attr-defined]
            return numba.njit(signature, cache=bool(folder), **_OPTIONS)(function)

    return decorate


def _private_temporary_folder() -> str:
    """A cache holds code, so it is only used if nobody else can write to it."""
    try:
        folder = Path(tempfile.gettempdir(), f"deblur-cache-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except (OSError, AttributeError):
        return ""
    return str(folder) if status.st_uid == os.getuid() and not status.st_mode & 0o077 else ""
