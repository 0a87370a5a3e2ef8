"""Lines for the user: results, warnings, errors, and what the library logs."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import click

from deblur.cli.progress import line_erased
from deblur.jobs.failures import legible


def say(*lines: str, err: bool = False) -> None:
    with line_erased():
        for line in lines:
            click.echo(legible(line), err=err)


def warn(message: str) -> None:
    say(f"Warning: {message}", err=True)


def complain(message: str) -> None:
    say(f"Error: {message}", err=True)


@contextmanager
def notices(quiet: bool = False) -> Iterator[None]:
    """Print the library's news, such as that it is compiling. Each is told once, however many workers have it."""
    import logging

    told: set[str] = set()

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if not quiet and (news := record.getMessage()) not in told:
                told.add(news)
                say(news, err=True)

    log, handler = logging.getLogger("deblur"), Handler()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
