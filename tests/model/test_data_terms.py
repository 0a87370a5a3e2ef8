import math

import numpy as np
import pytest
from scipy import optimize, stats

from deblur.model.data_terms import DataTerm


def pixel_cost(w, f, ceiling, level):
    """The negative log-likelihood of one pixel, minus its minimum."""
    if math.isnan(f) or (f >= ceiling and w >= f):
        return 0.0
    if not level:
        return (w - f) ** 2 / 2
    return level * (w - f + (f * math.log(f / w) if f else 0))


@pytest.mark.parametrize("beta", [0.05, 3])
@pytest.mark.parametrize("level", [0, 0.4])
@pytest.mark.parametrize("f", [0, 0.3, 1, math.nan])
def test_prox_and_value_against_brute_force(f, level, beta):
    term = DataTerm(np.array([f], float), ceiling=1, poisson_level=level)
    for v in (-0.5, 0.1, 0.9, 1.7):
        bounds = (1e-12 if level and not math.isnan(f) else -3, 3)
        best = optimize.minimize_scalar(
            lambda w, v=v: pixel_cost(w, f, 1, level) + beta / 2 * (w - v) ** 2, bounds=bounds, options={"xatol": 1e-9}
        ).x
        assert term.prox(np.array([v]), beta) == pytest.approx([best], abs=1e-6)
        assert term.value(np.array([best])) == pytest.approx(pixel_cost(best, f, 1, level), abs=1e-9)


def test_the_poisson_value_is_a_log_likelihood_ratio():
    counts, means = np.array([0.0, 3, 10]), np.array([0.5, 4, 7])
    ratio = stats.poisson.logpmf(counts, counts) - stats.poisson.logpmf(counts, means)
    assert DataTerm(counts, poisson_level=1).value(means) == pytest.approx(ratio.sum())


def test_missing_and_exceeded_saturated_pixels_leave_no_residual():
    term = DataTerm(np.array([np.nan, 1, 1, 0.5]), ceiling=1)
    assert term.residual(np.array([9, 2, 0.75, 2])).tolist() == [0, 0, 0.25, -1.5]


def test_only_a_complete_unsaturated_gaussian_image_is_least_squares():
    seen = np.array([0.2, 0.9])
    assert DataTerm(seen, ceiling=1).is_least_squares()
    assert not DataTerm(seen, ceiling=0.9).is_least_squares()
    assert not DataTerm(seen, poisson_level=1).is_least_squares()
    assert not DataTerm(np.array([0.2, np.nan])).is_least_squares()
