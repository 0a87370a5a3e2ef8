"""A Dask cluster as an ordinary executor."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import deblur
from deblur.errors import DeblurError, SettingsError

CONNECT_SECONDS = 3
WORKER_SECONDS = 30  # workers that were started along with the command need time to join


@dataclass(frozen=True)
class Cluster:
    executor: Executor
    threads: int


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    try:
        import distributed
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
            yield Cluster(client.get_executor(pure=False), sum(client.nthreads().values()))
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
        versions = {client.run_on_scheduler(_version), *client.run(_version, on_error="ignore").values()}
    except (ImportError, RuntimeError):
        versions = set()
    if versions != {deblur.__version__}:
        raise DeblurError(f"the scheduler at {address} and its workers need tvq-deblur {deblur.__version__} installed")
