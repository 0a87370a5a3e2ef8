"""The optimisations that only save time must not show in the restored image."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import deblur
from deblur.estimate import statistics
from deblur.restoration.tiling import dispatch
from deblur.solvers.problems import forward_models

KERNEL = np.array([[0, 1, 2, 0, 0], [1, 4, 3, 1, 0], [0, 0, 2, 3, 1]]) / 18


@pytest.fixture(scope="module")
def scene(request):
    return np.asarray(Image.open(request.config.rootpath / "sample_images/grey256/camera.png")) / 255


def noisy(image):
    return image + 0.01 * np.random.default_rng(0).standard_normal(image.shape)


def psnr(image, sharp):
    return -10 * np.log10(np.mean((image - sharp) ** 2))


@pytest.mark.parametrize("engine", ["numpy", "numba"])
def test_small_frames_in_bundles_come_out_as_they_do_alone(scene, engine, monkeypatch):
    blurred = noisy(ndimage.convolve(scene, KERNEL)).clip(0, 0.8)
    frames = blurred[40:100, :175].reshape(2, 30, 7, 25).swapaxes(1, 2).astype(np.float32)
    frames[0, 1, 4:9, 3:7] = np.nan
    settings = {"axes": "TZYX", "engine": engine, "linear_light": False, "mask": frames < 0.05}
    # Each bundle holds three frames, which must not be mistaken for colours.
    monkeypatch.setattr(dispatch, "_MAX_BUNDLE_PIXELS", 3 * 30 * 25)
    steps = []
    bundled = deblur.restore(frames, KERNEL, progress=lambda _, total: steps.append(total), **settings)
    monkeypatch.setattr(dispatch, "_MAX_BUNDLE_PIXELS", 0)
    alone = deblur.restore(frames, KERNEL, **settings)
    assert set(steps) == {6}
    np.testing.assert_allclose(bundled.image, alone.image, atol=1e-5)
    assert bundled.residual == pytest.approx(alone.residual, rel=1e-4)


def test_a_large_frame_gets_the_short_schedule_unless_pixels_are_missing(scene, monkeypatch):
    blurred = noisy(ndimage.gaussian_filter(scene, 2))
    usual = deblur.restore(blurred, "gaussian:std=2")
    monkeypatch.setattr(statistics, "_LARGE_FRAME_PIXELS", scene.size)
    short = deblur.restore(blurred, "gaussian:std=2")
    assert (usual.iterations, short.iterations) == (10, 5)
    assert psnr(short.image, scene) > psnr(usual.image, scene) - 0.1
    np.testing.assert_array_equal(deblur.restore(blurred, **short.settings).image, short.image)
    np.testing.assert_array_equal(deblur.restore(blurred, "gaussian:std=2", iterations=10).image, usual.image)
    blurred[100:120, 50:70] = np.nan
    assert deblur.restore(blurred, "gaussian:std=2").iterations == 10


def test_clipped_highlights_are_recovered_as_well_in_windows(scene, monkeypatch):
    linear = 0.2 * scene**2.2
    linear[60:63, 50:53] = linear[200:203, 252:255] = 12
    sharp, blurred = (each.clip(0, 1) ** (1 / 2.2) for each in (linear, ndimage.convolve(linear, KERNEL)))
    settings = {"noise_model": "camera", "noise": 0.01, "iterations": 10}
    whole = deblur.restore(blurred, KERNEL, **settings).image
    monkeypatch.setattr(statistics, "_LARGE_FRAME_PIXELS", scene.size)
    windowed = deblur.restore(blurred, KERNEL, **settings).image
    monkeypatch.setattr(forward_models, "_first_solve", lambda *_: None)
    without = deblur.restore(blurred, KERNEL, **settings).image
    assert not np.array_equal(windowed, whole)
    assert psnr(windowed, sharp) > psnr(whole, sharp) - 0.2 > psnr(without, sharp)
