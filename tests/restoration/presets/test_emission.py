import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

import deblur

ROOT = Path(__file__).parents[3]
sys.path.insert(0, str(ROOT))  # The benchmarks are not installed with the package.

from benchmarks import light  # noqa: E402

SEEING = "moffat:fwhm=3.3,beta=3"


@pytest.fixture(scope="module")
def sky():
    return light.star_field(deblur.make_kernel(SEEING), (5e3, 2e4, 1e5), 160, slope=0.5)


@pytest.fixture(scope="module")
def filaments():
    return light.stack("confocal", "filaments", (14, 40, 40))


def is_emission(image, kernel="gaussian:std=1.5", **settings):
    return bool(deblur.restore(image, kernel, iterations=1, **settings).settings.get("light_on_background"))


def test_stars_on_a_slope_give_their_psf_keep_their_flux_and_get_no_rings(sky):
    counts, stars = sky
    result = deblur.restore(counts)
    for photons in (5e3, 1e5):
        flux_before, _, _ = light.photometry(counts, stars, photons)
        flux_after, core, ring = light.photometry(result.image, stars, photons)
        assert flux_after == pytest.approx(flux_before, abs=0.04) and core > 0.6 and ring > -1
    assert_array_equal(deblur.restore(counts, **result.settings).image, result.image)


@pytest.mark.parametrize("fwhm", [2.0, 5.0])
def test_moffat_auto_finds_the_width_despite_saturated_stars_and_hot_pixels(fwhm):
    counts, _ = light.star_field(deblur.make_kernel(f"moffat:fwhm={fwhm},beta=3"), (2e4, 1e5, 2e7), 160)
    counts[5::31, 3::17] += 9000
    spec = deblur.estimate_kernel(counts, "moffat:auto")
    # Spreading each star over four pixels adds a variance of 1/6.
    assert float(spec.split("=")[1].split(",")[0]) == pytest.approx(np.hypot(fwhm, 0.96), rel=0.08)


def test_trailed_stars_give_a_trailed_psf():
    trailed = ndimage.convolve(deblur.make_kernel(SEEING), deblur.make_kernel("motion:length=5,angle=30"))
    estimate = deblur.estimate_kernel(light.star_field(trailed, (2e4, 1e5, 3e5), 160)[0])
    estimate, trailed = (each[len(each) // 2 - 8 :, len(each) // 2 - 8 :][:17, :17] for each in (estimate, trailed))
    assert np.linalg.norm(estimate - trailed) < 0.1 * np.linalg.norm(trailed)


def test_moffat_auto_fails_without_a_star():
    with pytest.raises(deblur.DeblurError, match="no unsaturated star"):
        deblur.restore(np.random.default_rng(0).normal(size=(64, 64)), "moffat:auto")


def test_a_saturated_star_is_brighter_than_it_was_recorded():
    counts, stars = light.star_field(deblur.make_kernel(SEEING), (6e6, 2e4), 96)
    flux_before, flux_after = (
        light.photometry(each, stars, 6e6)[0] for each in (counts, deblur.restore(counts, SEEING).image)
    )
    assert flux_before < 0.7 and flux_after == pytest.approx(1, abs=0.15)


def test_tiles_leave_no_seam_in_the_sky(sky):
    whole, tiled = (deblur.restore(sky[0], SEEING, tile=tile).image for tile in (0, 80))
    assert 0 < np.abs(whole - tiled)[whole < 800].mean() < 0.05 * np.sqrt(light.SKY)


def test_colours_keep_their_own_skies(sky):
    counts = sky[0][:96, :96, None] + np.float32([0, 300, 900])
    result = deblur.restore(counts, SEEING)
    assert result.settings["light_on_background"]
    assert np.median(result.image, axis=(0, 1)) == pytest.approx(np.median(counts, axis=(0, 1)), abs=10)


@pytest.mark.parametrize("settings", [{}, {"noise_model": "poisson", "offset": 100}], ids=["default", "poisson"])
def test_a_stack_beats_richardson_lucy_and_keeps_its_flux_and_background(filaments, settings):
    counts, truth, psf = filaments
    result = deblur.restore(counts, psf, z_step=2.5, **settings)
    assert light.error(result.image, truth) < light.best_richardson_lucy(counts, truth, psf)
    assert (result.image - truth.min()).sum() == pytest.approx((truth - truth.min()).sum(), rel=0.06)
    assert result.image.min() > truth.min() - 3
    assert result.settings["gain"] == pytest.approx(light.GAIN, rel=0.2)


def test_the_history_of_a_stack_can_be_measured(filaments):
    counts, truth, psf = filaments
    first, *_, last = deblur.restore(counts, psf, history=True, reference=truth.astype("f4"), iterations=12).history
    assert last.snr_db > first.snr_db and last.objective < first.objective


def test_the_preset_can_be_forced_and_turned_off_and_a_sigma_turns_it_off(sky, blurred, filaments):
    assert is_emission(sky[0]) and is_emission(blurred, light_on_background=True)
    assert not is_emission(sky[0], light_on_background=False) and not is_emission(sky[0], sigma=1e-3)
    assert not is_emission(500 - filaments[0], filaments[2])  # The inverted stack looks like transmitted light.


def images_without_stars():
    random = np.random.default_rng(0)
    for path in sorted((ROOT / "sample_images" / "grey256").iterdir()):
        yield iio.imread(path) / 255
    page = Image.new("L", (256, 160))
    for row in range(6):
        ImageDraw.Draw(page).text((5, 24 * row), "i. Mist, in 3.1: bring it; ok...", 255, ImageFont.load_default(17))
    yield np.array(page) / 255
    night = (iio.imread(ROOT / "sample_images" / "grey256" / "camera.png") / 255) ** 2.2 / 10
    night[tuple(random.integers(5, 250, (2, 25)))] += random.uniform(1, 30, 25)
    yield night


def test_photographs_text_and_lamps_are_not_taken_for_stars():
    random = np.random.default_rng(1)
    for image in images_without_stars():
        assert not is_emission(ndimage.gaussian_filter(image, 1.5) + random.normal(0, 0.002, image.shape))


def test_round_cells_are_not_taken_for_the_psf():
    from deblur.estimate.content.star_fields import search_for_stars
    from deblur.estimate.psf.stars import fit_star_psf
    from deblur.restoration.prepare.channel import channels_of
    from deblur.settings import Settings

    random, (y, x), cells = np.random.default_rng(0), np.indices((160, 160)), np.zeros((160, 160))
    for row, column in np.ndindex(5, 5):
        cells += random.uniform(200, 900) * (np.hypot(y - 16 - 32 * row, x - 16 - 32 * column) < random.uniform(3.5, 4))
    counts = random.poisson(ndimage.gaussian_filter(cells, 1) + 50).astype(float)
    stars = search_for_stars(channels_of(counts, Settings(), counts.dtype)[0].middle_frame).stars
    assert len(stars) > 10 and not fit_star_psf(stars).is_point_source


def test_glints_in_a_noisy_photograph_are_not_taken_for_stars():
    cup = iio.imread(ROOT / "sample_images" / "coffee.png")[88:312, 188:412].mean(axis=-1) / 255
    counts = np.random.default_rng(0).poisson(55 * ndimage.gaussian_filter(cup, 1.5)).astype(np.float32)
    assert not is_emission(counts) and not is_emission(counts, noise_model="poisson")
