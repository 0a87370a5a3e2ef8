"""Wide blurs, which are solved on a small copy."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from PIL import Image

import deblur
from benchmarks import camera
from benchmarks.scenes import sample
from deblur.estimate.blind.support import rms_radius
from deblur.restoration.prepare.channel import channels_of
from deblur.restoration.prepare.downscaling import downscaled_frame
from deblur.settings import Settings

SHARP = sample("astronaut")[:301, 40:442]
KERNEL = "motion:length=36,angle=25"
BLURRED = deblur.blur(SHARP, KERNEL, noise=0.004, seed=0, boundary="open")


def gain(image, blurred=BLURRED, sharp=SHARP):
    before, after = (np.mean((each - sharp.astype(float))[20:-20, 20:-20] ** 2) for each in (blurred, image))
    return 10 * np.log10(before / after)


@cache
def large_scene():
    return camera.daylight(np.asarray(Image.fromarray(sample("coffee")).resize((1650, 1100), Image.LANCZOS)))


@cache
def out_of_focus():
    """A missed focus that is wider on the right."""
    left, right = (camera.convolved(large_scene(), deblur.make_kernel(f"disk:radius={radius}")) for radius in (14, 19))
    shot = camera.shot(left + (right - left) * np.linspace(-2, 3, 1650, dtype=np.float32).clip(0, 1)[:, None])
    return shot, deblur.restore(shot)


@pytest.mark.parametrize("factor", [2, 3, 4])
def test_a_small_pixel_has_the_value_at_the_centre_of_what_it_covers(factor):
    y, x = np.indices((601, 94))
    ramp = (0.001 * y + 0.003 * x).astype(np.float32)
    small = downscaled_frame(channels_of(ramp, Settings(), ramp.dtype)[0].middle_frame, factor).pixels[0]
    y, x = (np.indices((-(-601 // factor), -(-94 // factor))) + 0.5) * factor - 0.5
    np.testing.assert_allclose(small[3:-4, 3:-4], (0.001 * y + 0.003 * x)[3:-4, 3:-4], atol=1e-5)


def test_threads_change_no_pixel_of_a_copy_or_of_its_enlarged_change():
    image = np.random.default_rng(0).integers(40, 200, (801, 94, 3), np.uint8)
    one, three = (deblur.restore(image, KERNEL, downscale=2, iterations=2, workers=each).image for each in (1, 3))
    np.testing.assert_array_equal(one, three)
    assert (one != image).any(axis=(1, 2)).all()


def test_a_copy_is_made_once_for_each_frame_and_factor():
    frame = channels_of(BLURRED, Settings(), BLURRED.dtype)[0].middle_frame
    half = downscaled_frame(frame, 2)
    assert downscaled_frame(frame, 2) is half
    assert downscaled_frame(frame, 3).shape != half.shape
    assert not downscaled_frame(replace(frame, pixels=0 * frame.pixels), 2).pixels.any()
    frame.forget()
    assert downscaled_frame(frame, 2) is not half


@pytest.mark.parametrize("factor", [2, 3])
@pytest.mark.parametrize("as_table", [False, True])
def test_a_given_kernel_is_in_the_inputs_pixels(factor, as_table):
    result = deblur.restore(BLURRED, deblur.make_kernel(KERNEL) if as_table else KERNEL, downscale=factor)
    assert gain(result.image) > 4
    np.testing.assert_allclose(result.kernel, deblur.make_kernel(KERNEL))
    np.testing.assert_array_equal(deblur.restore(BLURRED, **result.settings).image, result.image)


def test_the_finest_detail_passes_through_unchanged():
    chequers = 0.02 * (np.indices(SHARP.shape[:2]).sum(axis=0) % 2 - 0.5)
    plain = BLURRED[..., 1] / 255
    settings = {"kernel": KERNEL, "downscale": 4, "noise": 0.01, "linear_light": False, "saturation": "off"}
    with_chequers, without = (deblur.restore(each, **settings).image for each in (plain + chequers, plain))
    np.testing.assert_allclose((with_chequers - without)[30:-30, 30:-30], chequers[30:-30, 30:-30], atol=2e-3)


def test_parts_that_are_left_alone_keep_their_pixels():
    half_sharp = np.hstack([SHARP[:, :200], BLURRED[:, 200:]])
    result = deblur.restore(half_sharp, KERNEL, downscale=2, local_check=True, noise=0.01)
    np.testing.assert_array_equal(result.image[:, :120], SHARP[:, :120])
    assert gain(result.image, half_sharp) > 1


def test_missing_pixels_stay_missing_or_are_filled_in():
    image, mask = BLURRED[..., 1] / 255, np.zeros(SHARP.shape[:2], bool)
    image[100:140, 50:61], mask[200:203, 300:303] = np.nan, True
    image[mask] = 1e6
    restored = deblur.restore(image, KERNEL, downscale=3, mask=mask).image
    np.testing.assert_array_equal(np.isnan(restored), np.isnan(image))
    assert np.abs(restored - SHARP[..., 1] / 255)[mask].max() < 0.3


def test_pixels_that_are_missing_all_over_are_filled_in():
    mask = np.zeros(SHARP.shape[:2], bool)
    mask[::2] = True
    assert gain(deblur.restore(BLURRED * ~mask[..., None], KERNEL, mask=mask, downscale=2, noise=0.01).image) > 3


def test_channels_may_have_different_factors():
    channels = np.moveaxis(BLURRED[:160, :200, :2], -1, 0)
    factors = [{"downscale": 1}, {"downscale": 2}]
    result = deblur.restore(channels, "disk:radius=3", axes="CYX", channels=factors, local_check=True)
    assert [each.get("downscale") for each in result.settings["channels"]] == [1, 2]


def test_a_kernel_that_is_narrower_than_a_small_pixel_changes_little():
    restored = deblur.restore(BLURRED, "gaussian:std=0.05", downscale=8, noise=0.001).image
    assert np.abs(restored.astype(int) - BLURRED).mean() < 1


def test_an_estimate_alone_refuses_the_same_factors():
    with pytest.raises(deblur.SettingsError, match="leaves too little"):
        deblur.estimate_kernel(BLURRED, downscale=12)


def test_each_frame_of_a_series_is_solved_on_its_own_copy():
    series = np.stack([BLURRED[..., 0], BLURRED[..., 2]])
    settings = {"kernel": KERNEL, "downscale": 2, "noise": 0.01, "linear_light": False}
    restored = deblur.restore(series, **settings, axes="TYX").image
    assert min(gain(restored[index], series[index], SHARP[..., 2 * index]) for index in (0, 1)) > 4


def test_the_history_measures_the_small_copy():
    result = deblur.restore(BLURRED, KERNEL, downscale=2, history=True, reference=SHARP, iterations=8)
    assert result.history[-1].snr_db > result.history[0].snr_db > 5


@pytest.mark.parametrize(
    ("image", "settings", "message"),
    [
        (BLURRED, {"kernel": KERNEL, "downscale": 40}, "leaves too little"),
        (BLURRED, {"downscale": 8, "region": (0, 0, 60, 60)}, "leaves too little"),
        (BLURRED, {"kernel": KERNEL, "downscale": 2, "boundary": "periodic"}, "boundary open"),
        (np.ones((5, 64, 64)), {"kernel": "gaussian:std=1,std_z=1", "downscale": 2}, "2-D kernel"),
        (BLURRED, {"downscale": 1.5}, "downscale"),
        (BLURRED, {"kernel": KERNEL, "downscale": 2, "noise_model": "impulse"}, "keeps the input's noise"),
        (BLURRED, {"kernel": deblur.KernelField(np.ones((80, 2, 3, 3)), (301, 402)), "downscale": 4}, "3 is the most"),
        (BLURRED[..., 0], {"kernel": "gaussian:std=3", "downscale": 2, "light_on_background": True}, "star field"),
    ],
    ids=["too small", "small region", "periodic", "stack", "fraction", "impulses", "dense field", "stars"],
)
def test_an_unsuitable_downscale_is_refused(image, settings, message):
    with pytest.raises(deblur.SettingsError, match=message):
        deblur.restore(image, **settings)


def test_a_missed_focus_gets_a_field_of_disks_in_the_inputs_pixels():
    shot, result = out_of_focus()
    assert result.settings["downscale"] > 1
    radii = [np.sqrt(2) * rms_radius(result.field.at(550, x)) for x in (400, 1250)]
    assert radii == pytest.approx([14, 19], rel=0.15)
    assert gain(result.image, shot, camera.developed(large_scene())) > 2


def test_the_saved_settings_of_a_wide_blur_give_the_same_pixels():
    shot, result = out_of_focus()
    np.testing.assert_array_equal(deblur.restore(shot, **result.settings).image, result.image)


def test_a_region_is_in_the_inputs_pixels():
    result = deblur.restore(out_of_focus()[0], "disk:auto", region=(0, 200, 720, 720))
    assert result.settings["downscale"] > 1
    assert np.sqrt(2) * rms_radius(result.kernel) == pytest.approx(14, rel=0.1)


def test_a_given_wide_disk_is_solved_on_a_copy_unless_the_noise_is_stated():
    shot = out_of_focus()[0]
    assert deblur.restore(shot, "disk:radius=17", iterations=1).settings["downscale"] == 4
    assert "downscale" not in deblur.restore(shot, "disk:radius=17", iterations=1, noise=0.01, refine=False).settings
