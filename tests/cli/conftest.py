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
    """Compile the Numba code first, or whichever test came first would find a notice of compiling on its stderr."""
    package = Path(deblur.__file__).parent
    for path in package.rglob("*.py"):
        if "@compiled(" in path.read_text("utf-8"):
            import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in _THREAD_LIMITS:  # The command sets these too, but here they are undone after the test.
        monkeypatch.setenv(name, "1")


@pytest.fixture
def run():
    """Run the command in this process, and check its exit code."""

    def run(line, *arguments, code=0, stdin=None):
        result = CliRunner().invoke(main, [*line.split(), *arguments], input=stdin, catch_exceptions=False)
        assert result.exit_code == code, result.stderr
        return result

    return run


@pytest.fixture
def restore(run):
    """Run `deblur restore` with a known kernel and few iterations, so that it is quick."""
    return lambda line, *arguments, **options: run(
        f"restore --kernel gaussian:std=1 --iterations 3 {line}", *arguments, **options
    )


@pytest.fixture
def refused(run):
    """Run a command that must fail with one line and leave every file as it was, and return that line."""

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
    """Parse the lines that `--json` printed. NaN and Infinity fail the test, because they are not JSON."""

    def reject_constant(word):
        raise AssertionError(f"{word} is not JSON")

    return lambda text: [json.loads(line, parse_constant=reject_constant) for line in text.splitlines()]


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
    """Return the bytes of every file under a folder, hidden ones too, by relative path."""
    return lambda folder: {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }


@pytest.fixture
def start():
    """Start `python -m ...` as the leader of its own process group, which ends with the test."""
    started = []
    # If pytest runs as a background job, it ignores SIGINT, and the processes would inherit that.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)

    def start(line, **options):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True} | options
        started.append(subprocess.Popen([sys.executable, "-m", *line.split()], start_new_session=True, **options))
        return started[-1]

    yield start
    signal.signal(signal.SIGINT, inherited)
    for process in started:
        with suppress(ProcessLookupError), process:
            os.killpg(process.pid, signal.SIGKILL)


@pytest.fixture
def wait_until():
    """Poll a condition for up to a minute, and return its first true value."""

    def wait_until(condition):
        deadline = time.monotonic() + 60
        while not (value := condition()):
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.005)
        return value

    return wait_until
