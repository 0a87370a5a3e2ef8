import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

from deblur.io.atomic import atomic_path
from deblur.jobs.planning.plan import Plan
from deblur.jobs.request.loading import load_request
from deblur.jobs.running import batch, pool, restore_file

needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="the workers inherit the fault by forking")


@pytest.fixture
def jobs(tmp_path):
    for index in range(6):
        np.save(tmp_path / f"{index}.npy", np.random.default_rng(index).random((12, 14)))
    request = load_request(None, {"kernel": "disk:radius=1", "iterations": 2, "refine": False})
    return Plan(request, [tmp_path], str(tmp_path / "out")).jobs()


def errors_of(jobs, cores=2):
    finished = list(batch.run_jobs(jobs, cores, None))
    assert sorted(job.source for job, _ in finished) == [job.source for job in jobs]
    return {job.source.stem: record.error for job, record in finished if record.error}


def written(jobs):
    return {path.name: path.read_bytes() for path in jobs[0].target.parent.iterdir()}


def inject_fault(monkeypatch, stem, fault):
    """Call `fault` halfway through writing one output."""
    real = restore_file.restore_file

    def faulty(job, *arguments):
        if job.source.stem == stem:
            with atomic_path(job.target) as temporary:
                temporary.write_text("half")
                fault()
        return real(job, *arguments)

    monkeypatch.setattr(restore_file, "restore_file", faulty)


@needs_fork
def test_the_last_files_get_the_spare_cores_and_the_same_pixels(jobs, monkeypatch, tmp_path):
    assert errors_of(jobs, cores=1) == {}
    alone, real = written(jobs), restore_file.restore_file

    def logged(job, workers, *arguments):
        (tmp_path / f"{job.source.stem}.threads").write_text(str(workers))
        return real(job, workers, *arguments)

    monkeypatch.setattr(restore_file, "restore_file", logged)
    assert errors_of(jobs) == {}
    assert [each.read_text() for each in sorted(tmp_path.glob("*.threads"))] == list("111122")
    assert written(jobs) == alone


@needs_fork
def test_a_file_that_kills_its_worker_fails_alone(jobs, monkeypatch):
    inject_fault(monkeypatch, "1", lambda: os.kill(os.getpid(), signal.SIGKILL))
    errors = errors_of(jobs)
    assert (list(errors), "killed" in errors["1"]) == (["1"], True)
    assert set(written(jobs)) == {f"{index}.npy" for index in (0, 2, 3, 4, 5)}


@needs_fork
def test_a_worker_that_dies_once_loses_no_file(jobs, monkeypatch, tmp_path):
    def die_once():
        if not Path(tmp_path, "died").exists():
            Path(tmp_path, "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)

    inject_fault(monkeypatch, "2", die_once)
    assert errors_of(jobs) == {}
    assert (Path(tmp_path, "died").exists(), len(written(jobs))) == (True, 6)


@pytest.mark.parametrize(("error", "message"), [(MemoryError(), "out of memory"), (KeyError("x"), "KeyError: 'x'")])
def test_any_exception_fails_one_file_only(jobs, monkeypatch, error, message):
    def fault():
        raise error

    inject_fault(monkeypatch, "0", fault)
    errors = errors_of(jobs, cores=1)
    assert (list(errors), errors["0"].endswith(message), len(written(jobs))) == (["0"], True, 5)


def test_spawned_workers_give_the_same_files(jobs, monkeypatch):
    assert errors_of(jobs, cores=1) == {}
    expected = written(jobs)
    for job in jobs:
        job.target.unlink()
    monkeypatch.setattr(pool, "START_METHOD", "spawn")
    assert errors_of(jobs) == {}
    assert written(jobs) == expected
