"""Pictures that the usual treatment of a photograph does not suit: fringes, interlacing, barcodes and edited JPEGs."""

from dataclasses import replace

import imageio.v3 as iio
import numpy as np
import pytest
from scipy import ndimage

import deblur
from benchmarks.scenes import sample
from deblur.restoration.presets import Graphic
from deblur.restoration.selection import unknown_blur


def as_8_bit(values):
    return (255 * values).round().clip(0, 255).astype(np.uint8)


def test_colour_fringes_are_undone_by_a_kernel_for_each_colour(observe, gain):
    scene = sample("coffee")[60:260, 150:380] / 255
    disks = (deblur.make_kernel(f"disk:radius={radius}") for radius in (3.5, 2, 5))
    image = as_8_bit(np.dstack([observe(scene[..., index], disk, 0.005) for index, disk in enumerate(disks)]))
    result = deblur.restore(image)
    assert result.settings["axes"] == "YXC"
    assert gain(255 * scene, image, result.image) > 2.5


@pytest.mark.parametrize("shift", [4, 9])
def test_an_interlaced_frame_is_named_and_left_alone(photo, observe, shift):
    image = as_8_bit(observe(photo, np.ones((1, 5)) / 5, 0.005))
    image[1::2] = np.roll(image[1::2], shift, axis=1)
    result = deblur.restore(image)
    assert result.outcome == "unsolved"
    assert "interlaced" in result.warnings[0]
    np.testing.assert_array_equal(result.image, image)


def test_a_colour_mosaic_and_scan_lines_are_not_interlacing(photo):
    from deblur.estimate.content.interlacing import is_interlaced
    from deblur.restoration.prepare.channel import channels_of
    from deblur.settings import Settings

    y, x = np.indices(photo.shape)
    rows = np.random.default_rng(0).normal(0, 0.03, (len(photo), 1))
    for image in (photo, photo * np.array([[0.5, 1], [1, 0.3]])[y % 2, x % 2], photo + rows + 0.02 * (y % 2)):
        assert not is_interlaced(channels_of(image, Settings(), image.dtype)[0].middle_frame)


def soft_barcode():
    rng, scene = np.random.default_rng(0), np.full((180, 320), 0.88)
    scene[30:-30, 25:-25] = np.repeat(np.resize([0.12, 0.88], 60), 3 * rng.integers(1, 5, 60))[:270]
    return 255 * scene, as_8_bit(ndimage.gaussian_filter(scene, 1.8) + rng.normal(0, 0.008, scene.shape))


def test_a_soft_barcode_gains(gain):
    scene, image = soft_barcode()
    assert gain(scene, image, deblur.restore(image).image) > 4


def test_a_graphic_gets_the_measured_noise_and_a_photograph_that_looked_like_one_gets_that_of_the_trials(monkeypatch):
    _, image = soft_barcode()
    monkeypatch.setattr(unknown_blur, "with_best_noise", lambda scorer, trial: replace(trial, noise=0.013))
    as_graphic = deblur.restore(image).settings
    monkeypatch.setattr(Graphic, "applies", lambda self: False)
    as_photograph = deblur.restore(image).settings
    assert as_graphic["q"] < as_photograph["q"]
    assert as_graphic["noise"] == pytest.approx(0.008, rel=0.15)
    assert as_photograph["noise"] >= 0.013


@pytest.mark.parametrize("gamma", [1, 2.2])
def test_a_soft_jpeg_with_its_kernel_gains_whether_light_or_stored_values_were_blurred(observe, gain, gamma):
    scene = sample("coffee")[60:260, 150:380] / 255
    blurred = observe(scene**gamma, deblur.make_kernel("gaussian:std=2"), 0) ** (1 / gamma)
    image = iio.imread(iio.imwrite("<bytes>", as_8_bit(blurred), extension=".jpg", quality=92))
    result = deblur.restore(image, "gaussian:std=2")
    assert gain(255 * scene, image, result.image) > 0.3
    np.testing.assert_array_equal(deblur.restore(image, **result.settings).image, result.image)
