import numpy as np
import pytest
from scipy import fft, ndimage

from deblur.estimate.blind.kernel_step import best_kernel


def normal_equations(edges, blurred):
    spectrum = fft.rfft2(edges)
    return fft.irfft2(np.abs(spectrum) ** 2, edges.shape), fft.irfft2(spectrum.conj() * fft.rfft2(blurred), edges.shape)


def lopsided():
    kernel = np.zeros((5, 7))
    kernel[1, 1:5], kernel[2:4, 4] = [1, 2, 3, 4], [5, 6]
    return kernel / kernel.sum()


EDGES = np.random.default_rng(0).standard_normal((90, 75))
FLAT = np.full((5, 7), 1 / 35)


def test_the_kernel_of_a_convolution_is_recovered():
    blurred = ndimage.convolve(EDGES, lopsided(), mode="wrap")
    assert best_kernel(*normal_equations(EDGES, blurred), FLAT, 0.01) == pytest.approx(lopsided(), abs=0.025)


def test_a_pedestal_that_would_add_light_is_cut_away():
    blurred = ndimage.convolve(EDGES, lopsided() + FLAT, mode="wrap")
    found = best_kernel(*normal_equations(EDGES, blurred), FLAT, 0.01)
    assert found[lopsided() == 0].sum() < 0.2  # plain least squares gives 0.41


def test_without_edges_the_kernel_stays():
    np.testing.assert_array_equal(best_kernel(*normal_equations(0 * EDGES, EDGES), FLAT, 0.01), FLAT)
