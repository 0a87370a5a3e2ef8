"""The default settings restore images well."""

import numpy as np
import pytest

import deblur


def test_a_photograph_is_sharper_and_as_bright(grey, blurred, restored, gain):
    assert gain(grey, blurred, restored) > 3.5
    assert restored.mean() == pytest.approx(grey.mean(), abs=5e-4)


def test_the_refinement_helps(grey, blurred, kernel, restored, gain):
    assert gain(grey, deblur.restore(blurred, kernel, refine=False).image, restored) > 0.1


def test_graphics_are_recognised_and_gain_from_their_preset(graphic, blurred, kernel, observe, gain):
    image = observe(graphic)
    result = deblur.restore(image, kernel)
    assert result.settings["q"] < 0.5 < deblur.restore(blurred, kernel).settings["q"]
    assert gain(graphic, deblur.restore(image, kernel, q=1).image, result.image) > 2


def test_open_borders_do_not_ring(photo, observe, gain):
    crop, kernel = np.s_[60:150, 60:150], deblur.make_kernel("disk:radius=4")
    truth, image = photo[crop], observe(photo, kernel, noise=0.005)[crop]
    rim = np.pad(np.zeros((78, 78), bool), 6, constant_values=True)
    open_, periodic = (deblur.restore(image, kernel, boundary=each).image[rim] for each in ("open", "periodic"))
    assert gain(truth[rim], image[rim], open_) > 1
    assert gain(truth[rim], periodic, open_) > 5


def test_grey_edges_get_no_colour_fringes(grey, kernel, observe):
    image = observe(np.dstack([grey] * 3))
    together, separate = (deblur.restore(image, kernel, axes=axes).image.std(axis=2) for axes in ("YXS", "YXC"))
    assert together.mean() < separate.mean() / 3
    assert together.max() < 0.03


@pytest.mark.parametrize("factor", [0.9, 1.1])
@pytest.mark.parametrize("family", ["gaussian:std={}", "disk:radius={}"])
def test_a_kernel_a_tenth_off_still_helps(grey, observe, gain, family, factor):
    size = 2 if "gaussian" in family else 4
    image = observe(grey, deblur.make_kernel(family.format(size)), noise=0.005)
    result = deblur.restore(image, family.format(size * factor)).image
    assert gain(grey, image, result) > 1
    assert result.min() > -0.25 and result.max() < 1.25


def test_with_the_papers_five_settings_ilr_keeps_up_with_direct(grey, observe, gain):
    kernel = deblur.make_kernel("gaussian:std=5,size=9")
    image, settings = observe(grey, kernel), {"q": 0.5, "epsilon": 1e-7, "sigma": 1e-4}
    direct, ilr = (deblur.restore(image, kernel, solver=each, **settings).image for each in ("direct-admm", "ilr-admm"))
    assert gain(grey, direct, ilr) > -0.3
    assert gain(grey, image, ilr) > 3
