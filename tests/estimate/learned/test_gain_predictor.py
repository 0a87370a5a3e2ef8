"""The packaged gain predictor, on sample pictures that it was not trained on."""

from dataclasses import replace

import numpy as np
import pytest

import deblur
from benchmarks.scenes import sample, shake_kernel
from deblur.estimate.learned.gain_predictor import USUAL_CAUTION, GainMap, predict_cells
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


def map_with(share):
    """Return a map in which every cell has changed alike, and is right about its share."""
    return GainMap(np.full(share.shape, 1e-3), share, np.full(share.shape, 1e-6), share)


def test_a_few_hopeful_cells_among_many_that_lose_keep_nothing_unless_there_is_no_doubt():
    share = np.full((40, 81), 0.05)
    share[:, :30] = share[20:22, 65:67] = 0.95
    doubtful, trusting = (map_with(share).kept_shares(replace(USUAL_CAUTION, doubt=doubt)) for doubt in (1, 0))
    assert doubtful[20, 65] == 0
    assert doubtful[20, 5] == trusting[20, 65] > 0.9


def test_the_main_parts_are_those_that_gain_much():
    share = np.zeros((40, 81))
    share[5:25, 5:25] = share[5:25, 50:68] = share[32:38, 35:41] = 1
    parts = map_with(share).main_parts(0.6)
    assert (parts[15, 15], parts[15, 60], parts[35, 38], parts[15, 38]) == (True, True, False, False)
    assert not map_with(share / 2).main_parts(0.6).any()
