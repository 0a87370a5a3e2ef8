import tracemalloc

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from deblur import KernelField
from deblur.jobs.figures.preview import write_preview

KERNEL = np.array([[0, 1, 2], [1, 4, 0]]) / 8


@pytest.fixture
def preview(tmp_path, result_of):
    def preview(before, after, axes, kernel=KERNEL, **more):
        write_preview(tmp_path / "p.png", before, result_of(after, axes, kernel=kernel, **more))
        return np.asarray(Image.open(tmp_path / "p.png"))

    return preview


def shows(sheet, patch):
    return patch[len(patch) // 2].tobytes() in sheet[..., 0].tobytes()


def test_the_crop_of_a_large_image_is_shown_pixel_for_pixel_without_a_copy(preview):
    before, after = np.full((2, 6000, 7000), 90, np.uint8)
    patches = np.random.default_rng(0).integers(0, 256, (2, 200, 200), np.uint8)
    before[3100:3300, 5000:5200], after[3100:3300, 5000:5200] = patches
    tracemalloc.start()
    sheet = preview(before, after, "YX")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert all(shows(sheet, patch[:, 50:150]) for patch in patches)
    assert max(sheet.shape) < 1600
    assert peak < before.nbytes


def test_a_stack_shows_its_middle_plane(preview):
    stack = np.random.default_rng(0).integers(0, 256, (5, 2, 30, 40), np.uint8)
    sheet = preview(stack, stack, "ZCYX", np.ones((3, 3, 3)) / 27)
    assert [shows(sheet, plane) for plane in stack[:, 0]] == [False, False, True, False, False]


def test_floats_on_any_scale_look_alike(preview):
    image = np.random.default_rng(0).random((30, 40, 3))
    image[0, :2, 0] = np.nan, np.inf
    plain, scaled = (preview(each, each, "YXS").astype(int) for each in (image, image * 1e5 - 3e4))
    assert np.abs(plain - scaled).max() <= 1
    assert not np.array_equal(plain, preview(image[::-1], image[::-1], "YXS"))


@pytest.mark.parametrize(("shape", "axes"), [((1, 1), "YX"), ((1, 5000), "YX"), ((9, 9, 4), "YXS"), ((3, 9, 9), "SYX")])
def test_odd_shapes_and_flat_images_still_show_the_kernel(preview, shape, axes):
    flat = np.zeros(shape, np.uint16)
    assert np.count_nonzero(preview(flat, flat, axes)[..., 0] == 128) >= 50 * 50


def test_the_kernels_of_a_kernel_field_are_drawn_where_they_lie(preview):
    kernels = np.zeros((2, 3, 5, 5))
    kernels[..., 2, 2] = 1
    kernels[0, 2, 2, 2:4] = 2 / 3, 1 / 3  # Only the top right kernel has a grey weight, right of its centre.
    flat = np.zeros((40, 60), np.uint8)
    sheet = preview(flat, flat, "YX", field=KernelField(kernels, flat.shape))[100:]
    grey, white = (np.argwhere(np.all(sheet == level, axis=-1)) for level in (128, 255))
    blocks = np.unique(white[:, 0], return_counts=True)
    assert len(white) == 6 * len(grey) > 600
    assert grey[:, 0].min() == blocks[0].min()
    assert grey[:, 1].min() == white[:, 1].max() + 1


def test_the_unrestored_parts_are_blue(preview):
    flat = np.full((100, 200), 100, np.uint8)
    plain = preview(flat, flat, "YX", restored_map=np.ones((2, 4)))
    sheet = preview(flat, flat, "YX", restored_map=np.array([[0.0, 1, 1, 1], [1, 1, 1, 1]])).astype(int)
    panel = sheet[-112:-12, 12:212]
    blueness = panel[..., 2] - panel[..., 0]
    assert blueness[:25, :25].min() > 100
    assert not blueness[76:].any()
    assert not blueness[:, 76:].any()
    assert len(plain) < len(sheet) - 100


def test_the_preview_has_the_pictures_colour_profile(tmp_path, result_of):
    pixels, profile = np.full((20, 30, 3), (200, 60, 90), np.uint8), imagecodecs.cms_profile("adobergb")
    write_preview(tmp_path / "p.png", pixels, result_of(pixels, "YXS"), profile)
    assert Image.open(tmp_path / "p.png").info["icc_profile"] == profile
