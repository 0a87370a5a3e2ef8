import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from scipy.ndimage import gaussian_filter

import deblur
from deblur.cli import _THREAD_LIMITS, main


@pytest.fixture(autouse=True, scope="session")
def _compiled_already():
    """Or else whichever test came first would find a notice of compiling on its stderr."""
    package = Path(deblur.__file__).parent
    for path in package.rglob("*.py"):
        if "@compiled(" in path.read_text("utf-8"):
            import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in _THREAD_LIMITS:  # as the command sets them, but undone afterwards
        monkeypatch.setenv(name, "1")


@pytest.fixture
def run():
    """Run the command in this process, and check its exit code."""

    def run(line, *more, code=0, stdin=None):
        result = CliRunner().invoke(main, [*line.split(), *more], input=stdin, catch_exceptions=False)
        assert result.exit_code == code, result.stderr
        return result

    return run


@pytest.fixture
def restore(run):
    """A quick `deblur restore`."""
    return lambda line, *more, **how: run(f"restore --kernel gaussian:std=1 --iterations 3 {line}", *more, **how)


@pytest.fixture
def refused(run):
    """The one line with which a command fails. It must leave every file as it was."""

    def files():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    def refused(line, code=2):
        before = files()
        result = run(line, code=code)
        assert (result.stdout, len(result.stderr.splitlines())) == ("", 1)
        assert files() == before
        return result.stderr

    return refused


@pytest.fixture
def records():
    def not_json(word):
        raise AssertionError(f"{word} is not JSON")

    return lambda text: [json.loads(line, parse_constant=not_json) for line in text.splitlines()]


@pytest.fixture
def picture():
    """Write blocks of random grey, softened by `blur`, and return the pixels."""

    def picture(name, seed=0, shape=(32, 40), blur=1.0):
        blocks = np.random.default_rng(seed).uniform(30, 220, (shape[0] // 8, shape[1] // 8))
        pixels = gaussian_filter(np.kron(blocks, np.ones((8, 8))), blur).round().astype(np.uint8)
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(name)
        return pixels

    return picture


@pytest.fixture
def contents():
    """Every file under a folder, hidden ones too."""
    return lambda folder: {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }


@pytest.fixture
def start():
    """Start `python -m ...` as the leader of its own process group, which ends with the test."""
    started = []
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would pass on "ignore"

    def start(line, **how):
        how = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True} | how
        started.append(subprocess.Popen([sys.executable, "-m", *line.split()], start_new_session=True, **how))
        return started[-1]

    yield start
    signal.signal(signal.SIGINT, inherited)
    for process in started:
        with suppress(ProcessLookupError), process:
            os.killpg(process.pid, signal.SIGKILL)


@pytest.fixture
def until():
    def until(condition):
        deadline = time.monotonic() + 60
        while not (answer := condition()):
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.005)
        return answer

    return until
