import io

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

import deblur
from deblur.estimate.content.borders import find_borders

Y, X = np.indices((140, 180))
SCENE = data.coffee()[40:320:2, 60:420:2].astype(float)
KERNEL = "disk:radius=3"
OUTLINES = {
    "letterbox": (Y < 19) | (Y >= 123),
    "pillarbox": (X < 21) | (X >= 157),
    "border": (X < 3) | (X >= 177) | (Y < 3) | (Y >= 137),
    "turned": ndimage.rotate(np.ones(X.shape), 9, reshape=False, order=0) == 0,
}


def photographed(scene, kernel=KERNEL, noise=1.5):
    return deblur.blur(scene, kernel, boundary="open") + np.random.default_rng(0).normal(0, noise, scene.shape)


def stored(values, quality=None):
    pixels = values.round().clip(0, 255).astype(np.uint8)
    if quality:
        Image.fromarray(pixels).save(stream := io.BytesIO(), "JPEG", quality=quality)
        return np.array(Image.open(stream))
    return pixels


def error(image, truth, where):
    return np.sqrt(np.mean((image - truth)[where] ** 2))


@pytest.mark.parametrize("outline", OUTLINES)
@pytest.mark.parametrize(("fill", "quality"), [(0, None), (0, 90), (255, 85), (16, 85)])
def test_fill_is_found(outline, fill, quality):
    where = OUTLINES[outline]
    detected = find_borders(stored(np.where(where[..., None], fill, photographed(SCENE)), quality))
    assert detected[where].mean() > 0.99 and detected[~where].mean() < 0.06


def test_subtitles_and_ragged_edges():
    frame = np.where(OUTLINES["letterbox"][..., None], 0, photographed(SCENE))
    frame[128:135, 60:120:2] = 255
    np.testing.assert_array_equal(find_borders(stored(frame)), OUTLINES["letterbox"])
    ragged = 10 * np.sin(X / 15) > Y - 15
    np.testing.assert_array_equal(find_borders(np.where(ragged[..., None], -1, photographed(SCENE))), ragged)


def page():
    image = Image.new("L", (180, 140), 255)
    for row in range(5):
        ImageDraw.Draw(image).text((14, 16 + 21 * row), "old boats wait for spring", 0, ImageFont.load_default(14))
    return np.array(image, float)


FLAT_BACKGROUNDS = {
    "paper": page,
    "moon": lambda: 200.0 * (np.hypot(Y - 70, X - 90) < 60),
    "lamps": lambda: 9000.0 * (np.random.default_rng(1).random(X.shape) > 0.9995) - 8,
    "skyline": lambda: np.where(Y < 40 + 12 * (X // 30 * 3 % 5), -8, SCENE[..., 0]),
    "card": lambda: 255 - 200.0 * ((abs(Y - 70) < 50) & (abs(X - 90) < 70)),
}


@pytest.mark.parametrize("name", FLAT_BACKGROUNDS)
@pytest.mark.parametrize("kernel", ["gaussian:std=1", "disk:radius=6", "motion:length=15,angle=0"])
def test_a_black_sky_and_white_paper_are_scene(name, kernel):
    for noise, quality in ((0, None), (2, None), (1, 85)):
        assert find_borders(stored(photographed(FLAT_BACKGROUNDS[name](), kernel, noise), quality)[..., None]) is None


def test_the_background_of_a_sharp_drawing_is_scene():
    assert find_borders(stored(255 * data.shepp_logan_phantom())[..., None]) is None


def test_bars_do_no_harm_are_copied_and_are_recorded_in_the_settings():
    bars, frame = OUTLINES["letterbox"], stored(photographed(SCENE))
    boxed = np.where(bars[..., None], np.uint8(0), frame)
    result = deblur.restore(boxed, KERNEL)
    assert error(result.image, SCENE, ~bars) < 1.05 * error(deblur.restore(frame, KERNEL).image, SCENE, ~bars)
    assert not result.image[bars].any() and "not the scene" in result.warnings[0] and "mask" not in result.settings
    np.testing.assert_array_equal(deblur.restore(boxed, **result.settings).image, result.image)
    for off in ({"skip_padding": False}, {"sigma": 1e-3}):
        other = deblur.restore(boxed, KERNEL, iterations=3, **off)
        assert other.image[bars].any() and other.settings["skip_padding"] is False


def test_the_user_s_mask_is_still_filled_in():
    bars = OUTLINES["letterbox"]
    result = deblur.restore(stored(np.where(bars, 0, photographed(SCENE[..., 0]))), KERNEL, mask=Y < 19)
    assert result.image[18].all() and not result.image[123:].any()


def test_the_overhang_of_a_deskewed_stack():
    z, _, x = np.indices((12, 24, 40))
    overhang = (x < 4 * z - 4) | (x > 30 + 4 * z)  # This leaves the last plane empty.
    stack = np.where(overhang, 0, np.random.default_rng(0).poisson(400, z.shape)).astype(np.uint16)
    restored = deblur.restore(stack, "gaussian:std=1,std_z=1").image
    assert not restored[overhang].any() and abs(restored[~overhang] - 400.0).max() < 60


@pytest.mark.parametrize(("dtype", "nodata"), [("u1", 0), ("i2", -9999), ("f4", -3.4028235e38)])
def test_nodata_stays_exactly_where_it_was(dtype, nodata):
    hole = np.hypot(Y - 70, X - 90) < 9
    band = np.where(hole, nodata, photographed(255 - page()).clip(1, 255)).astype(dtype)
    np.testing.assert_array_equal(deblur.restore(band, KERNEL, nodata=nodata).image == band[70, 90], hole)
