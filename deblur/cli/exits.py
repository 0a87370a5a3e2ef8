"""Turns errors and signals into at most one line on stderr and an exit code, so that the user sees no traceback."""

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

from deblur.cli.messages import print_error, warn
from deblur.errors import SettingsError
from deblur.jobs.failures import describe_error

_EXIT_FAILURE = 1  # A file could not be read or written, or a run failed.
_EXIT_USAGE = 2  # The command line or the settings are wrong.
_SIGNAL_EXIT_BASE = 128  # After a signal, the exit code is this plus the signal's number, as in shells.
_INTERRUPTED = "interrupted"
_GRACE_SECONDS = 1  # After a signal, the command has this long to clean up.


def exit_with_error(error: Exception) -> NoReturn:
    """Print `error` as one line, and exit with the code for its kind."""
    if isinstance(error, click.ClickException):
        print_error(" ".join(error.format_message().split()))
        sys.exit(error.exit_code)
    print_error(describe_error(error))
    sys.exit(_EXIT_USAGE if isinstance(error, SettingsError) else _EXIT_FAILURE)


@contextmanager
def one_line_errors() -> Iterator[None]:
    """End the process with one line and an exit code if the `with` block fails or is interrupted.

    Python's warnings from the block are printed in the form of the command's own. SIGTERM and a closed stdout end the
    process without a message.
    """
    try:
        with warnings.catch_warnings(), _unwinding_on_signals():
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            yield
    except (KeyboardInterrupt, click.Abort):
        print_error(_INTERRUPTED)
        sys.exit(_SIGNAL_EXIT_BASE + signal.SIGINT)
    except (click.exceptions.Exit, BrokenPipeError):  # Click exits on these without a message.
        raise
    except Exception as error:
        exit_with_error(error)


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """Turn Ctrl-C and SIGTERM into exceptions during the block, so that temporary files and workers are cleaned up.

    A thread in the middle of a tile cannot be stopped, so the process is ended by force after a grace period. A signal
    that the process was started to ignore stays ignored. Outside the main thread, this does nothing.
    """
    deadlines: list[threading.Timer] = []

    def force_exit(signal_number: int) -> None:
        """End the process at once, when the grace period is over."""
        if signal_number == signal.SIGINT:
            print_error(_INTERRUPTED)
        os._exit(_SIGNAL_EXIT_BASE + signal_number)

    def unwind(signal_number: int, _: object) -> None:
        """Handle the first signal: start the grace period, and raise the exception that unwinds the stack."""
        if not deadlines:  # A second signal must not interrupt the clean-up.
            deadlines.append(threading.Timer(_GRACE_SECONDS, force_exit, [signal_number]))
            deadlines[0].start()
            raise KeyboardInterrupt if signal_number == signal.SIGINT else SystemExit(_SIGNAL_EXIT_BASE + signal_number)

    signal_numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    previous_handlers = {
        each: signal.signal(each, unwind) for each in signal_numbers if signal.getsignal(each) != signal.SIG_IGN
    }
    try:
        yield
    finally:
        for deadline in deadlines:
            deadline.cancel()
        for signal_number, handler in previous_handlers.items():
            signal.signal(signal_number, handler)
