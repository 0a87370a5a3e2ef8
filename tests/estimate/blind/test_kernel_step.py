import numpy as np
import pytest
from scipy import fft, ndimage

from deblur.estimate.blind import compiled_kernel_step, kernel_step
from deblur.estimate.blind.kernel_step import solve_kernel


def normal_equations(edges, blurred):
    spectrum = fft.rfft2(edges)
    return fft.irfft2(np.abs(spectrum) ** 2, edges.shape), fft.irfft2(spectrum.conj() * fft.rfft2(blurred), edges.shape)


def asymmetric_kernel():
    kernel = np.zeros((5, 7))
    kernel[1, 1:5], kernel[2:4, 4] = [1, 2, 3, 4], [5, 6]
    return kernel / kernel.sum()


EDGES = np.random.default_rng(0).standard_normal((90, 75))
UNIFORM_KERNEL = np.full((5, 7), 1 / 35)


@pytest.mark.parametrize("compiled", [False, True])
def test_the_kernel_of_a_convolution_is_recovered(compiled):
    blurred = ndimage.convolve(EDGES, asymmetric_kernel(), mode="wrap")
    kernel = solve_kernel(*normal_equations(EDGES, blurred), UNIFORM_KERNEL, 0.01, compiled=compiled)
    assert kernel == pytest.approx(asymmetric_kernel(), abs=0.025)


@pytest.mark.parametrize("shape", [(5, 7), (3, 5, 7)])
def test_the_dense_and_the_fft_products_give_one_kernel(shape, monkeypatch):
    rng = np.random.default_rng(2)
    edges = ndimage.convolve(rng.standard_normal((12, 30, 35)[-len(shape) :]), rng.random((2,) * len(shape)))
    spectrum, blurred = fft.rfftn(edges), ndimage.convolve(edges, rng.random(shape) ** 4 / 7, mode="wrap")
    equations = [fft.irfftn(spectrum.conj() * each, edges.shape) for each in (spectrum, fft.rfftn(blurred))]
    start = np.full(shape, 1 / np.prod(shape))
    dense = solve_kernel(*equations, start, 0.01)
    monkeypatch.setattr("deblur.estimate.blind.kernel_step._MAX_DENSE_SIZE", 0)
    np.testing.assert_allclose(dense, solve_kernel(*equations, start, 0.01), atol=1e-5)
    assert np.abs(dense - start).max() > 0.01


def test_a_pedestal_that_would_add_kernel_mass_is_removed():
    blurred = ndimage.convolve(EDGES, asymmetric_kernel() + UNIFORM_KERNEL, mode="wrap")
    kernel = solve_kernel(*normal_equations(EDGES, blurred), UNIFORM_KERNEL, 0.01)
    assert kernel[asymmetric_kernel() == 0].sum() < 0.2  # Plain least squares gives 0.41.


def test_without_edges_the_initial_kernel_is_returned():
    kernel = solve_kernel(*normal_equations(0 * EDGES, EDGES), UNIFORM_KERNEL, 0.01)
    np.testing.assert_array_equal(kernel, UNIFORM_KERNEL)


@pytest.mark.parametrize("project", [kernel_step.project, compiled_kernel_step.project])
@pytest.mark.parametrize("max_mass", [0.01, 1, 1000])
@pytest.mark.parametrize("shape", [(1, 1), (5, 8), (3, 21, 17)])
def test_the_projection_meets_its_optimality_conditions(project, max_mass, shape):
    values = np.random.default_rng(3).normal(0.3, 1, shape).astype(np.float32).round(1)  # Rounding makes ties.
    projected = project(values.copy(), max_mass)
    assert projected.sum() == pytest.approx(min(max_mass, values.clip(0).sum()), rel=1e-3)
    threshold = max((values - projected).max(), 0)
    np.testing.assert_allclose(projected, (values - threshold).clip(0), atol=1e-6)
