"""Prints results, warnings, errors and the library's log messages, without garbling the progress line."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import click

from deblur.cli.progress import line_erased
from deblur.jobs.failures import escape_unprintable


def print_lines(*lines: str, err: bool = False) -> None:
    """Print each of `lines` on one line, with unprintable characters escaped, to stdout or with `err` to stderr."""
    with line_erased():
        for line in lines:
            click.echo(escape_unprintable(line), err=err)


def warn(message: str) -> None:
    """Print `message` to stderr as a warning."""
    print_lines(f"Warning: {message}", err=True)


def print_error(message: str) -> None:
    """Print `message` to stderr as an error."""
    print_lines(f"Error: {message}", err=True)


@contextmanager
def printed_log(quiet: bool = False) -> Iterator[None]:
    """Print the library's log messages to stderr during a `with` block, unless `quiet` is set.

    An example is the notice that code is being compiled. Each message is printed once, however many workers log it.
    """
    import logging

    printed: set[str] = set()

    class Handler(logging.Handler):
        """A log handler that prints each distinct message once."""

        def emit(self, record: logging.LogRecord) -> None:
            """Print the message of `record` if it is new."""
            if not quiet and (message := record.getMessage()) not in printed:
                printed.add(message)
                print_lines(message, err=True)

    log = logging.getLogger("deblur")
    handler = Handler()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
