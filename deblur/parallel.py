"""Sharing work between cores, or between the workers of any `concurrent.futures.Executor`."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from itertools import islice
from pathlib import Path
from typing import TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def usable_cores() -> int:
    """The cores that this process may use: its affinity mask, capped by a container's CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return max(1, min(cores, round(int(quota) / int(period))))
    except (OSError, ValueError):
        return cores


class Team:
    """The calling thread and `size - 1` others, which start only when they are first needed."""

    def __init__(self, size: int):
        self.size = size
        self._others = ThreadPoolExecutor(max(size - 1, 1))

    def each(self, function: Callable[[Item], object], items: Sequence[Item]) -> None:
        """Each thread takes one run of the items."""
        if self.size == 1:
            for item in items:
                function(item)
            return

        def work(member: int) -> None:
            for item in items[member * len(items) // self.size : (member + 1) * len(items) // self.size]:
                function(item)

        others = [self._others.submit(work, member) for member in range(1, self.size)]
        work(0)
        for other in others:
            other.result()


def as_finished(
    executor: Executor, function: Callable[[Item], Answer], items: Iterable[Item], in_flight: int
) -> Iterator[tuple[int, Future[Answer]]]:
    """Yield each item's index and finished future. Only `in_flight` items are drawn ahead, which bounds memory."""
    waiting = enumerate(items)
    running: dict[Future[Answer], int] = {}
    try:
        while True:
            for index, item in islice(waiting, in_flight - len(running)):
                running[executor.submit(function, item)] = index
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future
    finally:
        for future in running:
            future.cancel()


def in_order(
    executor: Executor, function: Callable[[Item], Answer], items: Iterable[Item], in_flight: int
) -> Iterator[Answer]:
    """`executor.map`, with only `in_flight` items drawn ahead."""
    running: deque[Future[Answer]] = deque()
    try:
        for item in items:
            running.append(executor.submit(function, item))
            if len(running) >= in_flight:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()
