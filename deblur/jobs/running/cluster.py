"""A Dask cluster as an executor. Its workers do not share our files, so these go there and back as bytes."""

from __future__ import annotations

import logging
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import deblur
from deblur.errors import DeblurError, SettingsError
from deblur.io.atomic import write_bytes
from deblur.io.images import split_name
from deblur.jobs.failures import cause_of
from deblur.jobs.planning.plan import Job
from deblur.jobs.planning.unfinished import marked_unfinished
from deblur.jobs.record import Record
from deblur.jobs.running.restore_file import Outcomes, attempt, failed
from deblur.parallel import as_finished

Contents = dict[Path, bytes]

CONNECT_SECONDS = 3
WORKER_SECONDS = 30  # workers that were started along with the command need time to join


@contextmanager
def connect(address: str) -> Iterator[tuple[Executor, int]]:
    """Yield the executor, and how many threads it has."""
    try:
        distributed = import_module("distributed")  # which has no types
    except ImportError:
        raise SettingsError("--scheduler needs Dask: pip install 'tvq-deblur[cluster]'") from None

    with _hushed():
        try:
            distributed.comm.get_address_host_port(address)  # a Client that fails on the address hangs at exit
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (ValueError, NotImplementedError):
            raise SettingsError(f"--scheduler must be an address such as tcp://HOST:8786, not '{address}'") from None
        except OSError:
            raise DeblurError(f"no Dask scheduler answered at {address} within {CONNECT_SECONDS} s") from None
        try:
            _check_workers(client, address)
            yield client.get_executor(pure=False), sum(client.nthreads().values())
        except Exception as error:
            if isinstance(error, CancelledError) or client.status != "running":
                raise DeblurError(f"lost the Dask scheduler at {address}") from None
            raise
        finally:
            client.close()


@contextmanager
def _hushed() -> Iterator[None]:
    """Dask logs tracebacks of what it also raises, and warns of large tasks, which images are."""
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            yield
    finally:
        logging.disable(logging.NOTSET)


def _version() -> str:
    return deblur.__version__


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError:
        raise DeblurError(f"the Dask scheduler at {address} has no workers; start one with `dask worker`") from None
    try:
        versions = {client.run_on_scheduler(_version), *client.run(_version).values()}
    except (ImportError, AttributeError, RuntimeError):  # from any one that lacks the package, or this release of it
        versions = set()
    if versions != {deblur.__version__}:
        raise DeblurError(f"the scheduler at {address} and its workers need tvq-deblur {deblur.__version__} installed")


def run_remotely(jobs: Sequence[Job], executor: Executor, threads: int) -> Outcomes:
    sent: list[Job] = []
    unreadable: list[tuple[Job, Record]] = []

    def with_contents() -> Iterator[tuple[Job, Contents]]:
        for job in jobs:
            try:
                contents = {path: path.read_bytes() for path in job.inputs}
            except (OSError, MemoryError) as error:
                unreadable.append((job, failed(job, cause_of(error))))
            else:
                sent.append(job)
                yield job, contents

    for index, future in as_finished(executor, _work_on, with_contents(), 2 * threads):
        yield sent[index], _receive(sent[index], future)
    yield from unreadable


def _receive(job: Job, future: Future[tuple[Record, Contents]]) -> Record:
    try:
        record, products = future.result()
        for path in filter(products.__contains__, job.extras.values()):
            try:
                write_bytes(path, products[path])
            except DeblurError as error:  # The restored image must still be saved.
                record = failed(job, cause_of(error))
        if job.target in products:
            with marked_unfinished(job.target, needed=job.reported or record.error is not None):
                write_bytes(job.target, products[job.target])
    except CancelledError:
        raise
    except Exception as error:
        return failed(job, cause_of(error))
    return record


def _work_on(sent: tuple[Job, Contents]) -> tuple[Record, Contents]:
    """Run the job on copies in a scratch folder, and tell of them by their real names."""
    job, contents = sent
    with tempfile.TemporaryDirectory(prefix="deblur-") as scratch:
        paths = [*contents, *job.outputs]
        copies = {path: Path(scratch, f"{index}.copy{split_name(path)[1]}") for index, path in enumerate(paths)}
        for path, data in contents.items():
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
