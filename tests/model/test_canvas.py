import numpy as np
import pytest

from deblur.model import canvas
from deblur.model.kernels import kernel_reach
from deblur.model.operators import Convolution


@pytest.mark.parametrize("kernel_shape", [(5, 8), (2, 1), (30, 31)])
def test_the_blur_does_not_wrap_around_the_open_grid(kernel_shape):
    kernel, shape = np.ones(kernel_shape), (11, 14)
    grid = canvas.open_grid(shape, kernel_reach(kernel))
    blur = Convolution(kernel, grid)
    seen = np.isfinite(canvas.with_unseen_margin(np.ones((1, *shape)), grid))
    contributing = blur.rmatvec(seen.astype(float)) > 0.5
    assert contributing.sum() == (11 + kernel_shape[0] - 1) * (14 + kernel_shape[1] - 1)


def test_the_margin_extrapolates_a_steady_slope_and_otherwise_repeats_the_edge():
    lines = np.array([[np.arange(9.0), [5, 0, 7, 1, 4, 2, 9, 0, 3]]])
    margin = canvas.with_ramp_margin(lines, (2, 16))[0, :, 9:]
    np.testing.assert_allclose(margin, [[9, 10, 11, 4, -3, -2, -1], [3, 3, 3, 4, 5, 5, 5]])


def test_missing_pixels_are_filled_from_nearby():
    image = np.zeros((1, 15, 16))
    image[..., 8:] = 1
    with_holes = image.copy()
    with_holes[0, 2:5, 1:4] = with_holes[0, 12:, 11:] = np.nan
    np.testing.assert_array_equal(canvas.inpainted(with_holes), image)
    assert np.isfinite(canvas.inpainted(np.full((1, 3, 5), np.nan))).all()
