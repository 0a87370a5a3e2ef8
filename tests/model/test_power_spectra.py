import numpy as np
import pytest

from deblur.model.power_spectra import smeared_mtf_squared


@pytest.mark.parametrize("grid", [(40, 45), (33, 64), (9, 12), (12, 25, 30)])
def test_the_smeared_mtf_equals_one_computed_on_the_whole_grid(grid):
    rng, axes = np.random.default_rng(0), range(len(grid))
    kernels = [rng.random(shape[-len(grid) :]) for shape in ((3, 5, 8), (4, 7, 3))]
    window = np.fft.irfftn(np.abs(np.fft.rfftn(rng.random(grid))) ** 2, grid, axes)
    power = np.mean([np.abs(np.fft.rfftn(kernel, grid, axes)) ** 2 for kernel in kernels], axis=0)
    expected = np.fft.rfftn(np.fft.irfftn(power, grid, axes) * window).real
    np.testing.assert_allclose(smeared_mtf_squared(kernels, window), expected, atol=1e-10 * expected.max())
