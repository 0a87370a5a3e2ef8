"""The packaged gain predictor, on sample pictures that it was not trained on."""

import numpy as np
import pytest

import deblur
from benchmarks.scenes import sample, shake_kernel
from deblur.estimate.learned.gain_predictor import GainMap, predict_cells
from deblur.model.filters import block_means

SHARP = sample("camera")[60:260, 150:381] / 255
KERNEL = shake_kernel(15)
BLURRED = deblur.blur(SHARP, KERNEL, noise=0.005, seed=0, boundary="open")


def predicted_and_true_gain(kernel):
    result = deblur.restore(BLURRED, kernel, noise=0.008, linear_light=False).image.clip(0, 1)
    true_gain = 10 * np.log10(np.mean((BLURRED - SHARP) ** 2) / np.mean((result - SHARP) ** 2))
    return GainMap(*predict_cells(BLURRED, result)), true_gain


def test_the_error_of_a_blend_is_the_parabola_that_the_map_assumes():
    blurred, result, truth = np.random.default_rng(0).random((3, 16, 24))
    change = block_means((result - blurred) ** 2, 8)
    best = block_means((truth - blurred) * (result - blurred), 8) / change
    remaining = block_means((blurred - truth) ** 2, 8) - change * best**2
    blend = blurred + 0.3 * (result - blurred)
    np.testing.assert_allclose(GainMap(change, best, remaining, best).error(0.3), block_means((blend - truth) ** 2, 8))


def test_no_change_is_no_gain():
    gain_map = GainMap(*predict_cells(BLURRED, BLURRED))
    assert gain_map.gain(1) == 0
    assert not gain_map.kept_shares().any()


def test_the_right_kernel_is_predicted_to_gain_and_is_kept():
    gain_map, true_gain = predicted_and_true_gain(KERNEL)
    assert 2 < gain_map.gain(1) < true_gain
    assert np.average(gain_map.kept_shares(), weights=gain_map.change) > 0.8


@pytest.mark.parametrize(
    "kernel", [KERNEL.T, "disk:radius=8", "motion:length=25,angle=100"], ids=["turned", "disk", "line"]
)
def test_a_wrong_kernel_is_predicted_to_lose(kernel):
    gain_map, true_gain = predicted_and_true_gain(kernel)
    assert max(true_gain, gain_map.gain(1)) < 0
