"""However a command ends, the user gets at most one line, and an exit code that tells the kind of ending."""

from __future__ import annotations

import os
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
_INTERRUPTED = "interrupted"
_GRACE_SECONDS = 1


def leave(error: Exception) -> NoReturn:
    if isinstance(error, click.ClickException):
        complain(" ".join(error.format_message().split()))
        sys.exit(error.exit_code)
    complain(cause_of(error))
    sys.exit(MISUSED if isinstance(error, SettingsError) else FAILED)


@contextmanager
def plain_exits() -> Iterator[None]:
    try:
        with warnings.catch_warnings(), _unwinding_on_signals():
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            yield
    except (KeyboardInterrupt, click.Abort):
        complain(_INTERRUPTED)
        sys.exit(_SIGNALLED + signal.SIGINT)
    except (click.exceptions.Exit, BrokenPipeError):  # Click ends these quietly
        raise
    except Exception as error:
        leave(error)


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """Let Ctrl-C and `kill` clean up, but not wait long: a thread in the middle of a tile cannot be stopped."""
    deadlines: list[threading.Timer] = []

    def give_up(number: int) -> None:
        if number == signal.SIGINT:
            complain(_INTERRUPTED)
        os._exit(_SIGNALLED + number)

    def unwind(number: int, _: object) -> None:
        if not deadlines:  # a second signal must not cut the cleaning short
            deadlines.append(threading.Timer(_GRACE_SECONDS, give_up, [number]))
            deadlines[0].start()
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(_SIGNALLED + number)

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {each: signal.signal(each, unwind) for each in numbers if signal.getsignal(each) != signal.SIG_IGN}
    try:
        yield
    finally:
        for deadline in deadlines:
            deadline.cancel()
        for number, handler in before.items():
            signal.signal(number, handler)
