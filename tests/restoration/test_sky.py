"""Planets, stretched star fields, and colours that differ in focus."""

import numpy as np
import pytest
from scipy import ndimage, signal

import deblur
from deblur.estimate.psf.limb import fit_limb


def blurred_by(scene, spec, noise):
    kernel = deblur.make_kernel(spec)
    padded = np.pad(scene, [(side // 2,) * 2 for side in kernel.shape], "reflect")
    return signal.fftconvolve(padded, kernel, "valid") + np.random.default_rng(1).normal(0, noise, scene.shape)


def planet(darkening=0.4, phase=0.0):
    y, x = np.indices((181, 200)) - np.array([88.3, 103.6])[:, None, None]
    radius = np.hypot(y / 0.95, x)
    height = np.sqrt((1 - (radius / 62.5) ** 2).clip(0))
    clouds = 1 + 0.4 * ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(y.shape), 2)
    belts = 1 - 0.3 * (abs(abs(y) - 16) < 5)
    lit = (4 * (x / 62 * np.sin(phase) + height * np.cos(phase))).clip(0, 1) if phase else 1
    return 300 + 20000 * (62 - radius).clip(0, 1) * height ** (2 * darkening) * clouds * belts * lit


@pytest.mark.parametrize(("darkening", "phase", "fwhm"), [(0.4, 0, 6), (0, 0, 3.5), (0, 1.0, 5)])
def test_the_limb_gives_the_width(darkening, phase, fwhm):
    limb = fit_limb(blurred_by(planet(darkening, phase), f"moffat:fwhm={fwhm},beta=2.5", 20))
    assert limb.fwhm == pytest.approx(fwhm, rel=0.2)


@pytest.mark.parametrize(
    "spec",
    [
        "gaussian:std=0.3",
        "motion:length=15,angle=20",
        "motion:length=6,angle=20",
        "disk:radius=4",
        "disk:radius=7",
        "gaussian:std=25",
    ],
)
def test_a_limb_that_is_sharp_moved_defocused_or_soft_by_nature_gives_none(spec):
    assert fit_limb(blurred_by(planet(0), spec, 20)) is None


@pytest.mark.parametrize("kernel", ["auto", "gaussian:auto", "moffat:auto"])
def test_a_banded_planet_is_restored_without_a_rim(gain, kernel):
    scene = planet()
    image = blurred_by(scene, "moffat:fwhm=6,beta=2.5", 20)
    result = deblur.restore(image, kernel)
    assert result.settings["kernel"].startswith("gaussian" if kernel == "gaussian:auto" else "moffat")
    assert gain(scene, image, result.image) > 1.5
    sky = ~ndimage.binary_dilation(scene > 300)
    assert result.image[sky].min() > 300 - 0.02 * 20000


def stars_and_nebula(seed=0):
    rng, stars = np.random.default_rng(seed), np.zeros((250, 250))
    places = np.mgrid[15:240:20, 15:240:20].reshape(2, -1) + rng.integers(-4, 5, (2, 144))
    stars[tuple(places)] = 10 ** rng.uniform(3.2, 5.5, 144)
    cloud = ndimage.gaussian_filter(rng.standard_normal(stars.shape), 25)
    return stars, 200 + 150 * (cloud / cloud.std() + 0.5).clip(0)


@pytest.mark.parametrize("kernel", ["auto", "moffat:auto", "moffat:fwhm=3.3,beta=3"])
def test_stretched_stars_shrink_and_get_no_dark_rings(kernel):
    def stretched(values):
        return 255 * values / (values + 800)

    stars, nebula = stars_and_nebula()
    image = stretched(blurred_by(stars + nebula, "moffat:fwhm=3.3,beta=3", 5)).round().astype(np.uint8)
    result = deblur.restore(np.dstack([image] * 3), kernel)
    restored = result.image[..., 1]
    assert result.settings["stretched"]
    assert (stretched(nebula) - restored).max() < 12
    assert np.sum(restored - stretched(nebula) > 20) < 0.8 * np.sum(image - stretched(nebula) > 20)
    np.testing.assert_array_equal(deblur.restore(np.dstack([image] * 3), **result.settings).image, result.image)


def test_each_colour_of_a_star_field_gets_its_own_psf():
    stars, _ = stars_and_nebula()
    widths = 3.5, 2.8, 4.5
    image = np.dstack([blurred_by(stars + 200, f"moffat:fwhm={each},beta=3", 5) for each in widths])
    result = deblur.restore(image, iterations=5)
    assert "stretched" not in result.settings
    for channel, width in zip(result.settings["channels"], widths, strict=True):
        assert deblur.make_kernel(channel["kernel"]).max() == pytest.approx(
            deblur.make_kernel(f"moffat:fwhm={width},beta=3").max(), rel=0.1
        )
    np.testing.assert_array_equal(deblur.restore(image, **result.settings).image, result.image)


def test_colours_that_are_blurred_alike_stay_together():
    stars, _ = stars_and_nebula()
    image = np.dstack([blurred_by(each * stars + 200, "moffat:fwhm=3.5,beta=3", 5) for each in (1, 0.8, 0.5)])
    assert deblur.restore(image, iterations=5).settings["axes"] == "YXS"
