import numpy as np
import pytest

from deblur import SettingsError, make_kernel
from deblur.model.kernels import kernel_reach

ORDINARY = [
    *(f"gaussian:std={std},size={size}" for std in (0.5, 1.6, 3, 5, 30) for size in (9, 10, 17, 25)),
    *(f"moffat:fwhm=3{size}" for size in ("", ",size=9", ",size=21")),
    *(f"airy:radius={radius}{size}" for radius in (2, 3.3) for size in ("", ",size=9", ",size=15")),
    "gaussian:std_x=6,std_y=1,size=11",
    "gaussian:std=2,std_z=1,size=9",
    "disk:radius=6.3",
    "box:size=9",
    "box:size=10",
    "box:size=10.8",
    "motion:length=20,angle=40",
]


def test_a_table_is_normalised_and_left_unchanged():
    table = np.array([[1, 3], [0, 4]], np.uint8)
    assert make_kernel(table).tolist() == [[0.125, 0.375], [0, 0.5]]
    assert table.tolist() == [[1, 3], [0, 4]]
    assert make_kernel([1, 3]).tolist() == make_kernel([[[1, 3]]]).tolist() == [[0.25, 0.75]]


@pytest.mark.parametrize("spec", ORDINARY)
def test_an_ordinary_kernel_has_no_background(spec):
    kernel = make_kernel(spec)
    np.testing.assert_array_equal(make_kernel(kernel), kernel)
    np.testing.assert_allclose(make_kernel(700 * kernel), kernel)


@pytest.mark.parametrize("noise", [0, 2])
@pytest.mark.parametrize("spec", ["gaussian:std=2,size=31", "gaussian:std=1.5,std_z=1,size=21"])
def test_a_measured_psf_loses_its_background_once(spec, noise):
    kernel = make_kernel(spec)
    measured = 100 + 3000 * kernel / kernel.max() + np.random.default_rng(0).normal(0, noise, kernel.shape)
    cleaned = make_kernel(measured)
    assert np.abs(cleaned - kernel).sum() < 0.03
    np.testing.assert_array_equal(make_kernel(cleaned), cleaned)


def test_random_tables_are_only_normalised():
    for seed in range(20):
        table = np.random.default_rng(seed).random((9 + seed, 12))
        np.testing.assert_allclose(make_kernel(table), table / table.sum())


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ([], "empty"),
        ([[1, 2], [3]], "differ in length"),
        ([[1, -1]], "sums to zero"),
        (np.zeros((9, 9)), "sums to zero"),
        ([[1, np.nan]], "NaN"),
        ([[1, np.inf]], "infinity"),
        ([["a", "b"]], "not a number"),
        ([[1j]], "real numbers"),
        (3, "table"),
        (np.ones((2, 2, 2, 2)), "3-D"),
        (np.ones((1, 5000)), "too large"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(table, cause):
    with pytest.raises(SettingsError, match=cause):
        make_kernel(table)


def test_reach_ignores_padding_and_the_share_of_mass_that_may_be_lost():
    kernel = np.zeros((9, 12))
    kernel[4, 6], kernel[5, 4], kernel[4, 11] = 1, 1, 1e-6
    assert kernel_reach(kernel) == (1, 5)
    assert kernel_reach(kernel, lost=1e-4) == (1, 2)
