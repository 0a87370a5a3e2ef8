import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import deblur

KERNEL_2D, KERNEL_3D = "gaussian:std=1", "gaussian:std=1,std_z=1"


@pytest.fixture(scope="module")
def stack(blurred):
    return blurred[:48, :32].reshape(3, 16, 2, 16).swapaxes(1, 2).astype(np.float32) * [[[1]], [[500]]]


@pytest.fixture(scope="module")
def beads():
    rng = np.random.default_rng(0)
    return ndimage.binary_dilation(rng.random((10, 24, 64)) < 0.004).astype(float)


@pytest.mark.parametrize("kernels", [(KERNEL_2D, "disk:radius=2"), (KERNEL_3D, KERNEL_2D)], ids=str)
def test_channels_are_solved_alone_with_their_own_kernels(stack, kernels):
    result = deblur.restore(stack, axes="ZCYX", channels=[{"kernel": each} for each in kernels])
    assert result.image.shape == (3, 2, 16, 16) and result.settings["axes"] == "ZCYX"
    for channel, kernel in enumerate(kernels):
        assert_array_equal(result.image[:, channel], deblur.restore(stack[:, channel], kernel, axes="ZYX").image)
    assert_array_equal(deblur.restore(stack, **result.settings).image, result.image)


def test_the_order_of_the_axes_does_not_matter(stack):
    moved = deblur.restore(stack.transpose(1, 2, 3, 0), KERNEL_3D, axes="CYXZ").image
    assert_allclose(moved.transpose(3, 0, 1, 2), deblur.restore(stack, KERNEL_3D, axes="ZCYX").image, rtol=1e-6)


def test_a_kernel_of_one_plane_works_plane_by_plane(stack, kernel):
    planes = stack[:, 0]
    settings = {"sigma": 1e-3, "iterations": 10, "alpha": 0.1, "full_scale": 1}
    result = deblur.restore(planes, kernel[None], **settings).image
    assert_allclose(result, [deblur.restore(plane, kernel, **settings).image for plane in planes], atol=1e-4)


def test_a_volume_is_deblurred_along_z_whole_or_in_tiles(beads, observe, gain):
    image = observe(beads, deblur.make_kernel(KERNEL_3D), noise=0.005)
    whole, tiled = (deblur.restore(image, KERNEL_3D, tile=tile, light_on_background=False).image for tile in (0, 32))
    assert gain(beads, image, whole) > 2
    assert gain(beads, deblur.restore(image, KERNEL_2D).image, whole) > 0.3
    assert not np.array_equal(whole, tiled) and abs(gain(beads, whole, tiled)) < 0.05


@pytest.mark.parametrize("z_step", [0.5, 4])
def test_z_step_divides_the_differences_along_z(z_step):
    """With no blur, TV lowers each side of a periodic step by 2σ / (z_step · its thickness)."""
    step = np.repeat([0.0, 1.0], 4)[:, None, None] * np.ones((8, 4, 5))
    delta = np.pad([[[1]]], 1)
    result = deblur.restore(step, delta, sigma=0.1, z_step=z_step, boundary="periodic", alpha=1, tolerance=1e-6).image
    assert_allclose(np.abs(result - step), 2 * 0.1 / (z_step * 4), atol=1e-3)
