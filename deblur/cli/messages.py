"""What goes to stderr: errors, warnings and the progress bar."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, NoReturn

import click

if TYPE_CHECKING:
    from tqdm import tqdm

_bars: list[tqdm[NoReturn]] = []


def say(*lines: str, err: bool = False) -> None:
    """Print above the progress bar. Line breaks and undecodable bytes in a file's name are shown as escapes."""
    with _bars[-1].external_write_mode(file=sys.stderr) if _bars else nullcontext():
        for line in lines:
            click.echo("".join(each if each.isprintable() else ascii(each)[1:-1] for each in line), err=err)


def warn(message: str) -> None:
    say(f"Warning: {message}", err=True)


def complain(message: str) -> None:
    say(f"Error: {message}", err=True)


@contextmanager
def progress_bar(
    quiet: bool = False, unit: str = "step", total: int | None = None
) -> Iterator[Callable[[int, int], None]]:
    """Yield `progress(done, total)`, which draws only on a terminal."""
    if quiet or not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # its thread would make forking unsafe
    with tqdm(total=total, unit=unit, leave=False, miniters=1, dynamic_ncols=True) as bar:

        def progress(done: int, total: int) -> None:
            if total != bar.total or done < bar.n:
                bar.reset(total)
            bar.update(done - bar.n)

        _bars.append(bar)
        try:
            yield progress
        finally:
            _bars.pop()
