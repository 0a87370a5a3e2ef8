"""Noise that is not white: it is measured, kept out of the result, and not confused with a fine pattern."""

import numpy as np
import pytest
from scipy import fft, ndimage

import deblur
from deblur.estimate.noise.flat_patches import measure_coloured_noise
from deblur.estimate.patch_spectra import periodograms, sample_patches
from deblur.model.power_spectra import power_on_grid

GAUSSIAN = deblur.make_kernel("gaussian:std=1.5")


def noise_with(power, seed=1):
    return fft.irfft2(fft.rfft2(np.random.default_rng(seed).standard_normal((256, 256))) * np.sqrt(power))


def spectrum_of(kind):
    along_y, along_x = np.ix_(fft.fftfreq(256), fft.rfftfreq(256))
    radius = np.hypot(along_y, along_x)
    return {
        "grain": 0.07**2 * np.exp(-((2 * np.pi * radius) ** 2)),
        "back-projection": 0.02 * radius * np.cos(np.pi * np.minimum(radius, 0.5)) ** 4,
        "rows": 0.02**2 * 256 * (along_x == 0) + 0 * along_y,
        "columns": 0.02**2 * 256 * (along_y == 0) + 0 * along_x,
    }[kind]


def test_a_table_is_interpolated_onto_grids_of_any_size():
    def power(rows, columns, pixel_size=1):
        along_y, along_x = np.ix_(fft.fftfreq(rows, pixel_size), fft.rfftfreq(columns, pixel_size))
        return 3 + np.cos(2 * np.pi * (along_y + along_x)) + np.cos(2 * np.pi * along_x)

    for grid in ((45, 50), (64, 33)):
        np.testing.assert_allclose(power_on_grid(power(32, 32), grid), power(*grid), atol=0.02)
        np.testing.assert_allclose(power_on_grid(power(32, 32), grid, 2), power(*grid, 2) / 4, atol=0.02)


def test_the_patches_of_white_noise_have_its_variance():
    powers = periodograms(sample_patches([noise_with(0.1**2)])).mean(axis=0)
    np.testing.assert_allclose(powers[3:-3, 3:-3], 0.1**2, rtol=0.4)
    assert powers[3:-3, 3:-3].mean() == pytest.approx(0.1**2, rel=0.05)


@pytest.mark.parametrize("kind", ["grain", "back-projection"])
def test_the_spectrum_is_measured(photo, observe, kind):
    table = measure_coloured_noise([observe(photo, GAUSSIAN, 0.003) + noise_with(spectrum_of(kind))])
    assert table[4:8, :3].mean() == pytest.approx(spectrum_of(kind)[::8, ::8][4:8, :3].mean(), rel=0.4)


@pytest.mark.parametrize("kind", ["grain", "back-projection", "rows", "columns"])
def test_it_is_not_amplified_and_the_settings_repeat_the_result(photo, observe, gain, kind):
    image = observe(photo, GAUSSIAN, 0.003) + noise_with(spectrum_of(kind))
    result = deblur.restore(image, GAUSSIAN)
    sky = np.s_[5:40, 5:60]
    assert (result.image - photo)[sky].std() < 0.7 * (image - photo)[sky].std()
    assert gain(photo, image, result.image) > 0.5
    assert gain(photo, deblur.restore(image, GAUSSIAN, coloured_noise=False).image, result.image) > 0.1
    np.testing.assert_array_equal(deblur.restore(image, **result.settings).image, result.image)


@pytest.mark.parametrize("stated", [{"noise": 0.02}, {"sigma": 1e-3, "iterations": 5}])
def test_a_stated_noise_or_objective_is_white(photo, observe, stated):
    image = observe(photo, GAUSSIAN, 0.003) + noise_with(spectrum_of("grain"))
    plain, white = (deblur.restore(image, GAUSSIAN, **stated, coloured_noise=each).image for each in (None, False))
    np.testing.assert_array_equal(plain, white)


@pytest.mark.parametrize("spec", ["gaussian:std=1.5", "motion:length=11,angle=20"])
def test_a_photograph_a_barcode_and_a_grid_are_not_erased_as_noise(photo, observe, gain, spec):
    y, x = np.indices(photo.shape)
    barcode = np.random.default_rng(2).integers(2, size=86)[x // 3]
    for scene in (photo, 0.1 + 0.8 * barcode, 0.9 - 0.8 * ((y % 10 < 2) | (x % 10 < 2))):
        image = observe(scene, deblur.make_kernel(spec), 0.004)
        white, automatic = (
            deblur.restore(image, spec, q=1, linear_light=False, coloured_noise=each).image for each in (False, None)
        )
        assert gain(scene, white, automatic) > -0.1


@pytest.mark.parametrize("kind", ["rows", "columns"])
def test_scan_lines_are_taken_out_for_the_estimate(photo, observe, kind):
    from deblur.restoration.prepare.channel import channels_of
    from deblur.restoration.prepare.scan_lines import without_scan_lines
    from deblur.settings import Settings

    clean, lines = observe(photo, GAUSSIAN, 0.003), noise_with(spectrum_of(kind))
    plain, striped = (channels_of(each, Settings(), each.dtype)[0].middle_frame for each in (clean, clean + lines))
    assert without_scan_lines(plain) is plain
    assert (without_scan_lines(striped).pixels[0] - clean).std() < 0.5 * lines.std()


def test_stars_are_found_in_an_enlarged_frame():
    rng = np.random.default_rng(0)
    sky = np.zeros((96, 96))
    sky[tuple(rng.integers(6, 90, (2, 20)))] = rng.uniform(3000, 30000, 20)
    image = ndimage.zoom(ndimage.gaussian_filter(sky, 1.0) + rng.normal(500, 10, sky.shape), 3, order=3)
    assert deblur.restore(image, "gaussian:std=3", iterations=5).settings["light_on_background"]
