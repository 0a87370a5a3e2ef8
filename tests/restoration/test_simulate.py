import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import deblur


@pytest.mark.parametrize(("boundary", "mode"), [("periodic", "wrap"), ("open", "reflect")])
@pytest.mark.parametrize("shape", [(3, 5), (4, 6), (1, 7), (2, 3, 3)], ids=str)
def test_blur_is_a_convolution(observe, boundary, mode, shape):
    rng = np.random.default_rng(0)
    kernel, image = rng.random(shape), rng.random((12, 13, 3 if len(shape) == 2 else 9))
    expected = observe(image, kernel / kernel.sum(), noise=0, mode=mode)
    assert_allclose(deblur.blur(image, kernel, boundary=boundary), expected, atol=1e-12)


def test_noise_is_seeded_and_a_share_of_full_scale():
    image = np.full((100, 100), 30000, np.uint16)
    first, again, other = (deblur.blur(image, "box:size=3", noise=0.01, seed=seed) for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert first.dtype == np.uint16 and not np.array_equal(first, other)
    assert first.std() == pytest.approx(655, rel=0.03)


def test_missing_pixels_do_not_spread(kernel):
    image = np.full((10, 11), 0.5, np.float16)
    image[2, 3], image[7, 7] = np.nan, np.inf
    assert_array_equal(deblur.blur(image, kernel), image, strict=True)
