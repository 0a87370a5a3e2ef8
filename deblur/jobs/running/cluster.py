"""Runs jobs on a Dask cluster, for `--scheduler`.

The cluster's workers need not share a file system with this machine. Each job's input files are sent as bytes, and its
output files come back as bytes and are written here.
"""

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
from deblur.jobs.failures import describe_error
from deblur.jobs.planning.plan import Job
from deblur.jobs.planning.unfinished import marked_unfinished
from deblur.jobs.record import Record
from deblur.jobs.running.restore_file import FinishedJobs, failed_record, try_restore_file
from deblur.parallel import as_finished

FileContents = dict[Path, bytes]

CONNECT_SECONDS = 3  # The scheduler must answer within this time.
WORKER_SECONDS = 30  # A worker must join within this time, which allows for workers that start along with the command.


@contextmanager
def connect(address: str) -> Iterator[tuple[Executor, int]]:
    """Connect to the Dask scheduler at `address` for the duration of a `with` block.

    Yields:
        An executor that runs tasks on the cluster, and the total number of its workers' threads.

    Raises:
        SettingsError: Dask is not installed, or the address is malformed.
        DeblurError: The scheduler does not answer, has no suitable workers, or is lost during the block.
    """
    try:
        distributed = import_module("distributed")  # It is imported by name because it has no type annotations.
    except ImportError:
        raise SettingsError("--scheduler needs Dask: pip install 'tvq-deblur[cluster]'") from None

    with _dask_silenced():
        try:
            # The address is parsed first, because a Client that fails on it makes the process hang at exit.
            distributed.comm.get_address_host_port(address)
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
def _dask_silenced() -> Iterator[None]:
    """Switch off all logging in this process, and Dask's warning of large tasks, during a `with` block.

    Dask logs a traceback for each error that it also raises, and a task that holds an image is always large. The logs
    of deblur and of a calling program are silenced too. Afterwards, any earlier `logging.disable` is undone as well.
    """
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            yield
    finally:
        logging.disable(logging.NOTSET)


def _version() -> str:
    """Return the release of deblur on the machine that runs this function."""
    return deblur.__version__


def _check_workers(client: Any, address: str) -> None:
    """Wait for a first worker, and check that the scheduler and all workers have this release of deblur."""
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError:
        raise DeblurError(f"the Dask scheduler at {address} has no workers; start one with `dask worker`") from None
    try:
        versions = {client.run_on_scheduler(_version), *client.run(_version).values()}
    except (ImportError, AttributeError, RuntimeError):  # A machine lacks the package, or this release of it.
        versions = set()
    if versions != {deblur.__version__}:
        raise DeblurError(f"the scheduler at {address} and its workers need tvq-deblur {deblur.__version__} installed")


def run_remotely(jobs: Sequence[Job], executor: Executor, threads: int) -> FinishedJobs:
    """Run a batch on the cluster, with one task for each image.

    Args:
        jobs: The jobs to run.
        executor: The cluster, from `connect`.
        threads: The number of its threads. Twice as many jobs are in flight at a time, which bounds the memory.

    Yields:
        Each job with its record, as it ends. Jobs whose inputs could not be read come last.
    """
    sent: list[Job] = []
    unreadable: list[tuple[Job, Record]] = []

    def with_contents() -> Iterator[tuple[Job, FileContents]]:
        """Yield each job with the bytes of its inputs, which are read only when it is about to be sent."""
        for job in jobs:
            try:
                contents = {path: path.read_bytes() for path in job.inputs}
            except (OSError, MemoryError) as error:
                unreadable.append((job, failed_record(job, describe_error(error))))
            else:
                sent.append(job)
                yield job, contents

    for index, future in as_finished(executor, _run_on_worker, with_contents(), 2 * threads):
        yield sent[index], _save_outputs(sent[index], future)
    yield from unreadable


def _save_outputs(job: Job, future: Future[tuple[Record, FileContents]]) -> Record:
    """Write the files that a remote job returned, and return its record, or a failed one if anything went wrong."""
    try:
        record, outputs = future.result()
        for path in filter(outputs.__contains__, job.side_files.values()):
            try:
                write_bytes(path, outputs[path])
            except DeblurError as error:  # The restored image must still be saved.
                record = failed_record(job, describe_error(error))
        if job.target in outputs:
            with marked_unfinished(job.target, needed=job.has_report or record.error is not None):
                write_bytes(job.target, outputs[job.target])
    except CancelledError:
        raise
    except Exception as error:
        return failed_record(job, describe_error(error))
    return record


def _run_on_worker(task: tuple[Job, FileContents]) -> tuple[Record, FileContents]:
    """Run a job on a cluster's worker, on copies of its files in a scratch folder.

    Return the record and the bytes of the outputs, both under the files' real paths and not those of the copies.
    """
    job, contents = task
    with tempfile.TemporaryDirectory(prefix="deblur-") as scratch:
        paths = [*contents, *job.outputs]
        copies = {path: Path(scratch, f"{index}.copy{split_name(path)[1]}") for index, path in enumerate(paths)}
        for path, data in contents.items():
            copies[path].write_bytes(data)
        scratch_job = replace(
            job,
            source=copies[job.source],
            target=copies[job.target],
            reference=copies[job.reference] if job.reference else None,
            side_files={flag: copies[path] for flag, path in job.side_files.items()},
        )
        record = try_restore_file(scratch_job, workers=1)
        outputs = {path: copies[path].read_bytes() for path in job.outputs if copies[path].exists()}
    error = record.error
    for path, copy in copies.items():
        error = error and error.replace(str(copy), str(path))
    return replace(record, input=str(job.source), output=record.output and str(job.target), error=error), outputs
