"""No command overwrites its inputs, and a run that is killed leaves no workers and no half-written files."""

import os
import signal
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from PIL import Image

SOLVE = "--kernel gaussian:std=1 --iterations 3"
ENDLESS = "--kernel disk:radius=1 --iterations 1e7 --tolerance 0 --engine numpy"
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and process groups")


@pytest.fixture
def inputs(picture):
    for name in ("a.png", "sharp.png", "mask.png", "kernel.png"):
        picture(name)
    Path("config.yaml").write_text("kernel: kernel.png\nmask: mask.png")


@pytest.mark.parametrize("input_name", ["a.png", "sharp.png", "mask.png", "kernel.png", "config.yaml"])
@pytest.mark.parametrize("flag", ["-o", "--preview", "--history", "--save-kernel", "--save-config", "--report"])
def test_nothing_that_restore_reads_is_overwritten(inputs, refused, input_name, flag):
    Path("soft.png").symlink_to(input_name)
    Path("hard.png").hardlink_to(input_name)
    for name in (input_name, "soft.png", "hard.png"):
        assert name in refused(f"restore a.png -c config.yaml --reference sharp.png {flag} {name}")


@pytest.mark.parametrize(
    "line",
    [
        "blur a.png --kernel kernel.png -o a.png",
        "blur a.png -c config.yaml -o kernel.png",
        "kernel a.png -o a.png",
        "kernel a.png --mask mask.png -o mask.png",
        "restore . -o .",
        "restore a.png -o same/",
    ],
)
def test_no_command_overwrites_what_it_reads(inputs, refused, line):
    Path("same").symlink_to(".")
    assert "is an input" in refused(line)


def test_the_file_behind_stdin_is_not_overwritten(inputs, start):
    with Path("a.png").open("rb") as stream:
        process = start(f"deblur restore - -o a.png {SOLVE}", stdin=stream)
    assert ("is an input" in process.stderr.read(), process.wait()) == (True, 2)


@pytest.mark.parametrize(
    "line", ["x/a.png y/a.png -o out", "x y -o out", "x/a.png -o b.png --preview b.png", "x --report x/a.deblurred.png"]
)
def test_two_outputs_with_one_name_are_refused(picture, refused, line):
    picture("x/a.png")
    picture("y/a.png")
    assert "would both be written" in refused(f"restore {line}")
    assert not Path("out").exists()


@pytest.mark.parametrize("line", ["-o out", "-o x/a.png/out", "--report no/report.csv"])
def test_an_output_that_cannot_be_written_is_refused_before_any_work(picture, refused, line):
    picture("x/a.png")
    picture("x/b.png")
    Path("out/b.png").mkdir(parents=True)
    assert line.split()[-1] in refused(f"restore x {SOLVE} {line}", code=1)


def outputs():
    return list(Path("out").glob("[0-9]*.png"))


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@posix_only
def test_a_batch_that_is_killed_and_resumed_equals_an_unbroken_one(picture, start, wait_until, contents):
    for index in range(200):
        picture(f"in/{index:03}.png", index, shape=(16, 16))
    for index, length in ((7, 0), (90, 5), (160, 70)):
        os.truncate(f"in/{index:03}.png", length)
    solve = f"{SOLVE} --sigma 0.01"  # A stated sigma skips the automatic choices.
    assert start(f"deblur restore in -o unbroken {solve}").wait() == 1

    process = start(f"deblur restore in -o out --jobs 2 {solve}")
    wait_until(lambda: len(outputs()) >= 100)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    assert len(outputs()) < 197
    assert ", 3 failed" in start(f"deblur restore in -o out --skip-existing {solve}").communicate()[1]
    assert len(contents("out")) == 197
    assert contents("out") == contents("unbroken")


@posix_only
@pytest.mark.parametrize(
    ("send", "number", "code", "message"),
    [
        ("killpg", "SIGINT", 130, "Error: interrupted\n"),
        ("kill", "SIGTERM", 143, ""),
        ("kill", "SIGKILL", -9, ""),
    ],
)
def test_workers_end_with_the_command(picture, start, wait_until, contents, send, number, code, message):
    picture("in/a.png")
    picture("in/b.png")
    process = start(f"deblur restore in -o out --jobs 2 {ENDLESS}")
    parent = psutil.Process(process.pid)
    wait_until(lambda: sum(child.cpu_times().user > 0.05 for child in parent.children()) >= 2)
    workers = parent.children()
    getattr(os, send)(process.pid, getattr(signal, number))
    assert process.wait(60) == code
    wait_until(lambda: all(map(is_gone, workers)))
    assert (process.stderr.read(), contents("out")) == (message, {})


@posix_only
def test_ctrl_c_does_not_wait_for_tiles_to_end(picture, start, wait_until, contents):
    picture("in/a.png", shape=(128, 128))
    process = start(f"deblur restore in/a.png --jobs 2 --tile 64 {ENDLESS}")
    wait_until(lambda: sum(thread.user_time > 0.1 for thread in psutil.Process(process.pid).threads()) >= 3)
    process.send_signal(signal.SIGINT)
    assert (process.wait(60), process.stderr.read()) == (130, "Error: interrupted\n")
    assert set(contents("in")) == {"a.png"}


def test_the_image_is_kept_when_a_side_file_fails(picture, run):
    picture("a.png")
    np.save("k.npy", [[-1.0, 9, -1]])
    assert "negative" in run("restore a.png --kernel k.npy --iterations 1 --save-kernel k.png", code=2).stderr
    assert Image.open("a.deblurred.png").size == (40, 32)
