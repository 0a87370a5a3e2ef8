import logging
import os
import re
import select
import sys
from pathlib import Path

import pytest

from deblur.jobs.running import restore_file

pty = pytest.importorskip("pty")


@pytest.fixture
def on_a_terminal(start):
    """Start a command with stderr on a terminal, and return a function that searches the one line shown there."""
    controller, terminal = pty.openpty()
    shown = bytearray()

    def has_shown(pattern):
        if select.select([controller], [], [], 0)[0]:
            shown.extend(os.read(controller, 4096))
        assert b"\n" not in shown
        return re.search(pattern.encode(), shown)

    yield lambda line: (start(f"deblur {line}", stderr=terminal), has_shown)[1]
    os.close(controller)
    os.close(terminal)


@pytest.mark.parametrize(
    ("line", "pattern"),
    [
        ("restore stuck.png", r"blur, (\d+) s.*estimating the blur, (?!\1)\d+ s"),
        ("kernel stuck.png -o k.npy", "estimating the blur"),
        ("blur stuck.png -o b.png --kernel box:size=2", "blurring"),
        ("restore a.png stuck.png -j 2 --kernel box:size=2 --iterations 1", "1/2"),
        ("restore a.png --kernel box:size=2 --iterations 9999999 --tolerance 0 --engine numpy", "[1-9]/9999999"),
    ],
)
def test_a_slow_run_shows_progress(picture, on_a_terminal, wait_until, line, pattern):
    picture("a.png")
    os.mkfifo("stuck.png")  # Reading this never ends.
    has_shown = on_a_terminal(line)
    wait_until(lambda: has_shown(pattern))


@pytest.mark.skipif(sys.platform != "linux", reason="the workers inherit the patch by forking")
@pytest.mark.parametrize(("flags", "times"), [("-j 1", 1), ("-j 2", 1), ("-j 2 --quiet", 0)])
def test_a_log_message_from_the_library_is_printed_once(picture, restore, monkeypatch, flags, times):
    real = restore_file.restore_file

    def with_log_message(*arguments):
        logging.getLogger("deblur.solvers").info("100% news")
        return real(*arguments)

    monkeypatch.setattr(restore_file, "restore_file", with_log_message)
    picture("in/a.png")
    picture("in/b.png")
    assert restore(f"in {flags}").stderr.count("100% news\n") == times


def test_only_a_first_run_logs_compiling_and_only_the_command_prints_it(start):
    Path("fast.py").write_text(
        "import contextlib, sys\n"
        "from deblur.cli.messages import printed_log\n"
        "from deblur.solvers.compiled.jit import compiled\n"
        "with printed_log() if 'command' in sys.argv else contextlib.nullcontext():\n"
        "    compiled('void(int64)')(lambda number: None)\n"
    )

    def stderr_and_code(caller, cache):
        process = start(f"fast {caller}", env=os.environ | {"NUMBA_CACHE_DIR": cache})
        return process.communicate()[1][:9], process.returncode

    assert [stderr_and_code("command", "a"), stderr_and_code("command", "a"), stderr_and_code("library", "b")] == [
        ("Compiling", 0),
        ("", 0),
        ("", 0),
    ]
