"""Many jobs, side by side. Whatever happens to one, the rest go on."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from functools import partial

from deblur.jobs.failures import about, cause_of
from deblur.jobs.pipes import label
from deblur.jobs.plan import Job
from deblur.jobs.record import Record
from deblur.jobs.restore_file import restore_file
from deblur.parallel import as_finished

Outcomes = Generator[tuple[Job, Record], None, None]


def failed(job: Job, cause: str) -> Record:
    return Record(str(job.source), None, "failed", about(label(job.source), cause))


def attempt(job: Job, workers: int) -> Record:
    try:
        return restore_file(job, workers)
    except Exception as error:
        return failed(job, cause_of(error))


def run_locally(jobs: Sequence[Job], cores: int) -> Outcomes:
    """Yield each job with its record, as it ends."""
    processes = min(cores, len(jobs))
    if processes <= 1:
        yield from ((job, attempt(job, cores)) for job in jobs)
        return
    waiting = deque(jobs)
    while waiting:
        # A worker that dies takes its pool along. Each job that was under way is tried again, alone.
        for suspect in (yield from _until_a_death(waiting, processes, cores // processes)):
            if (yield from _until_a_death(deque([suspect]), 1, cores)):
                yield suspect, failed(suspect, "its worker was killed, perhaps for lack of memory")


def _until_a_death(waiting: deque[Job], processes: int, threads: int) -> Generator[tuple[Job, Record], None, list[Job]]:
    """Take jobs from `waiting` and run them in one pool. Return those that it left unfinished."""
    from deblur.jobs.pool import in_worker, process_pool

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
