import numpy as np

from deblur.estimate.learned.blur_detector import BlurMap, log_covariance
from deblur.restoration.selection.advice import advice_for


def uniform_map(length, width):
    return BlurMap(np.tile(np.array([*log_covariance(length, width, 30), 0, 1])[:, None, None], (1, 3, 4)))


def test_a_round_blur_gets_its_radius_in_the_inputs_pixels():
    assert "disk:radius=24" in advice_for(uniform_map(3, 3), downscale=4)


def test_a_movement_gets_no_disk():
    advice = advice_for(uniform_map(5, 1), downscale=1)
    assert "a movement" in advice
    assert "disk" not in advice
