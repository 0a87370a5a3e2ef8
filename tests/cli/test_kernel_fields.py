"""Kernel fields, which describe a blur that varies across the frame, through the commands."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from PIL import Image

import deblur
from deblur.jobs.running import series
from deblur.restoration.blur_estimate import BlurEstimate

SOLVE = "--iterations 3 --no-refine"


@pytest.fixture
def kernels(picture):
    picture("a.png", shape=(48, 72))
    kernels = np.random.default_rng(0).random((2, 3, 3, 4)) ** 3
    np.savez("lens.npz", deblur_field=1, frame=(48, 72), kernels=kernels)
    return kernels / kernels.sum(axis=(2, 3), keepdims=True)


def pixels(name):
    return np.asarray(Image.open(name))


@pytest.mark.parametrize("saved", ["k.npz", "k.tif"])
def test_a_saved_kernel_field_and_a_saved_config_give_the_same_pixels(kernels, run, records, saved):
    result = run(f"restore a.png -o b.png --kernel lens.npz {SOLVE} --save-kernel {saved} --save-config c.yaml --json")
    assert records(result.stdout)[0]["settings"]["kernel"] == "lens.npz"
    run(f"restore a.png -o c.png --kernel {saved} {SOLVE}")
    run("restore a.png -o d.png -c c.yaml")
    expected = deblur.restore(pixels("a.png"), deblur.KernelField(kernels, (48, 72)), iterations=3, refine=False)
    for name in "bcd":
        np.testing.assert_array_equal(pixels(f"{name}.png"), expected.image)


def test_an_estimated_kernel_field_is_written_into_the_config(kernels, run, records, monkeypatch):
    real, field = series.restore_as, deblur.KernelField(kernels, (48, 72))
    with monkeypatch.context() as patch:
        patch.setattr(
            series,
            "restore_as",
            lambda dtype, image, requested, *more: real(dtype, image, requested.updated({"kernel": field}), *more),
        )
        result = run(f"restore a.png -o b.png {SOLVE} --save-config c.yaml --json")
    assert records(result.stdout)[0]["settings"]["kernel"] == "auto"
    result = run("restore a.png -o c.png -c c.yaml --json --save-config d.yaml")
    assert records(result.stdout)[0]["settings"]["kernel"]["frame"] == [48, 72]
    np.testing.assert_array_equal(pixels("c.png"), pixels("b.png"))
    assert yaml.safe_load(Path("d.yaml").read_text()) == yaml.safe_load(Path("c.yaml").read_text())
    again = deblur.restore(pixels("a.png"), **yaml.safe_load(Path("c.yaml").read_text()))
    np.testing.assert_array_equal(again.image, pixels("b.png"))


def test_a_script_that_saves_npy_still_gets_one_kernel(kernels, run):
    assert "only the centre's kernel" in run(f"restore a.png --kernel lens.npz {SOLVE} --save-kernel k.npy").stderr
    assert np.load("k.npy").shape == (3, 4)


def test_the_kernel_field_is_an_input_and_must_suit_the_frame(kernels, picture, refused):
    assert "is an input" in refused("restore a.png --kernel lens.npz --save-kernel lens.npz")
    picture("square.png", shape=(48, 48))
    assert "72" in refused("restore square.png --kernel lens.npz")


def test_blur_takes_a_kernel_field(kernels, run):
    run("blur a.png -o b.png --kernel lens.npz --boundary open")
    expected = deblur.blur(pixels("a.png"), deblur.KernelField(kernels, (48, 72)), boundary="open")
    np.testing.assert_array_equal(pixels("b.png"), expected)


@pytest.mark.parametrize(("name", "shape"), [("k.npz", (2, 3, 3, 4)), ("k.npy", (3, 4))])
def test_the_kernel_command_keeps_a_kernel_field_where_it_can(kernels, run, monkeypatch, name, shape):
    field = deblur.KernelField(kernels, (48, 72))
    estimate = BlurEstimate(field.kernel, field=field)
    monkeypatch.setattr("deblur.restoration.api.estimate_blur_of", lambda *_, **__: estimate)
    result = run(f"kernel a.png -o {name}")
    saved = np.load(name)
    assert (saved["kernels"] if name == "k.npz" else saved).shape == shape
    assert ("field of 3×2" in result.stdout, "centre" in result.stderr) == (True, name == "k.npy")
