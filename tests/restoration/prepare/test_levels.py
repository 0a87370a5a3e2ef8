"""The result does not depend on the type or the units of the pixels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import deblur
from deblur.io.conversion.values import rescale
from deblur.restoration.api import restore_as
from deblur.restoration.prepare.levels import rescaled
from deblur.settings import Settings


@pytest.mark.parametrize(
    ("dtype", "scale", "pedestal"),
    [
        ("u2", 3500, 300),
        (">u2", 5e4, 5000),
        ("i2", 5e4, -3e4),
        ("i4", 4000, -50),
        ("u4", 3e9, 3e8),
        ("i8", 1e18, 0),
        ("u8", 1.5e19, 1.5e18),
        ("f2", 1, 0),
        ("f4", 1e5, 0),
        ("f4", 1e-20, 0),
        ("f4", 1e30, 0),
        ("f4", 5e38, -2.5e38),
        ("f4", 1, -5),
        ("f8", 1e-300, 0),
        ("f8", 1, 1e9),
    ],
)
def test_scale_and_pedestal_do_not_matter(blurred, kernel, restored, dtype, scale, pedestal):
    result = deblur.restore((blurred * scale + pedestal).astype(dtype), kernel).image
    assert result.dtype == dtype
    assert_allclose((result.astype(float) - pedestal) / scale, restored, atol=0.005)


@pytest.mark.parametrize(("dtype", "largest"), [("u1", 255), ("i1", 127), ("f2", 65504)])
def test_overshoot_stops_at_the_largest_value_of_the_type(blurred, kernel, restored, dtype, largest):
    image = (blurred.clip(0) / blurred.max() * largest).astype(dtype)
    assert deblur.restore(image, kernel).image.flat[restored.argmax()] == largest


@pytest.mark.parametrize("value", [1e4, 1e30, -3e38])
def test_an_extreme_outlier_is_left_out_or_gives_a_warning(blurred, kernel, value):
    image = blurred.astype(np.float32)
    clean = deblur.restore(image, kernel, noise_model="impulse")
    image[5, 7] = value
    result = deblur.restore(image, kernel, noise_model="impulse")
    assert_allclose(result.image, clean.image, atol=0.02)
    assert not result.warnings
    unmasked = deblur.restore(image, kernel, iterations=2)
    assert np.isfinite(unmasked.image).all() and "noise_model impulse" in unmasked.warnings[0]


def srgb_encoded(linear):
    return np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * np.abs(linear) ** (1 / 2.4) - 0.055)


@pytest.mark.parametrize("settings", [{}, {"saturation": 0.9}, {"nonnegative": True}], ids=str)
def test_linear_light_suits_a_blur_of_linear_intensity_at_any_scale(grey, kernel, observe, gain, settings):
    truth, image = srgb_encoded(grey), srgb_encoded(observe(grey, noise=0.002).clip(0, settings.get("saturation")))
    result = deblur.restore(image, kernel, linear_light=True, **settings).image
    assert gain(truth, deblur.restore(image, kernel, linear_light=False, **settings).image, result) > 0.5
    assert result.min() >= 0
    if "saturation" in settings:
        settings = {"saturation": 0.9 * 4095}
    twelve_bits = deblur.restore((image * 4095).round().astype(np.uint16), kernel, linear_light=True, **settings).image
    assert_allclose(twelve_bits / 4095, result, atol=0.01)


@pytest.mark.parametrize("pedestal", [-0.1, -0.17, -0.23, -0.31])
def test_nonnegative_holds_exactly(blurred, kernel, pedestal):
    assert 0 <= deblur.restore(blurred + pedestal, kernel, nonnegative=True).image.min() < 1e-6


@pytest.mark.parametrize(
    ("pixels", "expected"),
    [
        (np.int16([-32767, 0, 32767]), np.float32([-1, 0, 1])),
        (np.int16([-5, 0, 32767]), np.uint8([0, 0, 255])),
        (np.uint8([0, 20, 255]), np.uint16([0, 5140, 65535])),
        (np.float32([np.nan, 0.2, 7]), np.uint8([0, 51, 255])),
    ],
)
def test_files_and_restoration_change_depth_by_one_rule(pixels, expected):
    assert_array_equal(rescaled(pixels, expected.dtype), expected, strict=True)
    assert_array_equal(rescale(pixels, expected.dtype), expected, strict=True)


def test_another_depth_is_rounded_once(blurred, kernel):
    image = (blurred.clip(0, 1) * 255).astype(np.uint8)
    floats, deep = (restore_as(dtype, image, Settings(kernel)).image for dtype in (np.float32, np.uint16))
    assert_allclose(deep, floats.clip(0, 1) * 65535, atol=0.52)
    assert_allclose(deblur.restore(image, kernel).image, floats.clip(0, 1) * 255, atol=0.501)


def test_clipping_to_an_integer_type_gives_a_warning(blurred, kernel):
    too_bright = 3.0 * rescaled(blurred, float)
    assert "outside the range of uint8" in restore_as(np.uint8, too_bright, Settings(kernel)).warnings[0]
    star = np.zeros((32, 32))
    star[16, 16] = 400_000
    counts = np.rint(deblur.blur(star, "gaussian:std=1.5")).astype(np.uint16) + 100
    assert "peaks exceed 65535" in deblur.restore(counts, "gaussian:std=1.5").warnings[0]
    assert all("more light" in each for each in deblur.restore(counts // 20, "gaussian:std=1.5").warnings)
