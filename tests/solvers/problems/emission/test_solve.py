from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, optimize

from deblur.model.emission import PoissonGaussianTerm, ValueAndCurvature
from deblur.model.penalties import Power
from deblur.solvers.admm.emission import CURVATURE_SHARE, EmissionParameters
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.problems.emission.solve import solve_emission


def problem(shape, channels=1, **changes):
    random = np.random.default_rng(0)
    kernel = random.random((3,) * (len(shape) - 1) + (4,)) ** 2
    kernel /= kernel.sum()
    scene = 60 * random.random((channels, *shape)) ** 40
    image = ndimage.convolve(scene, kernel[None], mode="wrap") + random.normal(size=scene.shape)
    own = {"price": 0.1, "axis_weights": (0.3, 1.0, 1.5)[-len(shape) :], "gain": 0.2, "kappa": 1.0, "finishes": False}
    parameters = EmissionParameters(kernel, 0.5, Power(3, 0.6), Schedule(12, 0.01, 1.1), 1.5, **own)
    return image, replace(parameters, **changes)


@pytest.mark.parametrize("shape", [(7, 10), (4, 5, 6)])
def test_the_operator_has_its_adjoint_and_its_spectrum(shape):
    random, operator = np.random.default_rng(0), ValueAndCurvature(0.4, (0.3, 1, 2)[-len(shape) :])
    u, y = random.normal(size=(1, *shape)), random.normal(size=(2, 1, *shape))
    assert np.vdot(operator.matvec(u), y) == pytest.approx(np.vdot(u, operator.rmatvec(y)))
    expected = np.fft.rfftn(u[0]) * operator.gram_spectrum(shape, u.dtype)[0]
    assert np.fft.rfftn(operator.rmatvec(operator.matvec(u))[0]) == pytest.approx(expected)


@pytest.mark.parametrize("gain", [0, 0.05, 1.5])
@pytest.mark.parametrize(("f", "v"), [(3.0, 40.0), (50.0, 0.0), (-0.4, 0.2), (200.0, 150.0)])
def test_the_prox_minimises_the_data_term(gain, f, v):
    data = PoissonGaussianTerm(np.array([f]), gain)
    best = optimize.minimize_scalar(lambda w: data.value(np.array([w])) + 0.15 * (w - v) ** 2, bounds=(-0.6, 300))
    assert data.prox(np.array([v]), 0.3)[0] == pytest.approx(best.x, abs=1e-3)


def test_the_solution_is_stationary_above_the_floor_and_pressed_against_it_elsewhere():
    image, parameters = problem((12, 13), periodic=True, schedule=Schedule(1500, 0.02))
    u, blurred, _ = solve_emission(image, np.zeros_like(image), parameters)
    operator, variance = ValueAndCurvature(1, parameters.axis_weights), 1 + parameters.gain * blurred
    curvature = operator.curvature(u)
    weights = 0.5 * 0.6 * (np.hypot(u, CURVATURE_SHARE * curvature) + 3) ** -1.4
    slope = ndimage.correlate((blurred - image) / variance, parameters.kernel[None], mode="wrap")
    slope += parameters.price / np.sqrt(variance) + operator.curvature(weights * curvature)
    lit = u > 1e-4
    assert 0.1 < lit.mean() < 0.9 and np.abs(slope[lit]).max() < 1e-4 and slope[~lit].min() > -1e-4


@pytest.mark.parametrize(("shape", "channels"), [((15, 18), 3), ((5, 8, 11), 1)])
def test_the_compiled_engine_follows_the_reference(shape, channels):
    image, parameters = problem(shape, channels, ceiling=15.0)
    image = image.astype(np.float32)
    image[0, 2, 3] = np.nan
    floor = np.random.default_rng(1).random((channels, *shape[-2:]), np.float32)
    expected = solve_emission(image, floor, parameters)[0]
    for workers in (1, 2):
        assert solve_emission(image, floor, replace(parameters, compiled=True), workers)[0] == pytest.approx(
            expected, abs=0.01
        )
