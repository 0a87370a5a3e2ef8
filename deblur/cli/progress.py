"""The line on a terminal that shows a run is alive, and how far it is."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_FIRST_SECONDS = 0.3  # a shorter run shows nothing
_TICK_SECONDS = 0.2
_SPINNER = "|/-\\"

_terminal = threading.RLock()
if hasattr(os, "register_at_fork"):  # a worker must not be forked in the middle of a write

    def _free_in_child() -> None:
        global _terminal
        _terminal = threading.RLock()

    os.register_at_fork(
        before=lambda: _terminal.acquire(), after_in_parent=lambda: _terminal.release(), after_in_child=_free_in_child
    )


class _Line:
    """Drawn by the clock and not by the work, which may have nothing to count for a long while."""

    def __init__(self, doing: str, unit: str, total: int | None) -> None:
        from tqdm import tqdm

        self._meter, self._doing, self._unit = tqdm.format_meter, doing, unit
        self._start = time.monotonic()
        self._count = (0, total, self._start) if total else None
        self._width = 0

    def count(self, done: int, total: int) -> None:
        is_same_count = self._count and self._count[0] <= done and self._count[1] == total
        self._count = done, total, self._count[2] if self._count and is_same_count else time.monotonic()

    def draw(self) -> None:
        now, columns = time.monotonic(), (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1
        if self._count:
            done, total, since = self._count
            can_draw_blocks = sys.stderr.encoding.lower().startswith("utf")
            text = self._meter(done, total, now - since, columns, ascii=not can_draw_blocks, unit=self._unit)
        else:
            text = f"{_SPINNER[int(now / _TICK_SECONDS) % 4]} {self._doing}, {now - self._start:.0f} s"
        self._width = columns
        print(f"\r{text[:columns]:{columns}}", end="", file=sys.stderr, flush=True)

    def erase(self) -> None:
        if self._width:
            print(f"\r{' ' * self._width}\r", end="", file=sys.stderr, flush=True)
            self._width = 0


_lines: list[_Line] = []


@contextmanager
def line_erased() -> Iterator[None]:
    """For printing. The next tick draws the line again."""
    with _terminal:
        for line in _lines:
            line.erase()
        yield


@contextmanager
def progress_line(
    doing: str, quiet: bool = False, unit: str = "step", total: int | None = None
) -> Iterator[Callable[[int, int], None]]:
    """Yield `progress(done, total)`. Until there is something to count, the line says what it is `doing`."""
    if quiet or not sys.stderr.isatty():
        yield lambda done, total: None
        return
    line, over = _Line(doing, unit, total), threading.Event()

    def tick() -> None:
        over.wait(_FIRST_SECONDS)
        with suppress(OSError):  # the terminal went away
            while not over.wait(_TICK_SECONDS):
                with _terminal:
                    if not over.is_set():
                        line.draw()

    _lines.append(line)
    threading.Thread(target=tick, daemon=True).start()
    try:
        yield line.count
    finally:
        over.set()
        with line_erased():
            _lines.remove(line)
