"""Missing pixels, photon counts, impulses and clipped highlights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage.restoration import richardson_lucy

import deblur

MODELS = ["gaussian", "poisson", "impulse"]


@pytest.mark.parametrize("model", MODELS)
def test_what_is_not_finite_stays_and_does_not_spread(grey, blurred, kernel, gain, model):
    image = np.pad(blurred[6:-6, 6:-6], 6, constant_values=np.nan)
    image[40, 40], image[50, 20], image[20:24, 60:66] = np.inf, -np.inf, np.nan
    result, missing = deblur.restore(image, kernel, noise_model=model).image, ~np.isfinite(image)
    assert_array_equal(~np.isfinite(result), missing)
    assert_array_equal(result[missing], image[missing])
    assert gain(grey, image, result) > 2.5


def test_what_lies_under_a_mask_does_not_matter(blurred, kernel):
    mask = np.zeros(blurred.shape, np.uint8)
    mask[30:36, 40:48] = 255
    masked = deblur.restore(np.where(mask, 1e300, blurred), kernel, mask=mask).image
    with_nan = deblur.restore(np.where(mask, np.nan, blurred), kernel).image
    assert_array_equal(masked[mask == 0], with_nan[mask == 0])
    assert np.abs(masked).max() < 1.2


@pytest.mark.parametrize(("axes", "count"), [("TYX", 3), ("TYX", 14), ("CYX", 2)])
def test_missing_planes_and_channels_do_not_spoil_the_others(blurred, kernel, restored, axes, count):
    stack = np.full((count, *blurred.shape), np.nan)
    stack[0] = blurred
    result = deblur.restore(stack, kernel, axes=axes)
    assert_allclose(result.image[0], restored, atol=1e-4)
    assert np.isnan(result.image[1:]).all()
    assert bool(result.warnings) == (axes == "CYX")


def test_a_missing_colour_does_not_spoil_the_others(colour, kernel, observe, gain):
    image = observe(colour) * [1, np.nan, 1]
    assert gain(colour, image, deblur.restore(image, kernel).image) > 2


def test_missing_tiles_do_not_spoil_the_others(grey, blurred, kernel, gain):
    image = np.pad(blurred, ((0, 0), (200, 0)), constant_values=np.nan)
    assert gain(grey, blurred, deblur.restore(image, kernel, tile=64).image[:, 200:]) > 3


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "settings", [{}, {"sigma": 1e-3}, {"gain": 2}, {"offset": 100}, {"sigma": 1e-3, "gain": 2, "offset": 100}], ids=str
)
def test_every_model_sharpens_and_keeps_the_flux(grey, kernel, observe, gain, model, settings):
    truth = 4000 * grey[16:64, 16:64]
    image = 2.0 * np.random.default_rng(0).poisson(observe(truth, noise=0) / 2) + 100
    result = deblur.restore(image, kernel, noise_model=model, iterations=40, **settings).image
    assert gain(truth + 100, image, result) > 2
    assert result.mean() == pytest.approx(image.mean(), rel=0.005)


def test_poisson_beats_richardson_lucy_at_its_best(grey, kernel, observe, gain):
    counts = np.random.default_rng(0).poisson(observe(50 * grey, noise=0)).astype(float)
    result = deblur.restore(counts, kernel, noise_model="poisson").image
    assert result.min() >= 0
    for iterations in (1, 2, 3, 5, 8, 12):
        peer = richardson_lucy(np.pad(counts, 20, "symmetric"), kernel, iterations, clip=False)[20:-20, 20:-20]
        assert gain(50 * grey, peer, result) > 0.5


def test_salt_and_pepper_cost_little(grey, blurred, kernel, restored, gain):
    chance = np.random.default_rng(1).random(blurred.shape)
    image = np.select([chance < 0.025, chance < 0.05], [0, 1], blurred)
    assert gain(grey, restored, deblur.restore(image, kernel, noise_model="impulse").image) > -2


def test_clipped_highlights_do_not_ring(grey, kernel, observe, gain):
    scene = 0.4 * grey
    scene[20:24, 20:24] = scene[50:54, 70:73] = 10
    image = observe(scene, noise=0.005).clip(max=1)
    handled, plain = (deblur.restore(image, kernel, saturation=level).image.clip(0, 1) for level in ("auto", "off"))
    assert gain(scene.clip(0, 1), plain, handled) > 3


def test_a_star_field_keeps_its_flux():
    rng = np.random.default_rng(0)
    sky = np.full((96, 96), 3.0)
    sky[tuple(rng.integers(10, 86, (2, 14)))] = rng.uniform(200, 3000, 14)
    counts = rng.poisson(deblur.blur(sky, "gaussian:std=1.5")).astype(np.float32)
    for noise_model, tolerance in (("gaussian", 0.01), ("poisson", 0.04)):
        restored = deblur.restore(counts, "gaussian:std=1.5", noise_model=noise_model).image
        assert restored.sum() == pytest.approx(counts.sum(), rel=tolerance)


@pytest.mark.parametrize("kind", ["contrasty", "nearly flat"])
def test_poisson_beats_richardson_lucy_on_dim_counts(photo, observe, gain, kind):
    scene = 60 * photo**3 if kind == "contrasty" else 30 + 20 * ndimage.gaussian_filter(photo, 25)
    kernel = deblur.make_kernel("gaussian:std=1.8")
    counts = np.random.default_rng(0).poisson(observe(scene, kernel, 0)).astype(float)
    result = deblur.restore(counts, kernel, noise_model="poisson").image
    for iterations in (1, 2, 3, 5, 8):
        peer = richardson_lucy(np.pad(counts, 20, "symmetric"), kernel, iterations, clip=False)[20:-20, 20:-20]
        assert gain(scene, peer, result) > 0.5
