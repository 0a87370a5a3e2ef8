import numpy as np
import pytest
from scipy import ndimage

from deblur.model.operators import Convolution, Gradient, mix_channels

CASES = [((9, 12), (3, 5)), ((8, 7), (4, 2)), ((5, 6, 7), (2, 3, 4)), ((4, 5), (7, 6)), ((1, 9), (1, 3))]
each_case = pytest.mark.parametrize(("grid", "kernel_shape"), CASES)


@each_case
def test_convolution_is_that_of_ndimage(grid, kernel_shape):
    rng = np.random.default_rng(0)
    kernel, image = rng.random(kernel_shape), rng.random((2, *grid))
    expected = ndimage.convolve(image, kernel[None], mode="grid-wrap")
    np.testing.assert_allclose(Convolution(kernel, grid).matvec(image), expected)


@pytest.mark.parametrize("shape", [(3, 5), (4, 2)])
def test_a_point_becomes_the_kernel_unflipped_with_its_centre_at_half_the_size(shape):
    kernel, point = np.random.default_rng(0).random(shape), np.zeros((1, 11, 12))
    point[0, 5, 6] = 1
    top, left = 5 - shape[0] // 2, 6 - shape[1] // 2
    blurred = Convolution(kernel, (11, 12)).matvec(point)
    np.testing.assert_allclose(blurred[0, top : top + shape[0], left : left + shape[1]], kernel)


@each_case
def test_adjoints(grid, kernel_shape):
    rng = np.random.default_rng(1)
    x = rng.standard_normal((3, *grid))
    for operator in Convolution(rng.random(kernel_shape), grid), Gradient(rng.random((3, len(grid)))):
        y = rng.standard_normal(operator.matvec(x).shape)
        assert np.vdot(operator.matvec(x), y) == pytest.approx(np.vdot(x, operator.rmatvec(y)), rel=1e-10)


def test_the_gradient_is_forward_periodic_and_weighted():
    differences = Gradient(np.array([[1, 10]])).matvec(np.array([[[1, 2, 4], [0, 5, 9]]]))
    assert differences.tolist() == [[[[-1, 3, 5], [1, -3, -5]], [[10, 20, -30], [50, 40, -90]]]]


@each_case
def test_the_fft_diagonalises_the_gradient(grid, kernel_shape):
    rng = np.random.default_rng(2)
    gradient, x = Gradient(rng.random((2, len(grid)))), rng.random((2, *grid))
    blur = Convolution(np.ones(kernel_shape), grid)
    through_fft = blur.to_image(blur.to_spectrum(x) * gradient.gram_spectrum(grid))
    np.testing.assert_allclose(through_fft, gradient.rmatvec(gradient.matvec(x)), atol=1e-12)


def test_float32_stays_float32():
    image = np.ones((3, 4, 5), np.float32)
    assert Convolution(np.ones((2, 2)), (4, 5), np.float32).matvec(image).dtype == np.float32
    assert mix_channels(np.eye(3), image).dtype == np.float32


def test_channels_are_mixed_by_the_rows_of_the_matrix():
    rng = np.random.default_rng(3)
    matrix, image = rng.random((3, 3)), rng.random((3, 2, 4))
    np.testing.assert_allclose(mix_channels(matrix, image)[:, 1, 2], matrix @ image[:, 1, 2])
