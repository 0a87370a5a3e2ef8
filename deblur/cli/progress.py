"""The progress line on a terminal's stderr: a spinner at first, and a bar once there is something to count."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_DELAY_SECONDS = 0.3  # The redrawing starts after this time, so a short run shows nothing.
_TICK_SECONDS = 0.2  # This is the time between two redraws.
_SPINNER = "|/-\\"

_terminal_lock = threading.RLock()
# The lock is held during a fork, so that no worker is forked in the middle of a write to the terminal.
if hasattr(os, "register_at_fork"):

    def _reset_lock_in_child() -> None:
        """Give a forked child a new lock, because its copy of the parent's is held."""
        global _terminal_lock
        _terminal_lock = threading.RLock()

    os.register_at_fork(
        before=lambda: _terminal_lock.acquire(),
        after_in_parent=lambda: _terminal_lock.release(),
        after_in_child=_reset_lock_in_child,
    )


class _ProgressLine:
    """The state of one progress line. A timer redraws it, because the work may report nothing for a long while."""

    def __init__(self, activity: str, unit: str, total: int | None) -> None:
        from tqdm import tqdm

        self._format_bar = tqdm.format_meter
        self._activity = activity
        self._unit = unit
        self._start = time.monotonic()
        # This holds the steps done, the steps in all and the time at which that count began, once there is a count.
        self._count = (0, total, self._start) if total else None
        self._width = 0  # This many columns of the terminal have been drawn on.

    def count(self, done: int, total: int) -> None:
        """Note that `done` of `total` steps are done. A lower count or another total restarts the bar's clock."""
        is_same_count = self._count and self._count[0] <= done and self._count[1] == total
        self._count = done, total, self._count[2] if self._count and is_same_count else time.monotonic()

    def draw(self) -> None:
        """Overwrite the terminal's current line with the bar, or with the spinner if there is no count yet."""
        now = time.monotonic()
        columns = (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1
        if self._count:
            done, total, count_start = self._count
            can_draw_blocks = sys.stderr.encoding.lower().startswith("utf")
            text = self._format_bar(done, total, now - count_start, columns, ascii=not can_draw_blocks, unit=self._unit)
        else:
            text = f"{_SPINNER[int(now / _TICK_SECONDS) % 4]} {self._activity}, {now - self._start:.0f} s"
        self._width = columns
        print(f"\r{text[:columns]:{columns}}", end="", file=sys.stderr, flush=True)

    def erase(self) -> None:
        """Blank the line, if it is drawn, and return the cursor to its start."""
        if self._width:
            print(f"\r{' ' * self._width}\r", end="", file=sys.stderr, flush=True)
            self._width = 0


_active_lines: list[_ProgressLine] = []


@contextmanager
def line_erased() -> Iterator[None]:
    """Erase the progress line and hold it back while a `with` block prints. The next tick draws it again."""
    with _terminal_lock:
        for line in _active_lines:
            line.erase()
        yield


@contextmanager
def progress_line(
    activity: str, quiet: bool = False, unit: str = "step", total: int | None = None
) -> Iterator[Callable[[int, int], None]]:
    """Show a progress line during a `with` block, if stderr is a terminal.

    Args:
        activity: The words beside the spinner, such as "blurring", until there is something to count.
        quiet: Whether to show nothing.
        unit: The name of what the bar counts.
        total: The number of steps, if it is known from the start.

    Yields:
        A function to call with the steps done and the steps in all.
    """
    if quiet or not sys.stderr.isatty():
        yield lambda done, total: None
        return
    line = _ProgressLine(activity, unit, total)
    finished = threading.Event()

    def tick() -> None:
        """Redraw the line at every tick, in a background thread, until the block ends."""
        finished.wait(_DELAY_SECONDS)
        with suppress(OSError):  # The terminal may have been closed.
            while not finished.wait(_TICK_SECONDS):
                with _terminal_lock:
                    if not finished.is_set():
                        line.draw()

    _active_lines.append(line)
    threading.Thread(target=tick, daemon=True).start()
    try:
        yield line.count
    finally:
        finished.set()
        with line_erased():
            _active_lines.remove(line)
