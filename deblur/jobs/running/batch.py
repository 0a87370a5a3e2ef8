"""Where jobs run: here, in worker processes or on a cluster. Whatever happens to one, the rest go on."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from functools import partial

from deblur.jobs.planning.plan import Job
from deblur.jobs.record import Record
from deblur.jobs.running.restore_file import Outcomes, attempt, failed, skipped
from deblur.parallel import as_finished
from deblur.solvers.admm.loop import Progress


def run_jobs(
    jobs: Sequence[Job], cores: int, scheduler: str | None, progress: Progress | None = None, processes: bool = True
) -> Outcomes:
    """Yield each job with its record, as it ends. `progress` follows an image that is alone.

    Without `processes`, local jobs run one after another in this process.
    """
    yield from ((job, skipped(job)) for job in jobs if job.skipped)
    due = [job for job in jobs if not job.skipped]
    if scheduler and due:
        from deblur.jobs.running.cluster import connect, run_remotely

        with connect(scheduler) as (executor, threads):
            if due[0].alone:
                yield due[0], attempt(due[0], cores, executor, progress)
            else:
                yield from run_remotely(due, executor, threads)
    elif processes and min(cores, len(due)) > 1:
        yield from _in_processes(due, cores)
    else:
        yield from ((job, attempt(job, cores, None, progress)) for job in due)


def _in_processes(jobs: Sequence[Job], cores: int) -> Outcomes:
    processes = min(cores, len(jobs), 61 if sys.platform == "win32" else cores)  # Windows' limit for a pool
    waiting = deque(jobs)
    while waiting:
        # A worker that dies takes its pool along. Each job that was under way is tried again, alone.
        for suspect in (yield from _until_a_death(waiting, processes, cores // processes)):
            if (yield from _until_a_death(deque([suspect]), 1, cores)):
                yield suspect, failed(suspect, "its worker was killed, perhaps for lack of memory")


def _until_a_death(waiting: deque[Job], processes: int, threads: int) -> Generator[tuple[Job, Record], None, list[Job]]:
    """Take jobs from `waiting` and run them in one pool. Return those that it left unfinished."""
    from deblur.jobs.running.pool import in_worker, process_pool

    started: dict[int, Job] = {}

    def draw() -> Iterator[Job]:
        for index in range(len(waiting)):
            started[index] = waiting.popleft()
            yield started[index]

    task = partial(in_worker, partial(attempt, workers=threads))
    try:
        # With one job in reserve, a worker does not wait for its next.
        with process_pool(processes, started.values()) as pool:
            for index, future in as_finished(pool, task, draw(), processes + 1):
                record = future.result()
                yield started.pop(index), record
    except BrokenExecutor:
        pass
    return list(started.values())
