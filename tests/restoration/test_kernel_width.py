"""A given kernel is narrowed if the picture is too sharp for it, and `kernel_width` scales any kernel."""

import numpy as np
import pytest

import deblur
from deblur.jobs.request.loading import load_request
from deblur.model.kernel_scaling import zoomed_kernel


@pytest.fixture(scope="module")
def clean(photo, observe):
    return observe(photo, deblur.make_kernel("gaussian:std=1.8"), 0.001)


@pytest.mark.parametrize("as_table", [False, True])
def test_a_kernel_that_is_too_wide_still_gains(photo, clean, gain, as_table):
    given = deblur.make_kernel("gaussian:std=2.5") if as_table else "gaussian:std=2.5"
    result = deblur.restore(clean, given)
    assert result.settings["kernel_width"] == pytest.approx(1.8 / 2.5, abs=0.1)
    assert gain(photo, clean, result.image) > 1.5
    assert gain(photo, clean, deblur.restore(clean, given, kernel_width=1).image) < 0
    np.testing.assert_array_equal(result.kernel, deblur.make_kernel(given))
    np.testing.assert_array_equal(deblur.restore(clean, **result.settings).image, result.image)


@pytest.mark.parametrize(
    ("spec", "settings"),
    [
        ("gaussian:std=1.8", {}),
        ("gaussian:std=1.4", {}),
        ("disk:radius=6", {}),
        ("gaussian:std=2.5", {"sigma": 1e-4, "iterations": 3}),
    ],
)
def test_other_kernels_are_kept(clean, spec, settings):
    assert "kernel_width" not in deblur.restore(clean, spec, **settings).settings


def test_points_are_not_too_sharp_for_their_own_kernel(observe):
    scene = (np.random.default_rng(0).random((128, 128)) < 0.01).astype(float)
    image = observe(scene, deblur.make_kernel("gaussian:std=1.5"), 1e-4)
    assert "kernel_width" not in deblur.restore(image, "gaussian:std=1.5", q=1).settings


def test_a_stated_width_scales_the_kernel(blurred):
    scaled = deblur.restore(blurred, "disk:radius=2", kernel_width=1.5).image
    np.testing.assert_array_equal(scaled, deblur.restore(blurred, "disk:radius=3").image)


@pytest.mark.parametrize("shape", [(15, 21), (16, 20)])
@pytest.mark.parametrize("zoom", [0.7, 1.6])
def test_a_zoomed_table_is_the_same_function_sampled_anew(shape, zoom):
    def bell(shape, zoom):
        y, x = ((np.arange(side) - side // 2) / zoom for side in shape)
        table = np.exp(-((y[:, None] - 0.5) ** 2) / 6 - (x + 1) ** 2 / 10)
        return table / table.sum()

    zoomed = zoomed_kernel(bell(shape, 1), zoom)
    np.testing.assert_allclose(zoomed, bell(zoomed.shape, zoom), atol=0.005 * zoomed.max())


def test_a_new_kernel_drops_the_widths_that_a_config_has_for_its_channels(tmp_path):
    config = tmp_path / "saved.yaml"
    config.write_text("kernel: gaussian:std=3\nchannels: [{kernel_width: 0.5, q: 1}, {kernel_width: 0.6}]")
    kept, replaced = (load_request(config, flags).settings for flags in ({}, {"kernel": "gaussian:std=1"}))
    assert [each.kernel_width for each in kept.channel_settings()] == [0.5, 0.6]
    assert [(each.kernel_width, each.q) for each in replaced.channel_settings()] == [(None, 1), (None, None)]
