import numpy as np
import pytest
from skimage import data

import deblur
from deblur.restoration.prepare.mosaic import downsample_kernel, upsample_kernel


def moments(kernel):
    places = np.indices(kernel.shape) - np.array(kernel.shape)[:, None, None] // 2
    mean = (places * kernel).sum(axis=(1, 2))
    return mean, np.sqrt((places**2 * kernel).sum(axis=(1, 2)) - mean**2)


@pytest.mark.parametrize("margins", [(0, 0), (1, 0), (2, 0), (3, 0), (0, 4)])
def test_a_halved_kernel_has_half_the_shift_and_half_the_width(margins):
    kernel = np.pad(deblur.make_kernel("gaussian:std_x=3,std_y=2"), [margins, (0, 2)])
    np.testing.assert_allclose(moments(downsample_kernel(kernel)), np.divide(moments(kernel), 2), atol=0.01)
    np.testing.assert_allclose(
        downsample_kernel(upsample_kernel(downsample_kernel(kernel))), downsample_kernel(kernel), atol=1e-15
    )


@pytest.mark.parametrize("kernel", ["gaussian:std=2.5", "gaussian:auto"])
def test_a_mosaic_is_restored_colour_by_colour(kernel):
    y, x = np.indices((255, 257))
    scene = 500 + data.camera()[100:355, 100:357, None] * np.array([120, 200, 70.0])
    noise = np.random.default_rng(0).normal(0, 60, scene.shape)
    blurred = deblur.blur(scene, "gaussian:std=2.5", boundary="open") + noise
    truth, frame = (np.take_along_axis(each, (y % 2 + x % 2)[..., None], 2)[..., 0] for each in (scene, blurred))
    result = deblur.restore(frame, kernel, bayer=True)
    assert np.std(result.image - truth) < 0.75 * np.std(frame - truth)
    assert moments(result.kernel)[1] == pytest.approx(2.5, rel=0.15)
    np.testing.assert_allclose(deblur.restore(frame, **result.settings).image, result.image, atol=0.5)
