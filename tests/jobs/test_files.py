import inspect
import json
from contextlib import chdir
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from click.testing import CliRunner

import deblur
from deblur.cli import main
from deblur.jobs.running import batch
from deblur.settings import DECLARATIONS
from deblur.settings.flags import as_arguments

PIXELS = np.random.default_rng(0).integers(0, 255, (24, 31), np.uint8)


@pytest.fixture(autouse=True)
def _in_a_folder_of_pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    iio.imwrite("in/a.png", PIXELS)
    Path("in/b.png").write_bytes(b"no picture")


def test_a_folder_gives_the_library_s_pixels_a_record_for_each_file_and_the_page():
    np.save("kernel.npy", kernel := np.array([[1.0, 2, 0], [0, 4, 1]]))
    records = deblur.restore_files("in", output="out", report="page.html", kernel=Path("kernel.npy"), iterations=3)
    assert [record["outcome"] for record in records] == ["restored", "failed"]
    np.testing.assert_array_equal(iio.imread("out/a.png"), deblur.restore(PIXELS, kernel, iterations=3).image)
    assert "--kernel kernel.npy --iterations 3" in Path("page.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"output": "in/a.png"}, "is an input"),
        ({"kernel": np.ones((3, 3))}, "takes arrays"),
        ({"psf": "x"}, "kernel"),
        ({"series": 0}, "series must be"),
        ({"jobs": 1.5}, "jobs must be"),
        ({"jobs": True}, "jobs must be"),
        ({"scheduler": 8786}, "must be an address"),
        ({"reference": PIXELS}, "name of a file"),
        ({"reference": "none.png"}, "does not exist"),
        ({"preview": "-"}, "needs a file"),
        ({"max_pixels": 0}, "max-pixels"),
    ],
)
def test_a_mistake_is_named_and_nothing_written(keywords, cause):
    with pytest.raises(deblur.SettingsError, match=cause):
        deblur.restore_files("in/a.png", **keywords)
    assert sorted(path.name for path in Path("in").iterdir()) == ["a.png", "b.png"]
    np.testing.assert_array_equal(iio.imread("in/a.png"), PIXELS)


def test_every_flag_of_the_command_is_a_keyword():
    """All keywords are given at once with their flags' defaults, and an unknown one would be refused."""
    command = main.get_command(None, "restore")
    defaults = command.make_context("restore", ["in/a.png"]).params
    keywords = {name: value for name, value in defaults.items() if name not in ("inputs", "as_json", "quiet")}
    assert len(keywords) == len(command.params) - 3
    assert set(keywords) - set(inspect.signature(deblur.restore_files).parameters) <= {
        *DECLARATIONS,
        "depth",
        "max_pixels",
    }
    (record,) = deblur.restore_files("in/a.png", **keywords | {"kernel": "box:size=2", "iterations": 2})
    assert record["outcome"] == "restored"


def test_keywords_give_the_files_that_the_flags_give():
    keywords = {"series": 1, "reference": "../in/a.png", "jobs": 2, "max_pixels": 1000, "depth": 16, "iterations": 2}
    keywords |= {"preview": "p.png", "save_kernel": "k.npy", "save_config": "c.yaml", "history": "h.csv"}
    keywords |= {"output": "a.tif", "kernel": "box:size=2"}
    for folder in ("command", "function"):
        Path(folder).mkdir()
    with chdir("command"):
        printed = json.loads(
            CliRunner().invoke(main, ["restore", "../in/a.png", "--json", *as_arguments(keywords)]).stdout
        )
    with chdir("function"):
        (record,) = deblur.restore_files("../in/a.png", **keywords)
    assert record | {"seconds": 0} == printed | {"seconds": 0}
    assert Path("function/h.csv").read_text().startswith("iteration,")
    for name in ("a.tif", "p.png", "k.npy", "c.yaml"):
        assert Path("function", name).read_bytes() == Path("command", name).read_bytes()


def test_worker_processes_start_only_when_jobs_is_above_one(monkeypatch):
    """Where workers are spawned, they would run a script without a `__main__` guard again."""
    calls, real = [], batch._run_in_processes
    monkeypatch.setattr("deblur.jobs.running.run.usable_cores", lambda: 2)
    monkeypatch.setattr(batch, "_run_in_processes", lambda jobs, cores: calls.append(cores) or real(jobs, cores))
    for jobs in (None, 1, 3):
        records = deblur.restore_files("in", output="out", kernel="box:size=2", iterations=2, jobs=jobs)
        assert [record["outcome"] for record in records] == ["restored", "failed"]
    assert calls == [3]
