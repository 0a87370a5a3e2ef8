"""The packaged blur detector, on sample pictures that it was not trained on."""

from itertools import combinations

import numpy as np
import pytest
from scipy import linalg

import deblur
from benchmarks.scenes import sample
from deblur.estimate.learned.blur_detector import OWN_VARIANCE, BlurMap, detect_cells, log_covariance

SHARP = sample("astronaut")[:301, 50:370].mean(axis=2) / 255


def blurred(spec):
    return deblur.blur(SHARP, spec, noise=0.005, seed=0, boundary="open")


@pytest.mark.parametrize(("spec", "std"), [("gaussian:std=1.6", 1.6), ("disk:radius=6", 3)])
def test_a_round_blur_is_measured(spec, std):
    blur_map = BlurMap(detect_cells(blurred(spec)))
    assert blur_map.typical_blur()[:2] == pytest.approx((std, std), rel=0.3)
    assert blur_map.sharp_share < 0.05


@pytest.mark.parametrize("angle", [0, 35, 120])
def test_a_movement_has_its_direction(angle):
    length, width, found = BlurMap(detect_cells(blurred(f"motion:length=13,angle={angle}"))).typical_blur()
    assert length > 2 * width
    assert abs((found - angle + 90) % 180 - 90) < 10


def test_the_sharp_half_of_a_picture_is_found():
    blur_map = BlurMap(detect_cells(np.hstack([SHARP[:, :160], blurred("disk:radius=4")[:, 160:]])))
    is_sharp = blur_map.sharp_parts() > 0
    assert np.average(is_sharp[:, :18], weights=blur_map.weights[:, :18]) > 0.6  # Flat cells show nothing.
    assert is_sharp[:, 23:].mean() < 0.02


def test_the_blurred_box_is_the_best_of_all_rectangles():
    blur_map = BlurMap(
        np.random.default_rng(0).random((5, 7, 9)) ** np.array([1, 1, 1, 3, 1])[:, None, None], binning=2
    )
    scores = blur_map.detail * (1 - 2.5 * blur_map.sharp) - 0.15
    boxes = [(rows, columns) for rows in combinations(range(8), 2) for columns in combinations(range(10), 2)]
    (top, bottom), (left, right) = max(boxes, key=lambda box: scores[slice(*box[0]), slice(*box[1])].sum())
    assert blur_map.blurred_box() == tuple(16 * each for each in (left, top, right - left, bottom - top))


def test_the_three_numbers_are_half_the_matrix_logarithm_of_the_covariance():
    along = np.array([np.cos(0.5), -np.sin(0.5)])  # This is (x, y) with y down, so it rises to the right.
    covariance = (5**2 - 2**2) * np.outer(along, along) + (2**2 + OWN_VARIANCE) * np.eye(2)
    m, a, b = log_covariance(5, 2, np.degrees(0.5))
    np.testing.assert_allclose([[m + a, b], [b, m - a]], linalg.logm(covariance) / 2)
