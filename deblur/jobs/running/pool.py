"""Worker processes that never outlive the command, and leave no half-written files.

Processes and not threads, because on small images much of the time goes to Python itself, under the GIL.
"""

from __future__ import annotations

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import TypeVar

from deblur.errors import DeblurError
from deblur.jobs.planning.guard import check_writable
from deblur.jobs.planning.plan import Job
from deblur.jobs.planning.unfinished import mark_finished

Answer = TypeVar("Answer")

# A fork starts with NumPy and SciPy loaded. It is only safe on Linux.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_log = logging.getLogger("deblur")


@contextmanager
def process_pool(size: int, unfinished: Iterable[Job]) -> Iterator[Executor]:
    """On any exception, the workers are killed and the temporary files of the `unfinished` jobs removed."""
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context(START_METHOD)
    with _relayed_log() as log:
        pool = ProcessPoolExecutor(size, context, initializer=_start_worker, initargs=(log,))
        try:
            yield pool
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            pool.shutdown()
            for job in unfinished:
                for path in job.outputs:
                    with suppress(DeblurError):
                        check_writable(path)
                if not job.target.exists():  # A mark without its output would only be litter.
                    mark_finished(job.target)
            raise
        pool.shutdown()


@contextmanager
def _relayed_log() -> Iterator[Connection]:
    """What is sent here, this process logs. A pipe and not a queue, whose lock a killed worker could take along."""
    receiver, sender = multiprocessing.Pipe(duplex=False)

    def relay() -> None:
        for news in iter(receiver.recv, None):
            _log.info(news)

    listener = threading.Thread(target=relay, daemon=True)
    listener.start()
    with receiver, sender:
        try:
            yield sender
        finally:
            sender.send(None)
            listener.join()


class _Sending(logging.Handler):
    def __init__(self, log: Connection) -> None:
        super().__init__()
        self._log = log

    def emit(self, record: logging.LogRecord) -> None:
        self._log.send(record.getMessage())


_working = threading.Lock()


def in_worker(task: Callable[[Job], Answer], job: Job) -> Answer:
    try:
        with _working:
            return task(job)
    except KeyboardInterrupt:
        os._exit(1)


def _start_worker(log: Connection) -> None:
    _log.handlers, _log.propagate = [_Sending(log)], False
    _log.setLevel(logging.INFO)
    # Ctrl-C reaches the whole process group, and is the parent's to handle.
    signal.signal(signal.SIGINT, _unwind_if_orphaned)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_die_with_parent, daemon=True).start()


_orphaned = threading.Event()


def _unwind_if_orphaned(*_: object) -> None:
    if _orphaned.is_set() and _working.locked():
        raise KeyboardInterrupt


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    _orphaned.set()
    signal.raise_signal(signal.SIGINT)
    _working.acquire(timeout=1)  # time for the job to remove its temporary file
    os._exit(1)
