import numpy as np
import pytest
from scipy import ndimage

from benchmarks import camera
from benchmarks.scenes import sample
from deblur.estimate.blind.roll import Path
from deblur.estimate.blind.support import cosines
from deblur.estimate.blind.trails import trails_in


@pytest.mark.parametrize("place", [(20, 30), (80, 101), (131, 170)])
def test_a_path_of_poses_gives_the_kernel_that_turning_the_scene_does(place):
    frame, steps = (150, 201), np.array([[-4, -2, 1], [-1, 0, 3], [2, 1, -2], [3, 2, 0]])  # angle, down, across
    poses = np.zeros((9, 7, 7))
    poses[tuple((steps + np.array([4, 3, 3])).T)] = 1 / len(steps)
    degrees = np.degrees(steps[:, 0] / (np.hypot(*frame) / 2))
    point = np.zeros((*frame, 1))
    point[place] = 1
    seen = camera.shaken(point, np.column_stack([steps[:, 1:], degrees]))[..., 0]
    kernel = Path(poses, 1, frame).kernel_at(*place)
    np.testing.assert_allclose(
        ndimage.gaussian_filter(ndimage.convolve(point[..., 0], kernel), 1),
        ndimage.gaussian_filter(seen, 1),
        atol=0.008,
    )


def test_trails_are_found_among_lamps_and_not_by_day():
    hand, picture = camera.hand(5, 21), sample("coffee")
    trails = trails_in(camera.shaken(camera.night(picture), hand).clip(0, 1).mean(axis=2))
    assert cosines([trails.kernel, camera.trace(hand)])[0, 1] > 0.8
    assert trails_in(camera.shaken(camera.daylight(picture), hand).mean(axis=2)) is None
    assert trails_in(camera.night(picture).clip(0, 1).mean(axis=2)) is None
