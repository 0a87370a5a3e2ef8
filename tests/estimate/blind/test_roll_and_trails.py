import numpy as np
import pytest
from scipy import ndimage

from benchmarks import camera
from benchmarks.scenes import sample
from deblur.estimate.blind.roll import PoseDensity
from deblur.estimate.blind.support import similarity_matrix
from deblur.estimate.blind.trails import find_trails


@pytest.mark.parametrize("position", [(20, 30), (80, 101), (131, 170)])
def test_a_pose_density_gives_the_same_kernel_as_rotating_the_scene(position):
    frame_shape = (150, 201)
    poses = np.array([[-4, -2, 1], [-1, 0, 3], [2, 1, -2], [3, 2, 0]])  # Each row is (roll in steps, dy, dx).
    weights = np.zeros((9, 7, 7))
    weights[tuple((poses + np.array([4, 3, 3])).T)] = 1 / len(poses)
    degrees = np.degrees(poses[:, 0] / (np.hypot(*frame_shape) / 2))
    point = np.zeros((*frame_shape, 1))
    point[position] = 1
    blurred_point = camera.shaken(point, np.column_stack([poses[:, 1:], degrees]))[..., 0]
    kernel = PoseDensity(weights, 1, frame_shape).at(*position)
    np.testing.assert_allclose(
        ndimage.gaussian_filter(ndimage.convolve(point[..., 0], kernel), 1),
        ndimage.gaussian_filter(blurred_point, 1),
        atol=0.008,
    )


def test_trails_are_found_only_where_point_lights_are_shaken():
    shake, scene = camera.shake_path(5, 21), sample("coffee")
    trails = find_trails(camera.shaken(camera.night(scene), shake).clip(0, 1).mean(axis=2))
    assert similarity_matrix([trails.kernel, camera.path_kernel(shake)])[0, 1] > 0.8
    assert find_trails(camera.shaken(camera.daylight(scene), shake).mean(axis=2)) is None
    assert find_trails(camera.night(scene).clip(0, 1).mean(axis=2)) is None
