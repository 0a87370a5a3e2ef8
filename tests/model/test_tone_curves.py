import numpy as np
import pytest

from deblur.model.tone_curves import tone_curve

NAMES = ["srgb", "linear", "1.01", "1.8", "2.2", "2.222,0.099", "3,0.16", "1.2,0.5", "10"]


@pytest.mark.parametrize("name", NAMES)
def test_a_curve_rises_from_black_to_white_and_can_be_undone(name):
    curve, stored = tone_curve(name), np.linspace(-0.1, 1.5, 1601)
    linear = curve.to_linear(stored)
    assert np.all(np.diff(linear) > 0)
    np.testing.assert_allclose(curve.to_linear(np.array([0.0, 1.0])), [0, 1], atol=1e-12)
    np.testing.assert_allclose(curve.to_stored(linear), stored, atol=1e-6)


@pytest.mark.parametrize("name", NAMES[:-2])
def test_the_slope_is_the_derivative(name):
    curve, linear = tone_curve(name), np.linspace(0.04, 1, 50)
    difference = (curve.to_stored(linear + 1e-6) - curve.to_stored(linear - 1e-6)) / 2e-6
    np.testing.assert_allclose(curve.slope(linear), difference, rtol=1e-5)


def test_mid_grey_has_its_standard_intensity():
    assert tone_curve("srgb").to_linear(np.array(0.5)) == pytest.approx(0.21404, abs=1e-5)
    assert tone_curve("3,0.16").to_linear(np.array(0.5)) == pytest.approx(0.18419, abs=1e-5)  # L* = 50
