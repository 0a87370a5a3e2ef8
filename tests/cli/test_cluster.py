import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

distributed = pytest.importorskip("distributed")

SOLVE = "--kernel k.npy --iterations 10 --tolerance 0 --engine numpy"


def test_a_real_cluster_that_loses_workers_gives_the_local_results(picture, start, wait_until, contents, records):
    for index in range(24):
        picture(f"in/{index:02}.png", index)
    picture("large.png", shape=(288, 288))
    Path("in/bad.png").touch()
    np.save("k.npy", [[1, 2, 0], [1, 4, 3]])
    Path("elsewhere").mkdir()  # The cluster runs here, where the command's relative paths lead nowhere.
    in_other_folder = {"cwd": "elsewhere", "stderr": subprocess.DEVNULL}
    common = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
    scheduler = start(
        f"distributed.cli.dask_scheduler {common} --port 0 --scheduler-file ../scheduler.json", **in_other_folder
    )
    announcement = Path("scheduler.json")
    wait_until(lambda: announcement.exists() and announcement.read_text().endswith("}"))
    address = json.loads(announcement.read_text())["address"]
    worker = f"distributed.cli.dask_worker {address} {common} --no-nanny --nthreads 1 --local-directory ."
    workers = [start(f"{worker} --name w{index}", **in_other_folder) for index in range(3)]

    def batch(folder):
        return f"restore in -o {folder} --reference in --save-config {folder}/c.yaml --json {SOLVE}"

    # The local runs get their own processes, because this one's BLAS has more threads and so rounds differently.
    local = records(start(f"deblur {batch('local')} --report local.html", stdout=subprocess.PIPE).communicate()[0])
    assert start(f"deblur restore large.png -o local.png --tile 48 {SOLVE}").wait() == 0

    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(3, timeout=60)

        class DiesAtItsSecondTask(distributed.WorkerPlugin):
            """The worker kills itself, because a signal from outside might come after so short a run had ended."""

            def __init__(self, victim):
                self.victim, self.started = victim, 0

            def setup(self, worker):
                self.is_victim = worker.name == self.victim

            def transition(self, key, start, finish, **_):
                self.started += finish == "executing"
                if self.is_victim and self.started == 2:
                    os.kill(os.getpid(), signal.SIGKILL)

        client.register_plugin(DiesAtItsSecondTask("w0"))
        command = start(f"deblur {batch('remote')} --report remote.html --scheduler {address}", stdout=subprocess.PIPE)
        printed, errors = command.communicate(timeout=120)
        assert (command.returncode, errors.splitlines()[-1][:21]) == (1, "24 restored, 1 failed")
        assert contents("remote") == contents("local")
        pictures = [set(contents(f"{place}_files")) for place in ("remote", "local")]  # Names are content hashes.
        assert (pictures[0], len(pictures[0])) == (pictures[1], 2 * 24 + 2)
        for field in ("input", "error", "snr_db", "settings"):
            assert [record[field] for record in records(printed)] == [record[field] for record in local]

        client.register_plugin(DiesAtItsSecondTask("w1"))
        command = start(f"deblur restore large.png -o remote.png --tile 48 {SOLVE} --scheduler {address}")
        assert (command.communicate(timeout=120)[1], command.returncode) == ("", 0)
        assert Path("remote.png").read_bytes() == Path("local.png").read_bytes()
        assert [each.poll() for each in workers] == [-signal.SIGKILL, -signal.SIGKILL, None]

    command = start(f"deblur restore in -o cut-off {SOLVE} --iterations 100 --scheduler {address}")
    wait_until(lambda: list(Path("cut-off").glob("*.png")))
    scheduler.kill()
    assert command.communicate(timeout=120)[1] == f"Error: lost the Dask scheduler at {address}\n"


def test_an_unreachable_scheduler_is_a_clear_error(picture, refused, monkeypatch):
    picture("a.png")
    monkeypatch.setattr("deblur.jobs.running.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # This reserves a port on which nothing listens.
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert f"no Dask scheduler answered at {address}" in refused(f"restore a.png --scheduler {address}", code=1)
        assert "must be an address" in refused(f"restore a.png --scheduler {address.replace('tcp', 'tpc')}")


def test_a_missing_extra_gets_the_install_command(picture, refused, monkeypatch):
    picture("a.png")
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install 'tvq-deblur[cluster]'" in refused("restore a.png --scheduler unused")
