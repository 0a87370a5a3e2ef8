"""Restoring the files of a simulated camera, mostly with no kernel and no options."""

from functools import cache

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage

import deblur
from benchmarks import camera
from benchmarks.scenes import sample

COFFEE, ASTRONAUT = sample("coffee")[30:350, 90:490], sample("astronaut")[:320, 50:450]
SHAKE = camera.shake_path(3, 15)


def error(image, scene, where=np.s_[16:-16, 16:-16], shifts=range(-2, 3)):
    """The mean squared error in decibels, at the best shift by whole pixels."""
    image, truth = image.mean(axis=2), camera.developed(scene).mean(axis=2)
    moved = (np.roll(image, (y, x), (0, 1)) for y in shifts for x in shifts)
    return 10 * np.log10(min(np.mean((each - truth)[where] ** 2) for each in moved))


@cache
def by_night():
    scene = camera.night(COFFEE, seed=1)
    shot = camera.shot(camera.shaken(scene, SHAKE), 1500)
    return scene, shot, deblur.restore(shot)


@cache
def with_a_moving_subject():
    lawn = np.tile(sample("camera")[400:, 300:500], (3, 2))[:320]
    layers = camera.daylight(lawn), camera.daylight(sample("astronaut")[190:510, :400])
    shot = camera.shot(camera.with_subject(*layers, SHAKE))
    return camera.with_subject(*layers), shot, deblur.restore(shot)


def test_shake_by_day_is_removed_in_linear_light():
    scene = camera.daylight(ASTRONAUT)
    shot = camera.shot(camera.shaken(scene, SHAKE))
    result = deblur.restore(shot)
    assert (result.field, result.settings["noise_model"]) == (None, "camera")
    assert result.restored_share > 0.9  # Flat parts, which have nothing to gain, may keep their pixels.
    assert error(result.image, scene) < error(shot, scene) - 4


def test_point_lights_give_the_kernel_and_lose_their_trails():
    scene, shot, result = by_night()
    assert error(result.image, scene) < error(shot, scene) - 4
    assert np.mean(result.image.max(axis=2) > 200) < np.mean(shot.max(axis=2) > 200) / 2


@pytest.mark.parametrize("case", [by_night, with_a_moving_subject])
def test_the_settings_of_a_result_give_its_pixels_again(case):
    _, shot, result = case()
    np.testing.assert_array_equal(deblur.restore(shot, **result.settings, workers=1).image, result.image)


@pytest.mark.parametrize("is_linear", [False, True])
def test_blur_of_linear_intensity_is_detected(is_linear):
    kernel = camera.path_kernel(SHAKE)
    if is_linear:
        shot = camera.shot(camera.convolved(camera.daylight(ASTRONAUT), kernel))
    else:
        shot = deblur.blur(ASTRONAUT, kernel, noise=0.005, seed=0, boundary="open")
    assert deblur.restore(shot, kernel, iterations=1).settings["linear_light"] is is_linear
    assert (
        deblur.restore(shot, kernel, iterations=1, linear_light=not is_linear).settings["linear_light"] is not is_linear
    )


def test_clipped_point_lights_get_no_dark_rings():
    scene = camera.daylight(COFFEE) / 2
    scene[40:45, 60:65] = scene[250:255, 340:345] = 30
    shot = camera.shot(ndimage.gaussian_filter(scene, (1.5, 1.5, 0)), 20_000)
    near, truth = ndimage.maximum_filter(scene[..., 0] == 30, 21), camera.developed(scene).mean(axis=2)

    def too_dark(**settings):
        return np.sum((truth - deblur.restore(shot, "gaussian:std=1.5", **settings).image.mean(axis=2) > 30)[near])

    assert too_dark() < 10 < too_dark(linear_light=False)


def test_camera_noise_is_refused_outside_linear_light():
    with pytest.raises(deblur.SettingsError, match="camera works in linear light"):
        deblur.restore(COFFEE, "disk:radius=2", noise_model="camera", linear_light=False)


