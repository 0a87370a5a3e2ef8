"""However a command ends, the user gets at most one line, and an exit code that tells the kind of ending."""

from __future__ import annotations

import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import click

from deblur.cli.messages import complain, warn
from deblur.errors import SettingsError
from deblur.jobs.failures import cause_of

FAILED, MISUSED = 1, 2
_SIGNALLED = 128


def leave(error: Exception) -> NoReturn:
    if isinstance(error, click.ClickException):
        complain(" ".join(error.format_message().split()))
        sys.exit(error.exit_code)
    complain(cause_of(error))
    sys.exit(MISUSED if isinstance(error, SettingsError) else FAILED)


@contextmanager
def plain_exits() -> Iterator[None]:
    try:
        with warnings.catch_warnings(), _unwinding_on_termination():
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            yield
    except (KeyboardInterrupt, click.Abort):
        complain("interrupted")
        sys.exit(_SIGNALLED + signal.SIGINT)
    except (click.exceptions.Exit, BrokenPipeError):  # Click ends these quietly
        raise
    except Exception as error:
        leave(error)


@contextmanager
def _unwinding_on_termination() -> Iterator[None]:
    """Let `kill` clean up as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(_SIGNALLED + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
