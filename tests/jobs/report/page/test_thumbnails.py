import io

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from deblur.jobs.report.page.thumbnails import make_thumbnails


def decoded_pair(thumbnails, pair):
    return [np.asarray(Image.open(io.BytesIO(thumbnails.files[name])), float) for name in (pair.before, pair.after)]


def brightest(picture):
    return np.unravel_index(picture.argmax(), picture.shape)


def test_the_crop_is_where_the_picture_changed_and_is_not_scaled(result_of):
    before = np.full((1500, 2500), 90, np.uint8)
    before[:300, :300:8] = 200  # This detail does not change.
    after = before.copy()
    after[1000:1100, 1800:1900] = 160
    thumbnails = make_thumbnails(before, result_of(after, "YX"))
    left, top = thumbnails.crop_corner
    shown_before, shown_after = decoded_pair(thumbnails, thumbnails.crop)
    assert np.abs(shown_after - after[top : top + 320, left : left + 320]).max() < 12
    assert (np.count_nonzero(shown_after > 125), shown_before.max()) == (100 * 100, 90)
    assert max(decoded_pair(thumbnails, thumbnails.whole)[0].shape) <= 1024


def test_fine_stripes_are_averaged_and_not_subsampled(result_of):
    stripes = np.tile(np.uint8([0, 200]), (2048, 1024))
    thumbnails = make_thumbnails(stripes, result_of(stripes, "YX"))
    assert np.abs(decoded_pair(thumbnails, thumbnails.whole)[0] - 100).max() <= 1


@pytest.mark.parametrize("axes", ["ZYX", "YXZ", "QYX"])
def test_a_stack_is_cut_through_its_bead_both_ways(result_of, axes):
    stack = np.full((9, 40, 50), 100, np.uint16)
    stack[2, 31, 17] = 5000
    stack = np.moveaxis(stack, 0, axes.replace("Q", "Z").index("Z"))
    thumbnails = make_thumbnails(stack, result_of(stack, axes, {"z_step": 3.0}))
    assert brightest(decoded_pair(thumbnails, thumbnails.whole)[1]) == (31, 17)
    assert brightest(decoded_pair(thumbnails, thumbnails.section)[1]) == (2, 17)
    assert (thumbnails.whole.caption, thumbnails.section.width, thumbnails.section.height) == (
        "XY, plane 3 of 9",
        50,
        27,
    )


def test_deep_data_are_stretched_alike_on_both_sides(result_of):
    before = np.tile(np.linspace(1000, 1400, 64), (64, 1)).astype(np.uint16)
    after = before / np.float32(65535)  # --depth float gives this scale.
    after[:16] += 200 / 65535
    thumbnails = make_thumbnails(before, result_of(after, "YX"))
    shown_before, shown_after = decoded_pair(thumbnails, thumbnails.whole)
    assert np.abs(shown_before - shown_after)[16:].max() <= 2
    assert np.ptp(shown_before) == pytest.approx(255 * 400 / 600, abs=3)
    assert (shown_after - shown_before)[:16, :32].min() > 80


def test_a_dim_channel_shows_beside_a_bright_one(result_of):
    pixels = np.zeros((2, 32, 32), np.uint16)
    pixels[0, :, :16], pixels[1, :, 16:] = 50, 50_000
    thumbnails = make_thumbnails(pixels, result_of(pixels, "CYX"))
    shown = decoded_pair(thumbnails, thumbnails.whole)[1]
    np.testing.assert_allclose(shown[8, [4, 28]], [[0, 255, 0], [255, 0, 255]], atol=4)


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((1, 1), "YX"),
        ((1, 5000), "YX"),
        ((5000, 2), "YX"),
        ((9, 9, 4), "YXS"),
        ((3, 9, 9), "SYX"),
        ((2, 3, 5, 9, 9), "TZCYX"),
        ((2, 9, 9, 3), "CYXS"),
        ((2, 3, 9, 9), "QQYX"),
    ],
)
@pytest.mark.parametrize("value", [0, np.nan])
def test_odd_shapes_and_empty_images_have_every_file(result_of, shape, axes, value):
    pixels = np.full(shape, value, np.float32)
    thumbnails = make_thumbnails(pixels, result_of(pixels, axes))
    assert thumbnails.names == set(thumbnails.files)
    assert decoded_pair(thumbnails, thumbnails.crop)[0].shape[:2] == (thumbnails.crop.height, thumbnails.crop.width)


def test_ringing_and_peaks_do_not_hide_the_input(result_of):
    before = np.full((64, 64), 100, np.float32)
    before[24:40, 24:40] = 200
    after = before.copy()
    after[:8, :8], after[24:40, 24:40] = -5000, 20_000
    thumbnails = make_thumbnails(before, result_of(after, "YX"))
    shown_before, shown_after = decoded_pair(thumbnails, thumbnails.whole)
    assert shown_after[4, 4] < shown_before[4, 4] < 30
    assert 120 < shown_before[32, 32] < shown_after[32, 32]


@pytest.mark.parametrize(("brightest_value", "shown"), [(40_000, 156), (4_000, 255)])
def test_a_deep_photograph_with_a_profile_is_stretched_only_if_it_is_dark(result_of, brightest_value, shown):
    pixels = np.linspace(0, brightest_value, 64 * 64).repeat(3).reshape(64, 64, 3).astype(np.uint16)
    profile = imagecodecs.cms_profile("adobergb")
    thumbnails = make_thumbnails(pixels, result_of(pixels, "YXS"), profile)
    picture = Image.open(io.BytesIO(thumbnails.files[thumbnails.whole.after]))
    assert (picture.info["icc_profile"], np.max(picture)) == (profile, pytest.approx(shown, abs=2))


@pytest.mark.parametrize("profile", [b"damaged", b"CMYK".rjust(20).ljust(200)])
def test_cmyk_with_a_damaged_profile_is_shown_with_ideal_inks(result_of, profile):
    pixels = np.full((16, 24, 4), (255, 0, 51, 51), np.uint8)
    thumbnails = make_thumbnails(pixels, result_of(pixels, "YXS"), profile)
    picture = Image.open(io.BytesIO(thumbnails.files[thumbnails.whole.after]))
    assert (picture.info.get("icc_profile"), picture.getpixel((3, 3))) == (None, pytest.approx((0, 204, 163), abs=2))
