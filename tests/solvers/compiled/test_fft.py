import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import ndimage

from deblur.solvers.compiled.convolution import CompiledConvolution

# These cover every radix, odd and even sides, whole and partial strips, a stack, and a length that needs SciPy.
GRIDS = [(1, 1), (2, 3), (15, 25), (45, 18), (32, 14), (64, 30), (48, 128), (5, 12, 27), (216, 100), (32, 98)]
GRIDS += [(1, 32), (18, 45), (45, 75), (50, 36), (3, 10, 81)]  # Narrower grids go to SciPy under AVX-512.


@pytest.mark.parametrize("grid", GRIDS)
def test_the_transforms_match_numpy(grid):
    rng, axes = np.random.default_rng(0), range(-len(grid), 0)
    image = rng.standard_normal((2, *grid), np.float32)
    blur = CompiledConvolution(np.ones((1,) * len(grid)), grid, np.float32)
    expected = np.fft.rfftn(image.astype(float), axes=axes)
    np.testing.assert_allclose(blur.to_spectrum(image), expected, atol=3e-6 * np.sqrt(image.size))
    spectrum = expected + 1j * rng.standard_normal(expected.shape)  # No real image has such a spectrum.
    inverse = blur.to_image(spectrum.astype(np.complex64))
    np.testing.assert_allclose(inverse, np.fft.irfftn(spectrum, grid, axes), atol=5e-6)


@pytest.mark.parametrize("grid", [(90, 75), (6, 20, 36)])
def test_it_convolves_a_view_and_threads_change_no_bit(grid):
    rng = np.random.default_rng(1)
    kernel, image = rng.random((3, 5, 7)[-len(grid) :]), rng.random(grid[::-1], np.float32).T
    single_threaded, multi_threaded = (
        CompiledConvolution(kernel, grid, np.float32, workers).matvec(image) for workers in (1, 3)
    )
    np.testing.assert_allclose(single_threaded, ndimage.convolve(image, kernel, mode="wrap"), rtol=1e-5)
    np.testing.assert_array_equal(single_threaded, multi_threaded)


def test_an_array_off_the_grid_is_refused():
    with pytest.raises(ValueError, match="does not lie on the grid"):
        CompiledConvolution(np.ones((1, 1)), (32, 32), np.float32).to_spectrum(np.ones((32, 64), np.float32))


def test_a_processor_without_wide_vectors_gets_the_same_transform_solve_and_network(tmp_path):
    script = """
import numpy as np
from deblur.estimate.learned import compiled_network, network
from deblur.solvers.compiled import convolution, fft
from deblur import restore
rng = np.random.default_rng(0)
image = rng.standard_normal((45, 75), np.float32)
blur = convolution.CompiledConvolution(np.ones((1, 1)), image.shape, np.float32)
print(fft.SIMD_WIDTH, np.abs(blur.to_spectrum(image) - np.fft.rfft2(image)).max())
print(np.abs(blur.matvec(image) - image).max())
kernel, settings = rng.random((3, 4)), dict(sigma=0.01, q=1, iterations=5)
results = [restore(image, kernel, engine=each, **settings).image for each in ("numba", "numpy")]
print(np.abs(np.subtract(*results)).max())
features = rng.standard_normal((network.load_weights("gain_predictor")["stem"].shape[2], 40, 56), np.float32)
answers = [module.run_network("gain_predictor", features) for module in (compiled_network, network)]
print(np.abs(np.subtract(*answers)).max() / np.ptp(answers))
"""
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    width, *errors = subprocess.check_output([sys.executable, "-c", script], env=environment).split()
    assert int(width) == 8
    assert max(map(float, errors)) < 2e-4
