import numpy as np
import pytest
from scipy import ndimage

import deblur
from deblur.restoration.noise.poisson import PoissonNoise
from deblur.restoration.refine import Refinement, photons


def test_without_noise_the_blocks_give_the_plane_back():
    plane = np.random.default_rng(0).normal(size=(19, 38))
    variance = np.full((16, 16), 1e-20)
    assert photons._wiener_shrink(plane, plane, np.ones(plane.shape), variance, variance) == pytest.approx(plane)


def test_the_second_pass_brings_back_more_of_a_pattern(kernel, gain, monkeypatch):
    y, x = np.indices((90, 101))
    scene = 35 + 15 * np.sin((x + 0.4 * y) / 2.2)
    counts = np.random.default_rng(0).poisson(ndimage.convolve(scene, kernel)).astype(np.float32)
    twice = deblur.restore(counts, kernel, noise_model="poisson").image
    monkeypatch.setattr(PoissonNoise, "refinement_type", Refinement)
    assert gain(scene, deblur.restore(counts, kernel, noise_model="poisson").image, twice) > 0.5
