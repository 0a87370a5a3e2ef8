"""Small scenes, blurred without the package's own operators."""

import warnings
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from scipy import ndimage

import deblur

SAMPLES = Path(__file__).parents[2] / "sample_images"


@pytest.fixture(autouse=True)
def numpy_warnings_are_errors():
    """Fail on NumPy's runtime warnings, which would otherwise reach a user's stderr."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture(scope="session")
def photo():
    return iio.imread(SAMPLES / "grey256" / "camera.png") / 255


@pytest.fixture(scope="session")
def grey(photo):
    return photo[30:110, 70:165]


@pytest.fixture(scope="session")
def colour():
    return iio.imread(SAMPLES / "astronaut.png")[70:151, 180:260] / 255


@pytest.fixture(scope="session")
def graphic():
    rng, page = np.random.default_rng(0), np.full((80, 80), 0.9)
    for top, left, height, width in rng.integers([4, 4, 3, 3], [64, 64, 12, 12], (25, 4)):
        page[top : top + height, left : left + width] = 0.1
    return page


@pytest.fixture(scope="session")
def kernel():
    """An asymmetric kernel, so that a flip or a shift shows."""
    table = deblur.make_kernel("gaussian:std=1.5,size=9") * np.linspace(0.5, 1.5, 9) * np.linspace(1.2, 0.8, 9)[:, None]
    return table / table.sum()


@pytest.fixture(scope="session")
def observe(kernel):
    """A function that blurs a scene with SciPy and adds seeded Gaussian noise."""

    def observe(scene, kernel=kernel, noise=0.01, mode="reflect"):
        weights = kernel.reshape(kernel.shape + (1,) * (scene.ndim - kernel.ndim))
        blurred = ndimage.convolve(scene, weights, mode=mode)
        return blurred + noise * np.random.default_rng(0).standard_normal(scene.shape)

    return observe


@pytest.fixture(scope="session")
def blurred(observe, grey):
    return observe(grey)


@pytest.fixture(scope="session")
def restored(blurred, kernel):
    return deblur.restore(blurred, kernel).image


@pytest.fixture(scope="session")
def gain():
    """A function that gives how many decibels nearer to the truth `after` is than `before`, where both are finite."""

    def gain(truth, before, after):
        valid = np.isfinite(before) & np.isfinite(after)
        return 10 * np.log10(np.sum((before - truth)[valid] ** 2) / np.sum((after - truth)[valid] ** 2))

    return gain
