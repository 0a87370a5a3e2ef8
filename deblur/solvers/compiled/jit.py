"""The decorators with which the project compiles functions, so that all use the same Numba options.

`compiled` is for functions that Python calls. They are compiled on import, cached on disk, and release the GIL.
`helper` is for functions that only other compiled code calls.
"""

import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event, options

Function = TypeVar("Function", bound=Callable[..., object])

_NEWEST_TESTED_NUMBA = 0, 68
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Full fast-math would assume that NaN and infinity never occur, but they mark missing pixels and absent bounds.
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    # Unused wrappers would take much of the compilation time.
    "no_cfunc_wrapper": True,
}
# Reference counts slow both the code and its compilation. A helper follows its caller. Numba may drop this option.
_WITHOUT_REFERENCE_COUNTS = {"_nrt": False} if hasattr(options.DefaultOptions, "_nrt") else {}
# A helper that is not inlined exists twice, once optimised alone and once within its caller. The run that compiles
# would call the first and every later run the second, and their results would be rounded differently.
_HELPER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}
helper: Callable[[Function], Function] = numba.njit(**_HELPER_OPTIONS)


class _OnCompilation(event.Listener):
    """Calls `action` whenever Numba starts to compile, which it does only for code that is not in the cache."""

    def __init__(self, action: Callable[[], object]):
        self._action = action

    def on_start(self, _: event.Event) -> None:
        """Call the action."""
        self._action()

    def on_end(self, _: event.Event) -> None:
        """Do nothing. Numba requires this method of every listener."""


def on_compilation(action: Callable[[], object]) -> AbstractContextManager[object]:
    """A context in which `action` is called before each function that has to be compiled."""
    context: AbstractContextManager[object] = event.install_listener("numba:compile", _OnCompilation(action))
    return context


@contextmanager
def _compiler_set_up_on_demand() -> Iterator[None]:
    """A context in which Numba sets up its compiler only if it has to compile, and not to load code from its cache.

    That saves 0.2 s. It relies on Numba's internals, so a release that is newer than those tested is left as it is.
    """
    if numba.version_info.short > _NEWEST_TESTED_NUMBA:
        yield
        return
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.registry import cpu_target
    from numba.core.runtime.nrt import rtsys

    context = cpu_target.target_context

    def restore_refresh() -> None:
        vars(context).pop("refresh", None)

    with global_compiler_lock, on_compilation(restore_refresh):
        context.refresh = lambda: rtsys.initialize(context)  # Cached code needs only the runtime.
        try:
            yield
        finally:
            restore_refresh()


@cache
def _log_compilation_once() -> None:
    logging.getLogger(__name__).info("Compiling for this processor, which takes some seconds. Later runs reuse it.")


def compiled(signature: str, allocates: bool = False) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """A decorator that compiles a function at once for the Numba `signature`, or loads it from the cache.

    `allocates` says that the function or one of its helpers makes an array, which needs reference counts.
    """
    settings = _OPTIONS if allocates else _OPTIONS | _WITHOUT_REFERENCE_COUNTS

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        """Compile `function` with Numba's usual cache if possible, then with a temporary one, and else without any."""
        with on_compilation(_log_compilation_once), _compiler_set_up_on_demand():
            try:
                return numba.njit(signature, cache=True, **settings)(function)
            except (RuntimeError, OSError):  # Neither the installation nor the home folder can be written to.
                folder = _private_temporary_folder()
                numba.config.CACHE_DIR = folder  # type: ignore[attr-defined]
                return numba.njit(signature, cache=bool(folder), **settings)(function)

    return decorate


def _private_temporary_folder() -> str:
    """The path of a temporary cache folder that only this user can access, or "" if there can be none.

    The cache holds code that will be run, so nobody else may be able to write to it.
    """
    try:
        folder = Path(tempfile.gettempdir(), f"deblur-cache-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except (OSError, AttributeError):  # Windows has no `getuid`.
        return ""
    return str(folder) if status.st_uid == os.getuid() and not status.st_mode & 0o077 else ""
