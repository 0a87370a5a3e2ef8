"""Choose where jobs run: here, in worker processes or on a cluster."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import CancelledError, Executor

from deblur.errors import SettingsError
from deblur.jobs import batch
from deblur.jobs.failures import about, cause_of
from deblur.jobs.pipes import label
from deblur.jobs.plan import Job
from deblur.jobs.record import Record
from deblur.jobs.restore_file import restore_file
from deblur.solvers.loop import Progress


def run_batch(jobs: Sequence[Job], cores: int, scheduler: str | None) -> batch.Outcomes:
    """Yield each job with its record, as it ends."""
    yield from ((job, _skipped(job)) for job in jobs if job.skipped)
    due = [job for job in jobs if not job.skipped]
    if scheduler and due:
        from deblur.jobs.cluster import connect
        from deblur.jobs.parcels import run_remotely

        with connect(scheduler) as cluster:
            yield from run_remotely(due, cluster.executor, cluster.threads)
    else:
        yield from batch.run_locally(due, cores)


def run_alone(job: Job, cores: int, scheduler: str | None, progress: Progress) -> Record:
    """Give one image all the cores, or the whole cluster. Settings that do not suit it raise SettingsError."""
    if job.skipped:
        return _skipped(job)
    if not scheduler:
        return _attempt(job, cores, None, progress)
    from deblur.jobs.cluster import connect

    with connect(scheduler) as cluster:
        return _attempt(job, cores, cluster.executor, progress)


def _attempt(job: Job, workers: int, executor: Executor | None, progress: Progress) -> Record:
    try:
        return restore_file(job, workers, executor, progress)
    except (BrokenPipeError, CancelledError):  # not this file's fault
        raise
    except SettingsError as error:
        raise SettingsError(about(label(job.source), str(error))) from None
    except Exception as error:
        return batch.failed(job, cause_of(error))


def _skipped(job: Job) -> Record:
    return Record(str(job.source), str(job.target), "skipped")
