"""Detection of salt-and-pepper noise and of isolated extreme pixels."""

import numpy as np
import pytest
from scipy import ndimage

from deblur.estimate.noise.impulses import extreme_outliers, without_impulses


def test_impulses_are_detected_with_few_false_positives():
    rng = np.random.default_rng(0)
    image = ndimage.gaussian_filter(rng.random((80, 90)), 2) + rng.normal(0, 0.005, (80, 90))
    is_impulse = rng.random(image.shape) < 0.05
    detected = np.isnan(without_impulses(np.where(is_impulse, rng.integers(0, 2, is_impulse.shape), image)[None])[0])
    assert detected[is_impulse].mean() > 0.99 and detected[~is_impulse].mean() < 0.01


@pytest.mark.parametrize("index", [(1, 0, 0), (0, 30, 12)])
def test_an_isolated_pixel_is_an_extreme_outlier_but_a_star_is_not(index):
    sky = np.random.default_rng(0).random((2, 40, 41))
    sky[0, 10:13, 20:23] = 1e6
    assert extreme_outliers(sky, None, np.ptp(sky)) is None
    sky[index] = -1e5
    assert np.argwhere(extreme_outliers(sky, None, np.ptp(sky))).tolist() == [list(index)]
    assert extreme_outliers(sky, sky < 0, 1e6) is None
