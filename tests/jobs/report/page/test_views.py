import io

import numpy as np
import pytest
from PIL import Image

from deblur.jobs.report.page.views import make_thumbnails


def opened(views, view):
    return [np.asarray(Image.open(io.BytesIO(views.files[name])), float) for name in (view.before, view.after)]


def brightest(picture):
    return np.unravel_index(picture.argmax(), picture.shape)


def test_the_spot_is_where_the_picture_changed_and_is_not_scaled(result_of):
    before = np.full((1500, 2500), 90, np.uint8)
    before[:300, :300:8] = 200  # detail that stayed as it was
    after = before.copy()
    after[1000:1100, 1800:1900] = 160
    views = make_thumbnails(before, result_of(after, "YX"))
    (left, top), (was, now) = views.corner, opened(views, views.spot)
    assert np.abs(now - after[top : top + 320, left : left + 320]).max() < 12
    assert (np.count_nonzero(now > 125), was.max()) == (100 * 100, 90)
    assert max(opened(views, views.whole)[0].shape) <= 1024


def test_fine_stripes_are_averaged_and_not_thinned(result_of):
    stripes = np.tile(np.uint8([0, 200]), (2048, 1024))
    views = make_thumbnails(stripes, result_of(stripes, "YX"))
    assert np.abs(opened(views, views.whole)[0] - 100).max() <= 1


@pytest.mark.parametrize("axes", ["ZYX", "YXZ", "QYX"])
def test_a_stack_is_cut_through_its_bead_both_ways(result_of, axes):
    stack = np.full((9, 40, 50), 100, np.uint16)
    stack[2, 31, 17] = 5000
    stack = np.moveaxis(stack, 0, axes.replace("Q", "Z").index("Z"))
    views = make_thumbnails(stack, result_of(stack, axes, {"z_step": 3.0}))
    assert brightest(opened(views, views.whole)[1]) == (31, 17)
    assert brightest(opened(views, views.section)[1]) == (2, 17)
    assert (views.whole.caption, views.section.width, views.section.height) == ("XY, plane 3 of 9", 50, 27)


def test_deep_data_are_stretched_alike_on_both_sides(result_of):
    before = np.tile(np.linspace(1000, 1400, 64), (64, 1)).astype(np.uint16)
    after = before / np.float32(65535)  # as with --depth float
    after[:16] += 200 / 65535
    views = make_thumbnails(before, result_of(after, "YX"))
    was, now = opened(views, views.whole)
    assert np.abs(was - now)[16:].max() <= 2
    assert np.ptp(was) == pytest.approx(255 * 400 / 600, abs=3)
    assert (now - was)[:16, :32].min() > 80


def test_a_dim_channel_shows_beside_a_bright_one(result_of):
    pixels = np.zeros((2, 32, 32), np.uint16)
    pixels[0, :, :16], pixels[1, :, 16:] = 50, 50_000
    views = make_thumbnails(pixels, result_of(pixels, "CYX"))
    shown = opened(views, views.whole)[1]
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
    views = make_thumbnails(pixels, result_of(pixels, axes))
    assert views.names == set(views.files)
    assert opened(views, views.spot)[0].shape[:2] == (views.spot.height, views.spot.width)


def test_rings_and_peaks_do_not_hide_the_input(result_of):
    before = np.full((64, 64), 100, np.float32)
    before[24:40, 24:40] = 200
    after = before.copy()
    after[:8, :8], after[24:40, 24:40] = -5000, 20_000
    views = make_thumbnails(before, result_of(after, "YX"))
    was, now = opened(views, views.whole)
    assert now[4, 4] < was[4, 4] < 30
    assert 120 < was[32, 32] < now[32, 32]
