"""Unusual images and kernels, which other tools get wrong."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import deblur

MODES = [
    {},
    {"noise_model": "poisson"},
    {"noise_model": "impulse"},
    {"linear_light": True},
    {"boundary": "periodic", "noise": 0},
    {"sigma": 1e-3, "q": 0.5, "iterations": 10},
]


@pytest.mark.parametrize("place", [(16, 16), (16, 17), (5, 26)])
def test_one_bright_pixel_stays_finite_and_in_place(place):
    image = np.zeros((32, 32), np.float32)
    image[place] = 1
    result = deblur.restore(image, "gaussian:std=1.5").image
    assert np.isfinite(result).all()
    assert np.unravel_index(result.argmax(), result.shape) == place


def test_a_ramp_stays_a_ramp():
    ramp = np.tile(np.arange(20, 201, 3, dtype=np.uint8), (40, 1))
    error = np.abs(deblur.restore(ramp, "gaussian:std=1.5").image.astype(int) - ramp)
    assert error.max() <= 1


def test_a_tiny_colour_picture_keeps_its_colours():
    image = np.full((16, 16, 3), (200, 90, 30), np.uint8)
    image[:, 8:] = (20, 120, 220)
    result = deblur.restore(deblur.blur(image, "gaussian:std=1", boundary="open"), "gaussian:std=1").image
    assert_allclose(result[:, [2, 13]].astype(int), image[:, [2, 13]], atol=4)


@pytest.mark.parametrize("side", [8, 9])
@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_a_dot_stays_where_it_was(side, boundary):
    kernel, image = np.random.default_rng(side).random((side, side)), np.zeros((32, 33))
    top, left = 14 - side // 2, 18 - side // 2
    image[top : top + side, left : left + side] = kernel / kernel.sum()
    result = deblur.restore(image, kernel, boundary=boundary).image
    assert np.unravel_index(result.argmax(), result.shape) == (14, 18)


@pytest.mark.parametrize("settings", MODES, ids=str)
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (2, 3), (5, 5)], ids=str)
def test_images_smaller_than_the_kernel(blurred, kernel, shape, settings):
    image = blurred[: shape[0], : shape[1]]
    result = deblur.restore(image, kernel, **settings).image
    assert result.shape == shape
    assert result.mean() == pytest.approx(image.mean(), abs=0.03)


@pytest.mark.parametrize("settings", MODES, ids=str)
@pytest.mark.parametrize("value", [np.uint8(0), np.uint8(77), np.float32(0), np.float32(1e30), np.True_], ids=repr)
def test_a_constant_image_is_unchanged(kernel, value, settings):
    result = deblur.restore(np.full((12, 13), value), kernel, **settings).image
    assert result.dtype == value.dtype
    assert_allclose(result.astype(float), float(value), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("white", [np.True_, np.uint8(255)], ids=repr)
def test_two_values_keep_their_shapes(graphic, white):
    image = (graphic[:40, :40] > 0.5) * white
    result = deblur.restore(image, "gaussian:std=0.7").image
    assert result.dtype == image.dtype
    assert np.mean((result > white / 2) == (image > 0)) > 0.98


def test_the_memory_layout_does_not_matter_and_the_input_is_untouched(blurred, kernel, restored):
    strided = np.repeat(blurred[::-1], 2, axis=1)[::-1, ::2]
    for image in (strided, np.asfortranarray(blurred), blurred.astype(">f8"), blurred.copy()):
        image.flags.writeable = False
        result = deblur.restore(image, kernel).image
        assert result.dtype == image.dtype
        assert_array_equal(result, restored)
        assert_array_equal(image, blurred)


@pytest.mark.parametrize(
    "table",
    [[[0, -0.1, 0], [-0.1, 1.4, -0.1], [0, -0.1, 0]], [[1, 2, 2, 3, 1, 1, 1]], [[1], [3], [2], [2], [1]]],
    ids=["negative lobes", "row", "column"],
)
def test_unusual_kernels_are_deconvolved(grey, observe, gain, table):
    image = observe(grey, np.array(table) / np.sum(table))
    assert gain(grey, image, deblur.restore(image, table).image) > 3


def test_a_delta_does_no_harm(grey, blurred):
    assert_array_equal(deblur.restore(blurred, [[1]]).image, blurred)
    assert deblur.restore(blurred, [[1]]).settings["full_scale"] == 1
    assert_allclose(deblur.restore(grey, np.pad([[1]], 2)).image, grey, atol=0.03)


@pytest.mark.parametrize("dtype", [np.float32, np.uint8])
def test_no_noise(grey, kernel, observe, gain, dtype):
    white = 255 if dtype == np.uint8 else 1
    image = observe(grey * white, noise=0, mode="wrap")
    image = (image.round() if white > 1 else image).astype(dtype)
    assert gain(grey * white, image, deblur.restore(image, kernel, noise=0, boundary="periodic").image) > 5


@pytest.mark.parametrize(
    ("image", "settings", "cause"),
    [
        (np.ones(5), {}, "rows and columns"),
        (np.ones((0, 5)), {}, "rows and columns"),
        (np.ones((5, 5), complex), {}, "real numbers"),
        (np.full((5, 5), np.nan), {}, "nothing to restore"),
        (np.ones((5, 5)), {"mask": np.ones((4, 5))}, "mask has shape"),
        (np.ones((5, 5)), {"reference": np.ones((4, 5))}, "reference has shape"),
        (np.ones((5, 5)), {"axes": "ZYX"}, "do not fit"),
        (np.ones((5, 5)), {"workers": 0}, "workers"),
        (np.ones((5, 5)), {"kernel": np.ones((3, 3, 3))}, "needs a Z axis"),
        (np.ones((5, 5)), {"channels": [{"q": 1}, {"q": 1}]}, "2 channels"),
        (np.ones((5, 5)), {"noise_model": "poisson", "offset": 2}, "below the offset"),
        (np.ones((5, 5)), {"noise_model": "poisson", "kernel": [[-1, 4, -1]]}, "negative values"),
    ],
)
def test_bad_input_names_its_cause(image, settings, cause):
    with pytest.raises(deblur.DeblurError, match=cause):
        deblur.restore(image, **{"kernel": "gaussian:std=1", **settings})
