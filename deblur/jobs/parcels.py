"""Jobs for workers that do not share our files: the inputs go there as bytes, and the outputs come back so."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future
from dataclasses import dataclass, replace
from pathlib import Path

from deblur.io.atomic import write_bytes
from deblur.jobs.batch import Outcomes, attempt, failed
from deblur.jobs.failures import cause_of
from deblur.jobs.plan import Job
from deblur.jobs.record import Record
from deblur.parallel import as_finished


@dataclass(frozen=True)
class Parcel:
    job: Job
    contents: dict[Path, bytes]


def run_remotely(jobs: Sequence[Job], executor: Executor, threads: int) -> Outcomes:
    sent: list[Job] = []
    unreadable: list[tuple[Job, Record]] = []

    def parcels() -> Iterator[Parcel]:
        for job in jobs:
            try:
                parcel = Parcel(job, {path: path.read_bytes() for path in (job.source, job.reference) if path})
            except (OSError, MemoryError) as error:
                unreadable.append((job, failed(job, cause_of(error))))
            else:
                sent.append(job)
                yield parcel

    for index, future in as_finished(executor, _work_on, parcels(), 2 * threads):
        yield sent[index], _receive(sent[index], future)
    yield from unreadable


def _receive(job: Job, future: Future[tuple[Record, dict[Path, bytes]]]) -> Record:
    try:
        record, products = future.result()
        for path in filter(products.__contains__, job.outputs):
            write_bytes(path, products[path])
    except CancelledError:
        raise
    except Exception as error:
        return failed(job, cause_of(error))
    return record


def _work_on(parcel: Parcel) -> tuple[Record, dict[Path, bytes]]:
    """Run the job on copies in a scratch folder, and tell of them by their real names."""
    job = parcel.job
    with tempfile.TemporaryDirectory(prefix="deblur-") as scratch:
        paths = [*parcel.contents, *job.outputs]
        copies = {path: Path(scratch, f"{index}.copy{path.suffix}") for index, path in enumerate(paths)}
        for path, data in parcel.contents.items():
            copies[path].write_bytes(data)
        moved = replace(
            job,
            source=copies[job.source],
            target=copies[job.target],
            reference=copies[job.reference] if job.reference else None,
            extras={flag: copies[path] for flag, path in job.extras.items()},
        )
        record = attempt(moved, workers=1)
        products = {path: copies[path].read_bytes() for path in job.outputs if copies[path].exists()}
    error = record.error
    for path, copy in copies.items():
        error = error and error.replace(str(copy), str(path))
    return replace(record, input=str(job.source), output=record.output and str(job.target), error=error), products
