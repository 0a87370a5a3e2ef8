import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose
from scipy import fft

from deblur.restoration import refine
from deblur.restoration.refine import matching, sliding, sliding_fused


@pytest.mark.parametrize("shape", [(1, 8, 8), (3, 42, 30), (1, 10, 90)], ids=str)
def test_the_compiled_shrinkage_is_the_plain_one(shape):
    rng = np.random.default_rng(0)
    pilot = rng.random(shape, np.float32)
    noisy, variance = pilot + rng.random(shape, np.float32) / 4, 0.001 + rng.random((8, 8), np.float32) / 20
    assert_allclose(sliding_fused.shrink(noisy, pilot, variance), sliding.shrink(noisy, pilot, variance), atol=2e-5)


@pytest.mark.parametrize("shrink", [sliding.shrink, matching.shrink])
def test_shrinkage_removes_noise_and_only_noise(grey, gain, shrink):
    truth = np.float32(grey[None, :40, :48])
    noisy = truth + np.float32(np.random.default_rng(0).normal(0, 0.05, truth.shape))
    assert gain(truth, noisy, shrink(noisy, truth, np.full((8, 8), 0.05**2, np.float32))) > 5
    assert_allclose(shrink(noisy, noisy, np.full((8, 8), 1e-12, np.float32)), noisy, atol=1e-4)


@pytest.mark.parametrize("grid", [(24, 32), (25, 27), (4, 16, 15)], ids=str)
def test_band_variances_are_those_of_simulated_noise(grid):
    rng, axes = np.random.default_rng(0), range(-len(grid), 0)
    response = fft.rfftn(rng.standard_normal((3,) * len(grid)), grid)
    noise = fft.irfftn(fft.rfftn(rng.standard_normal((400, *grid)), axes=axes) * response, grid, axes=axes)
    blocks = sliding_window_view(noise, (8, 8), axis=(-2, -1))[..., ::4, ::4, :, :].reshape(-1, 8, 8)
    simulated = fft.dctn(blocks, axes=(1, 2), norm="ortho").var(axis=0)
    assert_allclose(refine._band_variances(np.abs(response) ** 2, grid), simulated, rtol=0.08)


def test_matching_finds_the_nearest_blocks():
    pilot = np.random.default_rng(0).random((30, 53), np.float32)
    blocks, covered = sliding_window_view(pilot, (8, 8)), np.zeros(pilot.shape, bool)
    for group in matching.match(pilot):
        top, left = group[0]
        covered[top : top + 8, left : left + 8] = True
        distances = np.sum((blocks - blocks[top, left]) ** 2, axis=(2, 3))
        near = distances[tuple(slice(max(at - matching.SEARCH, 0), at + matching.SEARCH + 1) for at in (top, left))]
        assert_allclose(distances[tuple(group.T)], np.sort(near, axis=None)[: len(group)], rtol=1e-5)
    assert covered.all()
