from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from deblur.model.emission import ValueAndLaplacian
from deblur.model.penalties import Power
from deblur.solvers.admm.emission import LAPLACIAN_SCALE, EmissionParameters
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.problems.emission.solve import solve_emission


def make_problem(shape, channels=1, **changes):
    random = np.random.default_rng(0)
    kernel = random.random((3,) * (len(shape) - 1) + (4,)) ** 2
    kernel /= kernel.sum()
    scene = 60 * random.random((channels, *shape)) ** 40
    image = ndimage.convolve(scene, kernel[None], mode="wrap") + random.normal(size=scene.shape)
    parameters = EmissionParameters(
        kernel,
        sigma=0.5,
        penalty=Power(3, 0.6),
        schedule=Schedule(12, 0.01, 1.1),
        relaxation=1.5,
        l1_weight=0.1,
        axis_weights=(0.3, 1.0, 1.5)[-len(shape) :],
        gain=0.2,
        kappa=1.0,
        postprocess=False,
    )
    return image, replace(parameters, **changes)


def test_the_solution_is_a_fixed_point_that_meets_the_kkt_conditions_of_the_floor():
    image, parameters = make_problem((12, 13), periodic=True, schedule=Schedule(1500, 0.02))
    u, blurred, _ = solve_emission(image, np.zeros_like(image), parameters)
    operator = ValueAndLaplacian(1, parameters.axis_weights)
    variance = 1 + parameters.gain * blurred
    laplacian = operator.laplacian(u)
    weights = 0.5 * 0.6 * (np.hypot(u, LAPLACIAN_SCALE * laplacian) + 3) ** -1.4
    gradient = ndimage.correlate((blurred - image) / variance, parameters.kernel[None], mode="wrap")
    gradient += parameters.l1_weight / np.sqrt(variance) + operator.laplacian(weights * laplacian)
    above_floor = u > 1e-4
    assert 0.1 < above_floor.mean() < 0.9
    assert np.abs(gradient[above_floor]).max() < 1e-4
    assert gradient[~above_floor].min() > -1e-4


@pytest.mark.parametrize(("shape", "channels"), [((15, 18), 3), ((5, 8, 11), 1)])
def test_the_compiled_engine_follows_the_reference(shape, channels):
    image, parameters = make_problem(shape, channels, ceiling=15.0)
    image = image.astype(np.float32)
    image[0, 2, 3] = np.nan
    floor = np.random.default_rng(1).random((channels, *shape[-2:]), np.float32)
    expected = solve_emission(image, floor, parameters)[0]
    for workers in (1, 2):
        actual = solve_emission(image, floor, replace(parameters, compiled=True), workers)[0]
        assert actual == pytest.approx(expected, abs=0.01)
