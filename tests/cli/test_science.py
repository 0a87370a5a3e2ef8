"""Star fields and microscope stacks, through the command."""

import json
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from click.testing import CliRunner

import deblur
from deblur.cli import main

SAMPLES = Path(__file__).parents[2] / "sample_images" / "science"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*words, code=0):
    done = CliRunner().invoke(main, ["restore", *map(str, words)])
    assert done.exit_code == code, done.output
    return done


def two_channels(**metadata):
    stack = tifffile.imread(SAMPLES / "filaments.tif")[4:12, :24, :24].astype("f4")
    sizes = {"PhysicalSizeX": 0.08, "PhysicalSizeY": 0.08, "PhysicalSizeZ": 0.2}
    tifffile.imwrite("a.ome.tif", np.stack([stack, stack[::-1]]), metadata={"axes": "CZYX"} | sizes | metadata)
    return "a.ome.tif"


def test_the_stars_width_is_printed():
    text = run(SAMPLES / "stars.fits", "-o", "out.fits", "--depth", "float").stdout
    assert float(text.split("FWHM ")[1].split()[0]) == pytest.approx(3.4, abs=0.15)


def test_each_channel_gets_its_wavelength_from_the_metadata():
    source = two_channels(Channel={"EmissionWavelength": [460, 610]})
    words = source, "-o", "out.tif", "--iterations", "2", "--json", "--kernel"
    first, second = json.loads(run(*words, "widefield:na=1.4").stdout)["settings"]["channels"]
    assert "wavelength=460" in first["kernel"] and "wavelength=610" in second["kernel"]
    assert "pixel=80,plane=200" in first["kernel"]
    assert (
        "channel 1: kernel widefield needs na"
        in CliRunner().invoke(main, ["restore", source, "-o", "no.tif", "--kernel", "widefield"]).output
    )


def test_a_blur_estimated_from_a_microscopes_picture_is_warned_of():
    soft = deblur.blur(iio.imread(SAMPLES.parent / "grey256" / "camera.png"), "disk:radius=3", noise=0.005, seed=0)
    tifffile.imwrite("a.ome.tif", soft, metadata={"Channel": {"EmissionWavelength": [520]}})
    tifffile.imwrite("b.tif", soft)
    assert "do not measure" in run("a.ome.tif").stderr
    assert "do not measure" not in run("a.ome.tif", "-o", "given.tif", "--kernel", "disk:radius=3").stderr
    assert "do not measure" not in run("b.tif").stderr


def test_a_psf_with_channels_and_finer_planes_is_resampled_and_its_config_gives_the_same_pixels():
    psfs = np.stack([deblur.make_kernel(f"gaussian:std={std},std_z=2,size=11") for std in (1, 1.4)], axis=1)
    details = {"axes": "ZCYX", "spacing": 0.1, "unit": "um"}
    tifffile.imwrite("psf.tif", psfs.astype("f4"), imagej=True, resolution=(12.5, 12.5), metadata=details)
    result = run(two_channels(), "-o", "one.tif", "--kernel", "psf.tif", "--iterations", "5", "--save-config", "c.yaml")
    assert "kernel of channel 2: resampled from a voxel of 80 × 100 nm" in result.stderr
    run("a.ome.tif", "-o", "two.tif", "-c", "c.yaml")
    np.testing.assert_array_equal(tifffile.imread("one.tif"), tifffile.imread("two.tif"))
    assert "has 2 channels" in run(SAMPLES / "filaments.tif", "-o", "no.tif", "--kernel", "psf.tif", code=2).output
