"""The noise level, measured from the blurred image alone."""

from dataclasses import dataclass
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from scipy import ndimage

import deblur
from deblur.estimate.statistics import ImageStatistics
from deblur.model.blurs import UniformBlur

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
PHOTO = iio.imread(Path(__file__).parents[2] / "sample_images" / "grey256" / "camera.png") / 255
DISK = deblur.make_kernel("disk:radius=4")


@dataclass
class PlaneReader:
    pixels: np.ndarray
    ceiling: float = np.inf

    @property
    def shape(self):
        return self.pixels.shape

    def read(self, window):
        return self.pixels[window][None].astype(np.float32)


def blurred_with_noise(noise, kernel=DISK, scene=PHOTO):
    return ndimage.convolve(scene, kernel) + np.random.default_rng(0).normal(0, noise, scene.shape)


@pytest.mark.parametrize("spec", ["motion:length=11,angle=30", "disk:radius=35"])
def test_statistics_that_share_their_windows_equal_those_measured_alone(spec):
    readers, blur = (
        [PlaneReader(blurred_with_noise(0.01, scene=np.tile(PHOTO, (2, 2))))],
        UniformBlur(deblur.make_kernel(spec)),
    )
    first = ImageStatistics(readers, UniformBlur(DISK))
    assert first.noise > 0
    shared, alone = first.with_blur(blur), ImageStatistics(readers, blur)
    assert (shared.noise, shared.gradient, shared.contrast) == (alone.noise, alone.gradient, alone.contrast)
    # A kernel as wide as this disk needs larger windows.
    assert (shared.windows is first.windows) == spec.startswith("motion")


@pytest.mark.parametrize("noise", [0.002, 0.01, 0.05])
@pytest.mark.parametrize("spec", ["gaussian:std=2", "disk:radius=4", "motion:length=11,angle=30"])
def test_white_noise_is_measured_under_each_blur(spec, noise):
    kernel = deblur.make_kernel(spec)
    assert ImageStatistics(
        [PlaneReader(blurred_with_noise(noise, kernel))], UniformBlur(kernel)
    ).noise == pytest.approx(noise, rel=0.2)


def test_jpeg_error_is_measured_though_high_frequencies_are_removed():
    clean = blurred_with_noise(0)
    stored = np.uint8(np.rint(blurred_with_noise(0.005).clip(0, 1) * 255))
    image = iio.imread(iio.imwrite("<bytes>", stored, extension=".jpg", quality=75)) / 255
    error = np.std(image - clean)
    assert 0.8 * error < ImageStatistics([PlaneReader(image)], UniformBlur(DISK)).noise < 4 * error


def test_clipped_highlights_are_not_taken_for_noise():
    scene = 0.5 * PHOTO
    scene[np.ix_(np.arange(256) % 64 // 5 == 6, np.arange(256) % 64 // 5 == 6)] = 10
    image = blurred_with_noise(0.005, scene=scene).clip(max=1)
    assert ImageStatistics([PlaneReader(image, ceiling=1)], UniformBlur(DISK)).noise == pytest.approx(0.005, rel=0.25)


def test_an_island_of_valid_pixels_between_the_windows_is_found():
    image = np.full((200, 20000), np.nan, np.float32)
    image[:, :200] = blurred_with_noise(0.01)[:200, :200]
    image[:, 200:260] = blurred_with_noise(0.01)[:200, 200:140:-1]
    assert ImageStatistics([PlaneReader(image)], UniformBlur(DISK)).noise == pytest.approx(0.01, rel=0.2)
