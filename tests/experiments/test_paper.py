import csv
import os
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

import deblur
from deblur.io.config.reading import read_config

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(ROOT / "experiments/paper.py"))


def test_the_two_configs_differ_only_in_kernel_and_q():
    paper, convergence = (read_config(ROOT / f"configs/{name}.yaml") for name in ("paper", "convergence"))
    assert {key for key in {*paper, *convergence} if paper[key] != convergence[key]} == {"kernel", "q"}


def test_a_large_colour_picture_becomes_grey_and_small(script, tmp_path):
    pixels = np.zeros((300, 600, 3), np.uint8)
    pixels[:, 300:] = 255
    Image.fromarray(pixels).save(tmp_path / "a.png")
    scene = script["read_scene"](tmp_path / "a.png")
    assert (scene.shape, scene.min(), scene.max()) == ((128, 256), 0, pytest.approx(1))


@pytest.mark.parametrize(("experiment", "runs"), [("comparison", 3), ("convergence", 4)])
def test_the_table_holds_means_over_unclipped_noise_draws(script, tmp_path, monkeypatch, experiment, runs):
    monkeypatch.setattr("deblur.jobs.figures.plots._DPI", 30)
    images, out, config = tmp_path / "images", tmp_path / "out", tmp_path / "config.yaml"
    images.mkdir()
    out.mkdir()
    (out / "pictures-9-earlier.png").touch()
    sharp = np.kron(np.eye(3), np.ones((8, 9)))
    Image.fromarray(np.uint8(255 * sharp)).save(images / "=a $b^$.png")
    config.write_text("{kernel: 'box:size=3', sigma: 1e-3, q: 0.5, iterations: 3, engine: numpy}")
    outcome = CliRunner().invoke(script["main"], [experiment, str(config), str(images), str(out), "--draws", "2"])
    assert outcome.exit_code == 0, outcome.output
    rows = list(csv.DictReader((out / "table.csv").read_text().splitlines()))
    assert [row["image"] for row in rows] == ["'=a $b^$.png"] * runs
    settings, scores = read_config(config) | {"solver": rows[-1]["solver"], "q": rows[-1]["q"]}, []
    for seed in (0, 1):
        blurred = deblur.blur(sharp, "box:size=3") + 0.01 * np.random.default_rng(seed).standard_normal(sharp.shape)
        scores.append(10 * np.log10(sharp.var() / np.mean((deblur.restore(blurred, **settings).image - sharp) ** 2)))
    assert float(rows[-1]["snr_db"]) == pytest.approx(np.mean(scores), abs=1e-3)
    assert not (out / "pictures-9-earlier.png").exists()


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_make_redoes_only_what_is_stale(tmp_path):
    """A stand-in for Python prints the experiment and the folder that it is given."""
    awkward_folder = "it's $my (own), #1"
    files = "experiments/paper.py", "deblur/a.py", "configs/paper.yaml", "configs/convergence.yaml", "python"
    for name in (*files, "sample_images/grey256/a.png", f"{awkward_folder}/a b.png", f"{awkward_folder}/c.png"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "python").write_text('#!/bin/sh\necho "$5 $7"; mkdir -p "$8"; touch "$8/table.csv"')
    (tmp_path / "python").chmod(0o755)

    def make(*words):
        # Every file is made ten seconds older, so that nothing depends on the clock's resolution.
        for path in tmp_path.rglob("*"):
            os.utime(path, ns=(0, path.stat().st_mtime_ns - 10**10))
        command = ["make", "-s", "-f", ROOT / "reproduce.mk", "BIN=.", "ENV=", "reproduce", *words]
        environment = {"PATH": os.environ["PATH"]}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).splitlines()

    default_runs, awkward_runs = (
        [f"convergence {folder}", f"comparison {folder}"] for folder in ("sample_images/grey256", awkward_folder)
    )
    assert make() == default_runs
    assert make() == []
    (tmp_path / "configs/paper.yaml").touch()
    assert make() == default_runs[1:]
    assert make(f"IMAGES={awkward_folder}") == awkward_runs
    assert make(f"IMAGES={awkward_folder}") == []
    (tmp_path / awkward_folder / "c.png").unlink()
    assert make(f"IMAGES={awkward_folder}") == awkward_runs
    assert make() == default_runs
    assert make("DRAWS=2") == default_runs
