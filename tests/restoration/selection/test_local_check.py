from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest

import deblur
from benchmarks.scenes import sample, shake_kernel
from deblur.estimate.learned import compiled_network, network
from deblur.restoration import channel_plan
from deblur.restoration.blur_estimate import BlurEstimate
from deblur.restoration.selection import local_check

SHARP = sample("astronaut")[20:261, 80:400]
KERNEL = shake_kernel(15)
BLURRED = deblur.blur(SHARP, KERNEL, noise=0.005, seed=0, boundary="open")
HALF_SHARP = np.hstack([SHARP[:, :140], BLURRED[:, 140:]])
SETTINGS = {"kernel": KERNEL, "noise": 0.012, "linear_light": False, "local_check": True}


@cache
def half_restored():
    return deblur.restore(HALF_SHARP, **SETTINGS, workers=1)


def gain(image, blurred, where=...):
    before, after = (np.mean((each[where] - SHARP[where].astype(float)) ** 2) for each in (blurred, image))
    return 10 * np.log10(before / after)


def test_every_pixel_lies_between_the_input_and_the_solvers_result():
    settings = SETTINGS | {"kernel": "gaussian:std=2.2"}
    checked = deblur.restore(BLURRED, **settings).image
    solved = deblur.restore(BLURRED, **settings | {"local_check": False}).image
    assert np.all((np.minimum(BLURRED, solved) <= checked) & (checked <= np.maximum(BLURRED, solved)))
    assert not np.array_equal(checked, solved)


def test_a_sharp_part_keeps_its_pixels_and_the_rest_is_restored():
    result = half_restored()
    assert result.outcome == "partial"
    assert np.mean(result.image[:, :110] == SHARP[:, :110]) > 0.9
    assert gain(result.image, HALF_SHARP, np.s_[:, 170:]) > 4
    assert result.predicted_gain_db == pytest.approx(gain(result.image, HALF_SHARP), abs=3)


def test_a_result_that_is_no_better_is_not_used():
    result = deblur.restore(SHARP, **SETTINGS)
    np.testing.assert_array_equal(result.image, SHARP)
    assert (result.outcome, result.restored_share, result.predicted_gain_db) == ("unsolved", 0, 0)
    assert "--no-local-check" in result.warnings[0]
    assert result.least_trusted_spot is None


@pytest.mark.parametrize("downscale", [1, 2])
def test_the_least_trusted_spot_is_the_lowest_share_among_the_visible_changes(downscale, monkeypatch):
    def predict_cells(blurred, result, binning, compiled):
        """Trust all but two places of 32 pixels. The one that is trusted less has not changed."""
        change, best, remaining, share = np.ones((4, *(side // 8 for side in blurred.shape)), np.float32)
        cells = 4 // downscale
        share[2 * cells : 3 * cells, 9 * cells : 10 * cells] = 0.5
        share[7 * cells :, : 2 * cells] = change[5 * cells :, : 4 * cells] = 0
        return np.stack([change / 100, best, remaining / 1000, share])

    monkeypatch.setattr(local_check, "predict_cells", predict_cells)
    result = deblur.restore(sample("coffee")[:256, :384], **SETTINGS, downscale=downscale)
    assert result.least_trusted_spot == pytest.approx((304, 80), abs=8)


def test_threads_and_executors_do_not_change_the_pixels():
    np.testing.assert_array_equal(deblur.restore(HALF_SHARP, **SETTINGS, workers=3).image, half_restored().image)
    with ThreadPoolExecutor(2) as executor:
        elsewhere = deblur.restore(HALF_SHARP, **SETTINGS, executor=executor)
    np.testing.assert_array_equal(elsewhere.image, half_restored().image)


def test_tiles_do_not_change_where_the_result_is_kept():
    tiled = deblur.restore(HALF_SHARP, **SETTINGS, tile=100)
    assert np.abs(tiled.restored_map - half_restored().restored_map).mean() < 0.03
    assert tiled.predicted_gain_db == pytest.approx(half_restored().predicted_gain_db, abs=0.3)


def test_the_type_and_the_units_do_not_matter():
    result = deblur.restore(HALF_SHARP.astype(np.uint16) * 257, **SETTINGS)
    assert np.abs(result.image / 257 - half_restored().image).mean() < 0.5


def test_missing_pixels_stay_missing():
    pixels = BLURRED / 255
    pixels[50:70, 100:130] = np.nan
    result = deblur.restore(pixels, **SETTINGS)
    np.testing.assert_array_equal(np.isnan(result.image), np.isnan(pixels))
    assert result.restored_share > 0.7


def star_field():
    rng, sky = np.random.default_rng(0), np.full((300, 300), 100.0)
    sky[tuple(rng.integers(10, 290, (2, 90)))] += rng.uniform(2e3, 4e4, 90)
    return deblur.blur(sky, "moffat:fwhm=3") + rng.normal(0, 2, sky.shape)


@pytest.mark.parametrize(
    ("image", "settings"),
    [
        (BLURRED, {"kernel": KERNEL, "sigma": 1e-3, "iterations": 2}),
        (sample("camera")[:256, :256], {"kernel": "gaussian:std=2", "saturation": "off"}),
        (np.random.default_rng(0).random((6, 120, 120)), {"kernel": "gaussian:std=1,std_z=1", "iterations": 2}),
        (np.stack([sample("camera")[:270, :270]] * 2), {"kernel": "gaussian:std=2", "axes": "TYX", "iterations": 2}),
        (star_field(), {}),
    ],
    ids=["stated objective", "small", "stack", "time-lapse", "stars"],
)
def test_no_network_runs(image, settings, monkeypatch):
    for module in (network, compiled_network):
        monkeypatch.setattr(module, "load_weights", lambda name: pytest.fail(f"{name} was loaded"))
    result = deblur.restore(image, **settings)
    assert (result.outcome, result.predicted_gain_db) == ("restored", None)


def test_an_estimate_that_the_check_rejects_is_not_saved_with_the_settings(monkeypatch):
    monkeypatch.setattr(channel_plan, "estimate_channel_blur", lambda *_: BlurEstimate(KERNEL, noise=0.012))
    result = deblur.restore(SHARP)
    assert (result.outcome, result.settings["kernel"].size) == ("unsolved", 1)
    np.testing.assert_array_equal(deblur.restore(SHARP, **result.settings).image, SHARP)


def test_the_recorded_settings_repeat_the_check_of_a_clipped_picture():
    clipped = (1.35 * sample("grey256/camera")).clip(0, 255).astype(np.uint8)
    blurred = deblur.blur(clipped, "motion:length=7,angle=30", noise=0.015, seed=0, boundary="open")
    result = deblur.restore(blurred)
    assert (result.restored_share > 0, result.settings["linear_light"]) == (True, False)
    np.testing.assert_array_equal(deblur.restore(blurred, **result.settings).image, result.image)


def test_the_colours_of_a_mosaic_are_kept_or_rejected_together_and_repeatably():
    colour = deblur.blur(sample("chelsea")[:, :450], "disk:radius=4", noise=0.01, seed=0, boundary="open")
    mosaic = colour[..., 1].copy()
    mosaic[::2, ::2], mosaic[1::2, 1::2] = colour[::2, ::2, 0], colour[1::2, 1::2, 2]
    result = deblur.restore(mosaic, bayer=True)
    changed = [np.mean((result.image != mosaic)[y::2, x::2]) for y, x in np.ndindex(2, 2)]
    assert min(changed) > max(0.9 * max(changed), 0.3)
    np.testing.assert_array_equal(deblur.restore(mosaic, **result.settings).image, result.image)
