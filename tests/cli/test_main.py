import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import deblur
from deblur.cli import main
from deblur.settings import DECLARATIONS

ROOT = Path(__file__).parents[2]
COMMANDS = ["restore", "kernel", "blur", "compare"]


def output_and_imports(line, **environment):
    command = [sys.executable, "-X", "importtime", "-m", "deblur", *line.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=os.environ | environment)
    return done.stdout, {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}


def test_the_top_help_lists_the_commands_without_loading_them():
    text, imported = output_and_imports("--help")
    assert all(f"\n  {name} " in text for name in COMMANDS)
    assert {name for name in imported if name.startswith("deblur")} == {"deblur", "deblur.errors", "deblur.cli"}


@pytest.mark.parametrize("command", COMMANDS)
def test_a_commands_help_has_examples_and_needs_no_numpy(command):
    text, imported = output_and_imports(f"{command} --help")
    assert f"    deblur {command} " in text
    assert "click" in imported
    assert "numpy" not in imported


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("re", "restore"), ("restore --sol", "--solver"), ("restore --solver di", "direct-admm")],
)
def test_completion_needs_no_numpy(typed, offered):
    words = {"COMP_WORDS": f"deblur {typed}", "COMP_CWORD": str(len(typed.split()))}
    text, imported = output_and_imports("", _DEBLUR_COMPLETE="bash_complete", **words)
    assert text.split() == [f"plain,{offered}"]
    assert "numpy" not in imported


def test_one_small_image_loads_nothing_that_it_does_not_use(picture):
    picture("a.png", shape=(256, 256))
    _, imported = output_and_imports("restore a.png --kernel gaussian:std=1")
    unused = {"tqdm", "yaml", "multiprocessing", "skimage", "matplotlib", "numba", "distributed", "tifffile", "jinja2"}
    assert "numpy" in imported
    assert not imported & unused


@pytest.mark.parametrize("command", COMMANDS)
def test_the_short_help_fits_a_screen_and_names_real_flags(run, command):
    short, full = (run(f"{command} {flag}").stdout for flag in ("-h", "--help"))
    assert len(short.splitlines()) <= 23
    assert max(map(len, short.splitlines())) <= 80
    assert f"    deblur {command} " in short
    assert "--alpha" not in short
    assert set(re.findall(r" --?[a-z][\w-]*", short)) < set(
        re.findall(r" --?[a-z][\w-]*", full.partition("Options:")[2])
    )


def test_the_short_help_of_restore_lists_the_config_and_the_reference(run):
    listed = run("restore -h").stdout.partition("Common options:")[2]
    assert all(flag in listed for flag in ("-c, --config", "--reference"))


def test_version(run):
    assert run("--version").stdout == f"deblur {deblur.__version__}\n"


def test_every_setting_has_a_flag():
    flags = {parameter.name for parameter in main.get_command(None, "restore").params}
    assert set(DECLARATIONS) - flags == {"channels"}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("restor a.png", "did you mean 'restore'"),
        ("a.png", "deblur restore a.png"),
        ("--nonsense", "--nonsense"),
        ("restore", "INPUT"),
        ("restore a.png --sigm 1", "--sigma"),
        ("restore a.png --q 2", "q must be"),
        ("restore a.png --solver direct-adm", "direct-admm"),
        ("restore a.png --jobs 0", "--jobs"),
        ("restore a.png --depth 12", "depth"),
        ("restore a.png --max-pixels many", "--max-pixels"),
        ("restore a.png --kernel gausian", "did you mean 'gaussian'"),
        ("restore a.png --kernel psf.npy", "psf.npy"),
        ("restore a.png -c none.yaml", "none.yaml"),
        ("restore a.png -o b.xyz", "b.xyz"),
        ("restore a.png --preview b.xyz", "b.xyz"),
        ("restore a.png --save-kernel b.xyz", "b.xyz"),
        ("restore a.png --reference none.png", "none.png"),
        ("restore a.png --report -", "--report"),
        ("restore a.png - ", "one image"),
        ("restore . -o -", "one image"),
        ("restore . -o b.png", "must be a folder"),
        ("restore a.png --kernel disk:radius=1 --axes ZYX", "a.png"),
    ],
)
def test_misuse_gets_one_line_and_exit_2(picture, refused, line, message):
    picture("a.png")
    assert message in refused(line)
