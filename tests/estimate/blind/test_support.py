import numpy as np
import pytest
from scipy import ndimage

from deblur.estimate.blind.support import exactly_centred, peak_count, principal_axes, pruned, recentred, thinned
from deblur.model.kernels import make_kernel


def test_pruning_drops_specks_and_faint_values_but_keeps_a_second_blob():
    kernel = np.full((9, 9), 1e-3)
    kernel[1, 1:6], kernel[7, 6:8], kernel[4, 8] = 1, 0.5, 0.1
    np.testing.assert_allclose(pruned(kernel, 0.03, 0.025), np.where(kernel > 0.2, kernel / 6, 0))


def test_recentring_centres_and_trims_without_interpolating():
    kernel = np.zeros((10, 12))
    kernel[1, 7:10] = [0.2, 0.5, 0.3]
    np.testing.assert_allclose(recentred(kernel), [[0.2, 0.5, 0.3]])


@pytest.mark.parametrize("zoom", [0.5, 1.5])
def test_zooming_scales_the_width(zoom):
    zoomed = recentred(make_kernel("gaussian:std_x=6,std_y=4,angle=30"), zoom=zoom)
    assert principal_axes(zoomed) == pytest.approx((6 * zoom, 4 * zoom, 30), rel=0.03)
    assert ndimage.center_of_mass(zoomed) == pytest.approx(np.array(zoomed.shape) // 2, abs=1e-3)


def test_robust_principal_axes_ignore_a_far_tail():
    kernel = np.pad(make_kernel("gaussian:std_x=3,std_y=1.5,angle=120"), 10)
    kernel[0, :10] = 0.01
    assert principal_axes(kernel, robust=True) == pytest.approx((3, 1.5, 120), rel=0.03)
    assert principal_axes(kernel)[0] > 6


@pytest.mark.parametrize("shape", [(12, 15), (13, 14)])
def test_exact_centring_moves_a_kernel_by_a_fraction_of_a_pixel_without_widening_it(shape):
    kernel = np.zeros(shape)
    kernel[3, 2:10], kernel[4:9, 9] = np.linspace(1, 2, 8), 1.4
    kernel = ndimage.gaussian_filter(kernel, 0.6)
    centred = exactly_centred(kernel / kernel.sum())
    assert ndimage.center_of_mass(centred) == pytest.approx(np.array(centred.shape) // 2, abs=0.02)
    assert principal_axes(centred)[:2] == pytest.approx(principal_axes(kernel)[:2], rel=0.02)
    assert (centred.min(), centred.sum()) == pytest.approx((0, 1))


def test_thinning_takes_a_fixed_amount_off_the_variance():
    kernel = make_kernel("gaussian:std_x=2.5,std_y=1.5,angle=30")
    before, after = (np.square(principal_axes(each)[:2]) for each in (kernel, thinned(kernel)))
    np.testing.assert_allclose(before - after, 0.1, atol=0.02)


def test_a_plateau_is_one_peak():
    kernel = np.zeros((7, 9))
    kernel[1, 1:5], kernel[2, 2], kernel[5, 7] = 1, 0.5, 0.1
    assert peak_count(kernel) == 2