def test_a_moving_subject_is_restored_and_its_background_kept():
    scene, shot, result = with_a_moving_subject()
    subject, background = np.s_[100:250, 170:310], np.s_[:, :100]
    assert result.outcome == "partial"
    assert 0.15 < result.restored_share < 0.6  # The subject covers 0.3 of the frame.
    assert error(result.image, scene, subject) < error(shot, scene, subject) - 3
    assert np.abs(result.image.astype(int) - shot)[background].mean() < 1
    height, width = result.restored_map.shape
    assert result.restored_map[height // 2, width * 3 // 5] > 0.9 > 0.1 > result.restored_map[:, : width // 5].mean()


def test_a_moving_subjects_kernel_does_not_shift_it_against_its_background():
    kernel = with_a_moving_subject()[2].kernel
    assert ndimage.center_of_mass(kernel) == pytest.approx(np.array(kernel.shape) // 2, abs=0.03)


def test_sharp_results_do_not_share_a_kernel():
    first, second = (deblur.restore(ASTRONAUT[:128, 100:260]) for _ in range(2))
    assert first.outcome == "sharp"
    assert not np.shares_memory(first.kernel, second.kernel)


def test_a_given_kernel_is_applied_everywhere_unless_it_is_to_be_checked():
    _, shot, _ = with_a_moving_subject()
    assert deblur.restore(shot, camera.path_kernel(SHAKE), iterations=2).restored_share == 1
    assert deblur.restore(shot, camera.path_kernel(SHAKE), iterations=2, local_check=True).restored_share < 0.7


def test_a_stated_objective_gets_no_kernel_that_fits_only_a_part():
    _, shot, _ = with_a_moving_subject()
    assert deblur.restore(shot, sigma=1e-3, iterations=2).kernel.size == 1


def test_slightly_blurred_highlights_do_not_turn_on_linear_light():
    scene = sample("coffee")[:200, :300] // 3
    scene[40:48, 60:68] = scene[150:158, 200:208] = scene[90:98, 120:128] = 255
    result = deblur.restore(deblur.blur(scene, "gaussian:std=1"), "gaussian:std=1", iterations=1)
    assert not result.settings["linear_light"]


def test_camera_roll_gets_a_kernel_field():
    scene = camera.daylight(sample("astronaut"))
    shot = camera.shot(camera.shaken(scene, camera.shake_path(20, 9, roll=2, moments=30)))
    result = deblur.restore(shot)
    assert result.field is not None
    assert error(result.image, scene) < error(shot, scene) - 2


def test_soft_corners_get_a_kernel_field():
    scene = camera.daylight(sample("coffee"))
    shot = camera.shot(camera.soft_corners(scene, 5))
    result = deblur.restore(shot)
    assert result.field.at(0, 0).max() < result.kernel.max() / 5
    assert error(result.image, scene) < error(shot, scene) - 0.5


@pytest.mark.parametrize("radius", [0.0, 5.0])
def test_an_image_that_is_sharp_where_it_is_in_focus_is_left_alone(radius):
    radii = np.zeros(ASTRONAUT.shape[:2])
    radii[:, 240:] = radius
    shot = camera.shot(camera.defocused(camera.daylight(ASTRONAUT), radii))
    result = deblur.restore(shot)
    assert (result.outcome, result.restored_share) == ("sharp", 0)
    np.testing.assert_array_equal(result.image, shot)


def test_a_blur_that_no_kernel_fits_is_not_called_sharp():
    shot = deblur.blur(COFFEE, "motion:length=17,angle=20", noise=0.005, seed=0, boundary="open")
    result = deblur.restore(shot, "disk:auto")
    assert result.outcome == "unsolved"
    assert "try kernel auto" in result.warnings[0]


def test_lit_windows_in_a_sharp_night_are_not_taken_for_trails():
    scene = 0.1 * camera.daylight(COFFEE)
    for y, x in np.argwhere(np.random.default_rng(0).random((9, 11)) < 0.4):
        scene[20 + 32 * y : 23 + 32 * y, 20 + 34 * x : 34 + 34 * x] = 0.9
    shot = camera.shot(scene)
    np.testing.assert_array_equal(deblur.restore(shot).image, shot)


def test_the_predicted_gain_is_near_the_true_one():
    scene, shot, result = by_night()
    assert result.predicted_gain_db == pytest.approx(error(shot, scene) - error(result.image, scene), abs=3)


def test_a_defocus_of_stored_values_is_not_taken_for_a_gaussian_in_linear_light():
    blurred = deblur.blur(COFFEE, "disk:radius=4", noise=0.006, seed=0, boundary="open")
    result = deblur.restore(blurred)
    assert not result.settings["linear_light"]
    assert np.std(result.image - COFFEE.astype(float)) < 0.75 * np.std(blurred - COFFEE.astype(float))


def test_a_page_that_softens_towards_its_spine_keeps_its_letters():
    page, rng = Image.new("L", (520, 200), 230), np.random.default_rng(0)
    for top in range(4, 200, 22):
        line = "".join(rng.choice(list("abdeghiklmnorstu    "), 80))
        ImageDraw.Draw(page).text((4, top), line, 25, font_size=16)
    sharp = np.asarray(page, float)
    columns = [ndimage.gaussian_filter(sharp, 0.3 + x / 260)[:, x : x + 10] for x in range(0, 520, 10)]
    scan = np.rint(np.hstack(columns) + rng.normal(0, 1.5, sharp.shape)).astype(np.uint8)
    result = deblur.restore(scan)
    assert result.field is not None
    for third in np.split(np.arange(519), 3):
        assert np.std((result.image - sharp)[:, third]) < 1.02 * np.std((scan - sharp)[:, third])
