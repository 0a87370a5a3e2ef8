import numpy as np
import pytest

from deblur.model.penalties import make_penalty
from deblur.settings.declared import PENALTIES

CASES = [("power", q) for q in (0.1, 0.5, 0.6, 2 / 3, 0.95, 1)] + [(name, 1) for name in PENALTIES[1:]]
FORMULAS = {
    "power": lambda s, e: (s + e) ** 0.3,
    "logistic": lambda s, e: np.log(1 + s / e) / np.log(1 + 1 / e),
    "etp": lambda s, e: (1 - np.exp(-s / e)) / (1 - np.exp(-1 / e)),
    "geman": lambda s, e: s / (s + e),
    "laplace": lambda s, e: 1 - np.exp(-s / e),
}


@pytest.mark.parametrize("name", PENALTIES)
def test_the_value_is_the_documented_formula(name):
    s = np.linspace(0, 3, 20)
    np.testing.assert_allclose(make_penalty(name, 0.7, 0.3).value(s), FORMULAS[name](s, 0.7))


@pytest.mark.parametrize("epsilon", [0.05, 2])
@pytest.mark.parametrize(("name", "q"), CASES)
def test_the_derivatives_are_the_numerical_ones(name, q, epsilon):
    g, s, step = make_penalty(name, epsilon, q), epsilon * np.geomspace(0.01, 8, 30), 1e-5 * epsilon
    for function, derivative in [(g.value, g.slope), (g.slope, g.curvature)]:
        np.testing.assert_allclose(derivative(s), (function(s + step) - function(s - step)) / (2 * step), rtol=1e-5)
    assert (g.slope(s) > 0).all()
    assert (g.curvature(s) <= 0).all()
    assert (np.diff(g.curvature(s)) >= 0).all(), "the prox relies on a convex slope"


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(("name", "q"), CASES)
def test_no_point_of_a_fine_grid_beats_the_prox(name, q, dtype):
    for epsilon in (1e-7, 0.02, 1):
        for weight in (1e-5, 1e-2, 0.7):
            g = make_penalty(name, epsilon, q)
            a = np.r_[0, np.geomspace(1e-6, 4, 79)].astype(dtype).reshape(-1, 1)
            s = g.prox(a, weight)
            assert (s.shape, s.dtype) == (a.shape, dtype)
            assert (s >= 0).all()
            a = a.astype(float)
            candidates = np.hstack([s, a * np.linspace(0, 1, 1001)])
            costs = weight * g.value(candidates) + (candidates - a) ** 2 / 2
            assert (costs[:, 0] <= costs.min(axis=1) * (1 + 50 * np.finfo(dtype).eps)).all(), (epsilon, weight)


@pytest.mark.parametrize("q", [1 / 2, 2 / 3])
@pytest.mark.parametrize("epsilon", [1e-7, 0.05, 1])
def test_the_closed_forms_agree_with_the_root_search_next_to_them(q, epsilon):
    a = np.linspace(0, 2, 2001)
    closed, searched = (make_penalty("power", epsilon, each).prox(a, 0.1) for each in (q, q + 1e-12))
    np.testing.assert_allclose(closed, searched, atol=1e-9)
