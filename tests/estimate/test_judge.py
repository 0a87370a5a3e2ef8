"""The judge, and the small tools that it stands on."""

import numpy as np
import pytest
from scipy import ndimage

from benchmarks import camera
from benchmarks.scenes import sample
from deblur.estimate.judge import Judge
from deblur.model.filters import block_means, dilated

SCENE = sample("grey256/astronaut")[:203, :248] / 255
KERNEL = camera.path_kernel(camera.shake_path(3, 11))


def judge_of(pixels):
    noisy = pixels + np.random.default_rng(0).normal(0, 0.004, pixels.shape)
    return Judge(noisy.astype(np.float32), 0.015, np.inf)


def test_the_true_kernel_beats_its_flip_a_wider_one_and_no_blur():
    judge = judge_of(ndimage.convolve(SCENE, KERNEL))
    others = KERNEL[::-1, ::-1], camera.path_kernel(camera.shake_path(3, 16))
    assert judge.gains(KERNEL).mean() > max(0.1, *(judge.gains(each).mean() + 0.05 for each in others))


def test_each_place_gets_its_own_verdict():
    half = np.where(np.arange(248) < 120, SCENE, ndimage.convolve(SCENE, KERNEL))
    gains = judge_of(half).gains(KERNEL)
    assert gains[:, :13].mean() < -0.3
    assert gains[:, 18:].mean() > 0.1


def test_missing_pixels_have_no_say():
    pixels = ndimage.convolve(SCENE, KERNEL)
    pixels[40:80, 48:96] = np.nan
    gains = judge_of(pixels).gains(KERNEL)
    assert np.isfinite(gains).all()
    assert not gains[5:10, 6:12].any()


@pytest.mark.parametrize("reach", [0, 1, 2, 5, 11, 40])
def test_widened_is_a_dilation(reach):
    marked = np.random.default_rng(reach).random((31, 46)) < 0.004
    np.testing.assert_array_equal(
        dilated(marked, reach), ndimage.maximum_filter(marked, 2 * reach + 1, mode="constant")
    )


def test_pooled_is_the_mean_of_whole_blocks():
    values = np.random.default_rng(0).random((14, 11))
    np.testing.assert_allclose(block_means(values, 3), values[:12, :9].reshape(4, 3, 3, 3).mean(axis=(1, 3)))
