import numpy as np
import pytest
from scipy import ndimage

from benchmarks.scenes import shake_kernel
from deblur.model.kernel_scaling import enlarged_kernels, reduced_kernels, scaled_spec
from deblur.model.kernel_specs import parse_spec
from deblur.model.kernels import make_kernel


def test_reducing_sums_the_mass_in_each_larger_pixel():
    kernel = np.random.default_rng(0).random((9, 15))
    np.testing.assert_allclose(reduced_kernels(kernel, 3), kernel.reshape(3, 3, 5, 3).sum(axis=(1, 3)))


@pytest.mark.parametrize("factor", [2, 3, 4])
@pytest.mark.parametrize("shape", [(21, 33), (20, 34)])
def test_reducing_keeps_the_mass_and_its_place(factor, shape):
    kernel = ndimage.gaussian_filter(np.pad(np.random.default_rng(1).random((4, 9)), ((4, 12), (17, 8))), 1.2)
    kernel = np.pad(kernel, ((0, 1), (0, 0)))[: shape[0], : shape[1]]
    reduced = reduced_kernels(kernel, factor)
    before, after = (ndimage.center_of_mass(each) - np.array(each.shape) // 2 for each in (kernel, reduced))
    assert reduced.sum() == pytest.approx(kernel.sum())
    np.testing.assert_allclose(factor * after, before, atol=0.1)


@pytest.mark.parametrize("factor", [2, 3, 4, 8])
def test_an_enlarged_kernel_is_the_same_when_it_is_reduced_again(factor):
    kernel = shake_kernel(15)[:, 1:-1] / shake_kernel(15)[:, 1:-1].sum()
    enlarged = enlarged_kernels(kernel, factor)
    assert enlarged.min() >= 0
    assert np.abs(reduced_kernels(enlarged, factor) - kernel).sum() < 0.05


def test_only_the_lengths_of_a_spec_are_scaled():
    assert str(scaled_spec(parse_spec("motion:length=9,angle=30"), 4)) == "motion:length=36,angle=30"
    assert scaled_spec(parse_spec("gaussian:std=2,size=9"), 4) is None
    assert str(scaled_spec(parse_spec("moffat:fwhm=3,beta=2"), 4)) == "moffat:fwhm=12,beta=2"
    assert scaled_spec(parse_spec("widefield"), 4) is None


@pytest.mark.parametrize("spec", ["gaussian:fwhm=16", "gaussian:fwhm_x=16,fwhm_y=9,angle=20", "disk:radius=13"])
def test_a_scaled_spec_draws_the_reduced_kernel(spec):
    scaled, reduced = make_kernel(str(scaled_spec(parse_spec(spec), 1 / 3))), reduced_kernels(make_kernel(spec), 3)
    assert scaled.max() == pytest.approx(reduced.max(), rel=0.05)
