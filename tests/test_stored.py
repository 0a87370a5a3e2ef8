"""What each release saved, with the pictures that it made. Never regenerate these files."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

import deblur
from deblur.cli import main
from deblur.io.images import is_image, read_picture
from deblur.jobs.request import load_request

STORED = Path(__file__).parent / "stored"
CONFIGS = sorted(STORED.glob("*/*.yaml"))
LEAST_PSNR = {"0.1": 38, "0.2": 55}  # in dB, against the picture that each release made


def pictures(config):
    (result,) = config.parent.glob(f"{config.stem}.restored.*")
    (source,) = (path for path in config.parent.glob(f"{config.stem}.*") if is_image(path) and path != result)
    return source, result


def psnr(image, expected):
    expected = expected.astype(float)
    return 10 * np.log10(np.ptp(expected) ** 2 / max(np.mean((image - expected) ** 2), 1e-9))


@pytest.mark.parametrize("config", CONFIGS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_saved_config_gives_its_picture_again(config, tmp_path):
    source, result = pictures(config)
    output = tmp_path / result.name
    done = CliRunner().invoke(main, ["restore", str(source), "-c", str(config), "-o", str(output)])
    assert done.exit_code == 0, done.output
    expected = read_picture(result).pixels
    least = LEAST_PSNR[config.parent.name]
    assert psnr(read_picture(source).pixels, expected) < least - 3  # or doing nothing would pass
    assert psnr(read_picture(output).pixels, expected) >= least


def test_no_automatic_default_acts_under_an_explicit_sigma():
    """The picture has black bars and clipped highlights, and was blurred in linear light."""
    image = read_picture(CONFIGS[0].with_name("known.png")).pixels
    plain = yaml.safe_load(CONFIGS[0].with_name("known.yaml").read_text())
    plain |= {"sigma": 0.002, "iterations": 40, "saturation": "off", "refine": False, "chroma_weight": 1}
    stated = {key: plain[key] for key in ("kernel", "sigma", "iterations", "alpha", "relaxation", "tolerance")}
    np.testing.assert_array_equal(deblur.restore(image, **stated).image, deblur.restore(image, **plain).image)


def test_a_saved_field_has_the_kernels_of_its_config():
    in_file = load_request(None, {"kernel": str(STORED / "0.2" / "field.npz")}).settings.kernel
    in_config = load_request(STORED / "0.2" / "field.yaml", {}).settings.kernel
    assert in_file.shape == in_config.shape == (400, 600)
    np.testing.assert_array_equal(in_file.kernels, np.load(STORED / "0.2" / "field.npz")["kernels"])
    np.testing.assert_array_equal(in_file.kernels, in_config.kernels)


@pytest.mark.parametrize(("report", "output"), [("table.csv", "out2"), ("review.html", "out")])
def test_a_saved_report_is_resumed(report, output, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED / "0.2" / "folder", tmp_path / "folder"))
    Path(output, "2.png").unlink()
    line = f"restore in -o {output} --kernel gaussian:std=1 --report {report} --skip-existing"
    done = CliRunner().invoke(main, line.split())
    assert done.exit_code == 0, done.output
    text = Path(report).read_text("utf-8")
    names = [row["input"] for row in csv.DictReader(text.splitlines())] if report == "table.csv" else text
    assert all(f"in/{number}.png" in names for number in range(3))
