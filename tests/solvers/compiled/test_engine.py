"""Checks the compiled engine against the NumPy one."""

from dataclasses import replace

import numpy as np
import pytest

from deblur.model import operators
from deblur.model.penalties import Power
from deblur.settings import SOLVERS
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.admm.y_steps import make_y_step
from deblur.solvers.problems.deconvolve import SolverParameters, deconvolve

GREY, COLOUR, STACK = (1, 13, 18), (3, 12, 17), (1, 5, 8, 9)
CASES = {
    "open": (GREY, {}),
    "periodic": (GREY, {"periodic": True}),
    "anisotropic": (GREY, {"isotropic": False}),
    "ceiling": (GREY, {"ceiling": 0.7, "periodic": True}),
    "floor": (GREY, {"floor": 0.3}),
    "periodic floor": (GREY, {"floor": 0.3, "periodic": True}),
    "poisson": (GREY, {"poisson_level": 0.5, "floor": 0.0}),
    "falling epsilon": (GREY, {"schedule": Schedule(8, 0.1, epsilon_start=0.5)}),
    "colour": (COLOUR, {"chroma_weight": 1.7}),
    "colour periodic": (COLOUR, {"periodic": True}),
    "colour anisotropic": (COLOUR, {"isotropic": False}),
    "colour limits": (COLOUR, {"ceiling": 0.7, "floor": 0.3, "poisson_level": 0.5}),
    "two channels": ((2, 7, 9), {"floor": 0.3}),
    "four channels": ((4, 7, 9), {}),
    "one row": ((1, 1, 19), {"periodic": True}),
    "one column": ((1, 19, 1), {"periodic": True}),
    "stack": (STACK, {"z_step": 2.5}),
    "stack periodic": (STACK, {"periodic": True, "isotropic": False}),
    "colour stack": ((3, 4, 6, 7), {"floor": 0.3}),
    # These are wide enough for the compiled FFT, and the x-step takes the channels of the last in two groups.
    "wide": ((1, 21, 43), {}),
    "wide periodic colour": ((3, 15, 75), {"periodic": True}),
    "wide periodic floor": ((2, 36, 90), {"periodic": True, "floor": 0.3}),
    "wide stack": ((1, 4, 7, 35), {}),
    "large colour": ((3, 170, 230), {"chroma_weight": 1.7, "floor": 0.3}),
}


def make_problem(shape, missing=False, **changes):
    rng = np.random.default_rng(0)
    image, kernel = rng.random(shape, np.float32), rng.random((2, 3, 4)[1 - len(shape) :])
    if missing:
        image[rng.random(shape) < 0.1] = np.nan
    schedule = Schedule(8, 0.1, alpha_growth=1.2)
    parameters = SolverParameters(
        kernel / kernel.sum(), 0.01, Power(0.05, 0.7), make_y_step("ilr-admm"), schedule, relaxation=1.5
    )
    return image, replace(parameters, **changes)


def assert_engines_agree(image, parameters):
    reference = deconvolve(image.astype(np.float64), parameters)[0]
    compiled = deconvolve(image, replace(parameters, compiled=True))[0]
    assert compiled.u.dtype == np.float32
    np.testing.assert_allclose(compiled.u, reference.u, atol=2e-4)
    np.testing.assert_allclose(compiled.residual(), reference.residual(), atol=2e-4)


@pytest.mark.parametrize("isotropic", [True, False])
@pytest.mark.parametrize("epsilon", [1e-7, 0.05])
@pytest.mark.parametrize("q", [0.2, 1 / 2, 2 / 3, 0.9, 1])
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_engines_agree_for_each_solver_and_exponent(solver, q, epsilon, isotropic):
    changes = {"penalty": Power(epsilon, q), "y_step": make_y_step(solver), "isotropic": isotropic}
    assert_engines_agree(*make_problem(GREY, periodic=True, relaxation=1, schedule=Schedule(4, 0.3, 1.2), **changes))


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_the_engines_agree_for_each_shape_and_data_term(case, missing):
    shape, changes = CASES[case]
    assert_engines_agree(*make_problem(shape, missing, **changes))


@pytest.mark.parametrize(
    "case", ["open", "periodic", "colour limits", "stack", "one row", "wide", "wide periodic colour", "large colour"]
)
def test_the_number_of_workers_changes_no_bit(case):
    shape, changes = CASES[case]
    image, parameters = make_problem(shape, compiled=True, **changes)
    single_threaded = deconvolve(image, parameters, workers=1)[0].u
    for workers in (2, 3, 7):
        np.testing.assert_array_equal(deconvolve(image, parameters, workers=workers)[0].u, single_threaded)


@pytest.mark.parametrize("weight", [1e-6, 1e-3, 0.2])
@pytest.mark.parametrize("epsilon", [1e-7, 0.01, 0.3])
@pytest.mark.parametrize("q", [0.05, 1 / 2, 2 / 3, 0.95, 1])
def test_no_point_of_a_fine_grid_beats_the_compiled_prox(q, epsilon, weight):
    """Each channel is the two pixels (a, 0), without blur.

    One iteration gives u₀ − u₁ = (a + 4αs) / (1 + 4α), from which the prox s is recovered.
    """
    a = np.geomspace(weight / 100, 3, 120, dtype=np.float32)[:, None]
    image, g, alpha = np.stack([a, 0 * a], axis=-1), Power(epsilon, q), 1.0
    parameters = SolverParameters(np.ones((1, 1)), weight * alpha, g, make_y_step("direct-admm"), Schedule(1, alpha))
    u = deconvolve(image, replace(parameters, isotropic=False, periodic=True, compiled=True))[0].u.astype(float)
    s = ((u[..., 0] - u[..., 1]) * (1 + 4 * alpha) - a) / (4 * alpha)
    candidates = np.hstack([np.where(s > 1e-5 * a, s, 0), a * np.linspace(0, 1, 2001)])
    costs = weight * (g.value(candidates) - g.value(0)) + (candidates - a) ** 2 / 2
    # The second term allows for the float32 rounding of g(s) − g(0).
    assert (costs[:, 0] <= costs.min(axis=1) * (1 + 1e-4) + 1e-6 * weight * g.value(0)).all()


@pytest.mark.parametrize("level", [0.0, 0.5])
def test_a_data_weight_of_zero_is_the_same_as_a_missing_pixel(level):
    image, parameters = make_problem(COLOUR, poisson_level=level, floor=0.0)
    start = deconvolve(image, parameters)[0].u
    data_weights, with_hole = np.ones(start.shape[1:], np.float32), image.copy()
    data_weights[3:6, 4:9], with_hole[:, 3:6, 4:9] = 0, np.nan
    expected = deconvolve(with_hole, parameters, start=start)[0].u
    for compiled in (False, True):
        actual = deconvolve(image, replace(parameters, compiled=compiled), start=start, data_weights=data_weights)[0].u
        np.testing.assert_allclose(actual, expected, atol=2e-4)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("case", ["colour", "colour periodic", "colour limits"])
def test_an_x_step_by_channel_equals_one_for_all_channels(case, compiled, monkeypatch):
    image, parameters = make_problem((3, 20, 36), compiled=compiled, **CASES[case][1])
    together = deconvolve(image, parameters)[0].u
    monkeypatch.setattr(operators, "_PIXELS_IN_CACHE", 1)
    np.testing.assert_allclose(deconvolve(image, parameters)[0].u, together, atol=1e-6)
