"""Bright objects on a dark background, with a kernel that does not say that they are from a microscope."""

import numpy as np
import pytest
from scipy import ndimage

import deblur

Y, X = np.indices((130, 130))
PLACES = np.mgrid[20:120:30, 20:120:30].reshape(2, -1).T
RADII = np.random.default_rng(0).uniform(4, 9, len(PLACES))


def counted(scene, height):
    return (100 + np.random.default_rng(1).poisson(ndimage.gaussian_filter(height * scene + 20, 1.5))).astype(np.uint16)


@pytest.mark.parametrize("height", [1000, 200, 120, 60])
def test_nuclei_get_one_treatment_however_bright_they_are(gain, height):
    scene = sum((radius - np.hypot(Y - y, X - x)).clip(0, 1) for (y, x), radius in zip(PLACES, RADII, strict=True))
    image = counted(scene, height)
    result = deblur.restore(image, "gaussian:std=1.5")
    assert result.settings["light_on_background"]
    assert gain(120 + height * scene, image, result.image) > 1


@pytest.mark.parametrize("height", [300, 40])
def test_soft_beads_keep_their_shading(gain, height):
    scene = sum(
        np.exp(-((Y - y) ** 2 + (X - x) ** 2) / radius**2) for (y, x), radius in zip(PLACES, RADII, strict=True)
    )
    image = counted(scene, height)
    assert gain(120 + height * scene, image, deblur.restore(image, "gaussian:std=1.5").image) > 4
