"""Runs a list of jobs in this process, in worker processes or on a cluster. A job that fails does not stop the rest."""

from __future__ import annotations

import operator
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from functools import partial

from deblur.jobs.planning.plan import Job
from deblur.jobs.record import Record
from deblur.jobs.running.restore_file import (
    FinishedJobs,
    failed_record,
    import_restoration,
    skipped_record,
    try_restore_file,
)
from deblur.parallel import as_finished
from deblur.solvers.admm.loop import Progress


def run_jobs(
    jobs: Sequence[Job], cores: int, scheduler: str | None, progress: Progress | None = None, processes: bool = True
) -> FinishedJobs:
    """Run the jobs in the place that suits their number and the options.

    Args:
        jobs: The jobs, including those to be skipped.
        cores: The number of local cores to use.
        scheduler: The address of a Dask scheduler, or None to run locally. A cluster gets the files of a batch, or the
            tiles of a single image.
        progress: A function to call with the steps done and the steps in all, for an image that this process runs.
        processes: Whether worker processes may be started. If not, local jobs run one after another in this process.

    Yields:
        Each job with its record, as it ends. The skipped jobs come first.
    """
    yield from ((job, skipped_record(job)) for job in jobs if job.skipped)
    to_run = [job for job in jobs if not job.skipped]
    if scheduler and to_run:
        from deblur.jobs.running.cluster import connect, run_remotely

        with connect(scheduler) as (executor, threads):
            if to_run[0].is_single_image:
                yield to_run[0], try_restore_file(to_run[0], cores, executor, progress)
            else:
                yield from run_remotely(to_run, executor, threads)
    elif processes and min(cores, len(to_run)) > 1:
        yield from _run_in_processes(to_run, cores)
    else:
        yield from ((job, try_restore_file(job, cores, None, progress)) for job in to_run)


def _run_in_processes(jobs: Sequence[Job], cores: int) -> FinishedJobs:
    """Run the jobs in worker processes that share `cores`, and recover if a worker is killed."""
    processes = min(cores, len(jobs), 61 if sys.platform == "win32" else cores)  # Windows allows 61 in a pool.
    import_restoration()  # Forked workers then share it.
    waiting = deque(jobs)
    while waiting:
        # The death of one worker breaks the whole pool, and does not show which job caused it. So each job that was
        # under way is tried again in a pool of its own, and fails only if that worker dies too.
        for suspect in (yield from _run_until_a_worker_dies(waiting, processes, cores // processes)):
            if (yield from _run_until_a_worker_dies(deque([suspect]), 1, cores)):
                yield suspect, failed_record(suspect, "its worker was killed, perhaps for lack of memory")


def _run_until_a_worker_dies(
    waiting: deque[Job], processes: int, threads: int
) -> Generator[tuple[Job, Record], None, list[Job]]:
    """Run jobs from `waiting` in one pool of `processes`, each with `threads`, until all are done or a worker dies.

    Yield each finished job with its record, and return the jobs that were started but not finished.
    """
    from deblur.jobs.running.pool import in_worker, process_pool

    started: dict[int, Job] = {}

    def take_jobs() -> Iterator[Callable[[], Record]]:
        """Move each job from `waiting` to `started` at the moment when the pool takes it, and yield its task."""
        for index in range(len(waiting)):
            started[index] = waiting.popleft()
            # The last jobs get a second share of threads, to use the cores that the other workers leave.
            is_among_last = len(waiting) < processes and processes > 1
            restore = partial(try_restore_file, workers=threads * (1 + is_among_last))
            yield partial(in_worker, restore, started[index])

    try:
        # One more job is submitted than there are workers, so that a worker never waits for its next job.
        with process_pool(processes, started.values()) as pool:
            for index, future in as_finished(pool, operator.call, take_jobs(), processes + 1):
                record = future.result()
                yield started.pop(index), record
    except BrokenExecutor:
        pass
    return list(started.values())
