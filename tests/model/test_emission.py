import numpy as np
import pytest
from scipy import optimize

from deblur.model.emission import PoissonGaussianTerm, ValueAndLaplacian


@pytest.mark.parametrize("shape", [(7, 10), (4, 5, 6)])
def test_the_operator_has_its_adjoint_and_its_spectrum(shape):
    random = np.random.default_rng(0)
    operator = ValueAndLaplacian(0.4, (0.3, 1, 2)[-len(shape) :])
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
