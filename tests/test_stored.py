"""Configs that a release saved, with the pictures that it made from them. Never regenerate these files."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

import deblur
from deblur.cli import main
from deblur.io.images import read_picture

CONFIGS = sorted((Path(__file__).parent / "stored").glob("*/*.yaml"))


def pictures(config):
    (result,) = config.parent.glob(f"{config.stem}.restored.*")
    return config.with_suffix(result.suffix), result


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
    assert psnr(read_picture(source).pixels, expected) < 35  # or doing nothing would pass
    assert psnr(read_picture(output).pixels, expected) >= 38


def test_no_automatic_default_acts_under_an_explicit_sigma():
    """The picture has black bars and clipped highlights, and was blurred in linear light."""
    image = read_picture(CONFIGS[0].with_name("known.png")).pixels
    plain = yaml.safe_load(CONFIGS[0].with_name("known.yaml").read_text())
    plain |= {"sigma": 0.002, "iterations": 40, "saturation": "off", "refine": False, "chroma_weight": 1}
    stated = {key: plain[key] for key in ("kernel", "sigma", "iterations", "alpha", "relaxation", "tolerance")}
    np.testing.assert_array_equal(deblur.restore(image, **stated).image, deblur.restore(image, **plain).image)
