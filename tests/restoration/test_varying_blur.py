"""Kernel fields, which describe a blur that varies across the frame."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import ndimage

import deblur
from deblur import KernelField, SettingsError
from deblur.model.varying import VaryingConvolution


def rotating_motion_field(shape, nodes=(4, 4)):
    """A kernel field of motion blurs whose angle changes across the frame."""
    kernels = np.zeros((*nodes, 11, 11))
    for i, j in np.ndindex(nodes):
        stroke = deblur.make_kernel(f"motion:length=9,angle={15 * (i + j)}")
        kernels[i, j] = np.pad(stroke, [((11 - side) // 2,) * 2 for side in stroke.shape])
    return KernelField(kernels, shape)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("shape", "kernels"), [((17, 22), (2, 3, 5, 4)), ((20, 9), (3, 1, 2, 7))])
def test_the_varying_operator_against_brute_force_and_its_adjoint(shape, kernels, periodic):
    rng = np.random.default_rng(0)
    field, (u, v) = KernelField(rng.random(kernels), shape), rng.random((2, *shape))
    operator = VaryingConvolution(field, periodic)
    mode = "wrap" if periodic else "reflect"
    expected = [ndimage.convolve(u, field.at(y, x), mode=mode)[y, x] for y, x in np.ndindex(shape)]
    np.testing.assert_allclose(operator.matvec(u).ravel(), expected)
    assert np.vdot(operator.matvec(u), v) == pytest.approx(np.vdot(u, operator.rmatvec(v)))


def test_a_kernel_field_of_equal_kernels_gives_the_uniform_result(photo, observe, kernel):
    blurred = observe(photo)
    patches = deblur.restore(blurred, KernelField(np.tile(kernel, (3, 4, 1, 1)), photo.shape)).image
    assert -10 * np.log10(np.mean((patches - deblur.restore(blurred, kernel).image) ** 2)) > 45


def test_a_kernel_field_beats_its_central_kernel_and_gives_the_same_pixels_on_an_executor(photo, gain):
    field = rotating_motion_field(photo.shape)
    blurred = deblur.blur(photo, field, noise=0.005, seed=0, boundary="open")
    result = deblur.restore(blurred, field, workers=1)
    assert gain(photo, blurred, result.image) > max(
        gain(photo, blurred, deblur.restore(blurred, field.kernel).image) + 2, 3
    )
    assert result.field is field
    with ProcessPoolExecutor(2) as pool:
        np.testing.assert_array_equal(deblur.restore(blurred, **result.settings, executor=pool).image, result.image)


def test_a_kernel_field_is_scaled_to_a_frame_of_the_same_proportions():
    gaussian = deblur.make_kernel("gaussian:std=2,size=17")
    larger = KernelField(gaussian[None, None], (100, 150)).for_frame((200, 300)).kernel
    across = np.arange(len(larger)) - len(larger) // 2
    assert np.sqrt(larger.sum(axis=0) @ across**2) == pytest.approx(4, rel=0.03)
    with pytest.raises(SettingsError, match="150×100, and cannot be scaled to one of 100×150"):
        deblur.restore(np.zeros((150, 100)), KernelField(gaussian[None, None], (100, 150)))


@pytest.mark.parametrize(
    ("kernels", "shape", "cause"),
    [
        (np.ones((3, 3)), (9, 9), "rows, columns, height, width"),
        (np.ones((2, 2, 3, 3)), (9,), "height, width"),
        (np.zeros((2, 2, 3, 3)), (9, 9), r"\[0, 0\] sums to zero"),
        (np.full((1, 1, 1, 1), np.nan), (9, 9), "NaN"),
    ],
)
def test_an_invalid_kernel_field_is_refused_with_its_cause(kernels, shape, cause):
    with pytest.raises(SettingsError, match=cause):
        KernelField(kernels, shape)
