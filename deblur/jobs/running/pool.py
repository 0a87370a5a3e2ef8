"""A pool of worker processes that end with the command, even a killed one, and try to leave no temporary files.

A batch runs in processes and not in threads, because on small images much of the time is spent in Python itself, under
the global interpreter lock.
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

Returned = TypeVar("Returned")

# A forked worker starts with NumPy and SciPy already loaded, but forking is safe only on Linux.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_log = logging.getLogger("deblur")


@contextmanager
def process_pool(size: int, unfinished: Iterable[Job]) -> Iterator[Executor]:
    """Open a pool of worker processes. On any exception, kill them and remove their temporary files.

    Args:
        size: The number of processes.
        unfinished: The jobs that have started and not ended. It is read only after an exception, so it should be a
            collection that the caller keeps up to date.

    Yields:
        The pool, to which tasks should be submitted through `in_worker`.
    """
    earlier_children = set(multiprocessing.active_children())
    context = multiprocessing.get_context(START_METHOD)
    with _relayed_log() as log:
        pool = ProcessPoolExecutor(size, context, initializer=_start_worker, initargs=(log,))
        try:
            yield pool
        except BaseException:
            for worker in set(multiprocessing.active_children()) - earlier_children:
                worker.kill()
            pool.shutdown()
            for job in unfinished:
                for path in job.outputs:
                    with suppress(DeblurError):
                        check_writable(path)  # The trial write removes the killed worker's temporary file.
                if not job.target.exists():  # An "unfinished" marker has no use without its output.
                    mark_finished(job.target)
            raise
        pool.shutdown()


@contextmanager
def _relayed_log() -> Iterator[Connection]:
    """Yield a connection for the workers' log messages, which a thread of this process then logs.

    It is a pipe and not a queue, because a killed worker could leave a queue's lock held for ever.
    """
    receiver, sender = multiprocessing.Pipe(duplex=False)

    def relay() -> None:
        """Log each message that arrives, until None does."""
        for message in iter(receiver.recv, None):
            _log.info(message)

    listener = threading.Thread(target=relay, daemon=True)
    listener.start()
    with receiver, sender:
        try:
            yield sender
        finally:
            sender.send(None)
            listener.join()


class _PipeHandler(logging.Handler):
    """A worker's log handler, which sends each message to the parent process."""

    def __init__(self, log: Connection) -> None:
        super().__init__()
        self._log = log

    def emit(self, record: logging.LogRecord) -> None:
        """Send the text of `record` through the pipe, for the parent to log."""
        self._log.send(record.getMessage())


_job_lock = threading.Lock()  # A worker holds it while it runs a job.


def in_worker(task: Callable[[Job], Returned], job: Job) -> Returned:
    """Return `task(job)`, in a worker. If the parent dies meanwhile, give the task a second to clean up, and exit."""
    try:
        with _job_lock:
            return task(job)
    except KeyboardInterrupt:
        os._exit(1)


def _start_worker(log: Connection) -> None:
    """Set up a new worker: send its log to the parent, set its signal handlers, and watch for the parent's death."""
    _log.handlers, _log.propagate = [_PipeHandler(log)], False
    _log.setLevel(logging.INFO)
    # Ctrl-C reaches the whole process group. A worker ignores it while the parent lives, since the parent handles it.
    signal.signal(signal.SIGINT, _unwind_if_orphaned)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_die_with_parent, daemon=True).start()


_orphaned = threading.Event()  # It is set in a worker once the parent has died.


def _unwind_if_orphaned(*_: object) -> None:
    """Handle SIGINT in a worker: interrupt the running job if the parent has died, and otherwise do nothing."""
    if _orphaned.is_set() and _job_lock.locked():
        raise KeyboardInterrupt


def _die_with_parent() -> None:
    """Wait, in a thread of the worker, for the parent to end. Then interrupt the running job and exit."""
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    _orphaned.set()
    signal.raise_signal(signal.SIGINT)
    _job_lock.acquire(timeout=1)  # The job gets up to a second to remove its temporary file.
    os._exit(1)
