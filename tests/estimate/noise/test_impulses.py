import numpy as np
import pytest
from scipy import ndimage

from deblur.estimate.noise.impulses import extreme_outliers, without_impulses


def test_impulses_are_found_and_little_else():
    rng = np.random.default_rng(0)
    image = ndimage.gaussian_filter(rng.random((80, 90)), 2) + rng.normal(0, 0.005, (80, 90))
    hit = rng.random(image.shape) < 0.05
    found = np.isnan(without_impulses(np.where(hit, rng.integers(0, 2, hit.shape), image)[None])[0])
    assert found[hit].mean() > 0.99 and found[~hit].mean() < 0.01


@pytest.mark.parametrize("place", [(1, 0, 0), (0, 30, 12)])
def test_a_lone_pixel_is_wild_but_a_star_is_not(place):
    sky = np.random.default_rng(0).random((2, 40, 41))
    sky[0, 10:13, 20:23] = 1e6
    assert extreme_outliers(sky, None, np.ptp(sky)) is None
    sky[place] = -1e5
    assert np.argwhere(extreme_outliers(sky, None, np.ptp(sky))).tolist() == [list(place)]
    assert extreme_outliers(sky, sky < 0, 1e6) is None
