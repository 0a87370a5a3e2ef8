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
    """Start a command, and give a function that tells whether its stderr has shown something, all on one line."""
    ours, theirs = pty.openpty()
    shown = bytearray()

    def has_shown(pattern):
        if select.select([ours], [], [], 0)[0]:
            shown.extend(os.read(ours, 4096))
        assert b"\n" not in shown
        return re.search(pattern.encode(), shown)

    yield lambda line: (start(f"deblur {line}", stderr=theirs), has_shown)[1]
    os.close(ours)
    os.close(theirs)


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
def test_a_slow_run_shows_that_it_is_alive(picture, on_a_terminal, until, line, pattern):
    picture("a.png")
    os.mkfifo("stuck.png")  # reading it never ends
    has_shown = on_a_terminal(line)
    until(lambda: has_shown(pattern))


@pytest.mark.skipif(sys.platform != "linux", reason="the workers inherit the patch by forking")
@pytest.mark.parametrize(("flags", "times"), [("-j 1", 1), ("-j 2", 1), ("-j 2 --quiet", 0)])
def test_news_from_the_library_is_told_once(picture, restore, monkeypatch, flags, times):
    real = restore_file.restore_file

    def with_news(*arguments):
        logging.getLogger("deblur.solvers").info("100% news")
        return real(*arguments)

    monkeypatch.setattr(restore_file, "restore_file", with_news)
    picture("in/a.png")
    picture("in/b.png")
    assert restore(f"in {flags}").stderr.count("100% news\n") == times


def test_only_a_first_run_tells_of_compiling_and_only_the_command_prints_it(start):
    Path("fast.py").write_text(
        "import contextlib, sys\n"
        "from deblur.cli.messages import notices\n"
        "from deblur.solvers.compiled.jit import compiled\n"
        "with notices() if 'command' in sys.argv else contextlib.nullcontext():\n"
        "    compiled('void(int64)')(lambda number: None)\n"
    )

    def told(how, cache):
        process = start(f"fast {how}", env=os.environ | {"NUMBA_CACHE_DIR": cache})
        return process.communicate()[1][:9], process.returncode

    assert [told("command", "a"), told("command", "a"), told("library", "b")] == [("Compiling", 0), ("", 0), ("", 0)]
