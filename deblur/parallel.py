"""Share work between threads, or between the workers of any `concurrent.futures.Executor`.

`ThreadTeam` splits one step of a solver between threads. `as_finished` and `in_order` run independent tasks, such as
files or tiles, while holding only a few of them in memory. `prepared_meanwhile` lets a spare core work ahead.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import TypeVar

Item = TypeVar("Item")
Output = TypeVar("Output")


def usable_cores() -> int:
    """Return how many cores this process may use: those of its affinity mask, capped by a container's CPU quota.

    This is the default number of threads or worker processes.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return max(1, min(cores, round(int(quota) / int(period))))
    except (OSError, ValueError):  # The system has no such file, or the quota is "max", which means unlimited.
        return cores


class ThreadTeam:
    """A fixed number of threads that share a loop: the calling thread, and others that start when first needed.

    Attributes:
        size: The number of threads, counting the caller's.
    """

    def __init__(self, size: int):
        self.size = size
        self._pool = ThreadPoolExecutor(size - 1) if size > 1 else None

    def for_each(self, function: Callable[[Item], object], items: Sequence[Item]) -> None:
        """Call `function` on every one of `items`, discard the results, and return when all calls have ended.

        The items are split into `size` consecutive shares of nearly equal length, one for each thread. If a call
        raises an exception, it is passed on, possibly while other threads are still at work.
        """
        if self._pool is None:
            for item in items:
                function(item)
            return

        def process_share(thread: int) -> None:
            """Process the items that belong to the thread with this index."""
            start = thread * len(items) // self.size
            stop = (thread + 1) * len(items) // self.size
            for item in items[start:stop]:
                function(item)

        futures = [self._pool.submit(process_share, thread) for thread in range(1, self.size)]
        process_share(0)
        for future in futures:
            future.result()


def map_in_threads(function: Callable[[Item], Output], items: Iterable[Item], workers: int) -> list[Output]:
    """Return `function` of each of the `items`, computed on `workers` threads."""
    items = list(items)
    if min(workers, len(items)) <= 1:
        return list(map(function, items))
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(function, items))


@contextmanager
def prepared_meanwhile(prepare: Callable[[], object], workers: int) -> Iterator[None]:
    """Call `prepare` in a second thread during the `with` block, if there are several `workers`, and wait for it.

    It must only do early what is otherwise done on first use, such as an import or a cached measurement. So its
    exception is dropped: that use will raise it again. The two threads must not import the same package for the
    first time, because that can deadlock.
    """

    def try_to_prepare() -> None:
        with suppress(Exception):
            prepare()

    if workers < 2:
        yield
        return
    thread = threading.Thread(target=try_to_prepare)
    thread.start()
    try:
        yield
    finally:
        thread.join()


def as_finished(
    executor: Executor, function: Callable[[Item], Output], items: Iterable[Item], in_flight: int
) -> Iterator[tuple[int, Future[Output]]]:
    """Apply a function to items in parallel, and yield the tasks in the order in which they finish.

    Closing the iterator early cancels the tasks that have not started.

    Args:
        executor: Runs the tasks.
        function: Is called with each item.
        items: The inputs, which may be produced lazily.
        in_flight: The most items that are submitted but not yet yielded. This bounds memory.

    Yields:
        An item's index and its finished future, which holds the result or the exception.
    """
    unsubmitted = enumerate(items)
    running: dict[Future[Output], int] = {}
    try:
        while True:
            for index, item in islice(unsubmitted, in_flight - len(running)):
                running[executor.submit(function, item)] = index
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future
    finally:
        for future in running:
            future.cancel()


def in_order(
    executor: Executor, function: Callable[[Item], Output], items: Iterable[Item], in_flight: int
) -> Iterator[Output]:
    """Apply a function to items in parallel as `executor.map` does, but without submitting all of them at once.

    Closing the iterator early cancels the tasks that have not started.

    Args:
        executor: Runs the tasks.
        function: Is called with each item.
        items: The inputs, which may be produced lazily.
        in_flight: The most items that are submitted but not yet yielded. This bounds memory.

    Yields:
        The results, in the order of `items`. A task's exception is raised in its place.
    """
    running: deque[Future[Output]] = deque()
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
