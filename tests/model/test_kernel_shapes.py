import numpy as np
import pytest

from deblur import make_kernel


def covariance(kernel):
    """The kernel's covariance matrix, with x to the right and y upwards. Its centroid must be the centre pixel."""
    rows, columns = np.indices(kernel.shape)
    offsets = np.stack([columns - kernel.shape[1] // 2, kernel.shape[0] // 2 - rows]).reshape(2, -1)
    np.testing.assert_allclose(offsets @ kernel.ravel(), 0, atol=1e-9)
    return offsets * kernel.ravel() @ offsets.T


@pytest.mark.parametrize(("size", "std"), [(9, 5), (17, 5), (4, 0.8), (1, 2)])
def test_gaussian_is_the_fspecial_formula(size, std):
    x, y = np.meshgrid(*[np.arange(size) - (size - 1) / 2] * 2)
    expected = np.exp(-(x**2 + y**2) / (2 * std**2))
    np.testing.assert_allclose(make_kernel(f"gaussian:size={size},std={std}"), expected / expected.sum())


def test_gaussian_has_the_values_of_matlabs_default():
    assert make_kernel("gaussian:size=3,std=0.5")[:2, :2].round(4).tolist() == [[0.0113, 0.0838], [0.0838, 0.6193]]


@pytest.mark.parametrize("std", [1, 2.3, 12])
def test_gaussian_without_a_size_is_wide_enough(std):
    np.testing.assert_allclose(covariance(make_kernel(f"gaussian:std={std}")), std**2 * np.eye(2), 2e-3, 1e-9)


def test_a_3d_gaussian_has_its_planes_first():
    profile = make_kernel("gaussian:std=1,std_z=2.5").sum(axis=(1, 2))
    assert profile @ (np.arange(len(profile)) - len(profile) // 2) ** 2 == pytest.approx(2.5**2, rel=2e-3)


@pytest.mark.parametrize("family", ["gaussian", "moffat", "airy"])
def test_half_the_peak_lies_at_half_the_fwhm(family):
    row = make_kernel(f"{family}:fwhm=20,size=41")[20]
    assert row[[10, 30]] / row[20] == pytest.approx(0.5, abs=0.003)


def test_airy_is_dark_at_its_radius():
    row = make_kernel("airy:radius=10,size=31")[15, 15:]
    assert row.argmin() == 10
    assert row[10] < 1e-3 * row[0]


@pytest.mark.parametrize("angle", [0, 30, 90, 135, -20])
@pytest.mark.parametrize("spec", ["motion:length=21", "gaussian:std_x=4,std_y=1", "box:width=15,height=4"])
def test_angles_are_anticlockwise_as_displayed(spec, angle):
    longest = np.linalg.eigh(covariance(make_kernel(f"{spec},angle={angle}")))[1][:, -1]
    assert abs(longest @ [-np.sin(np.radians(angle)), np.cos(np.radians(angle))]) < 0.005


@pytest.mark.parametrize(
    ("spec", "area"),
    [
        *[(f"disk:radius={radius}", np.pi * radius**2) for radius in (1.3, 4, 4.25, 40.5)],
        ("box:size=3.5", 3.5**2),
        ("box:width=6.2,height=3.4,angle=25", 6.2 * 3.4),
        ("motion:length=7.4", 7.4),
    ],
)
def test_flat_kernels_have_their_fractional_area(spec, area):
    assert 1 / make_kernel(spec).max() == pytest.approx(area, rel=0.005)


def test_partly_covered_pixels_get_their_share():
    np.testing.assert_allclose(make_kernel("motion:length=4"), [[1 / 8, 1 / 4, 1 / 4, 1 / 4, 1 / 8]])
    np.testing.assert_allclose(make_kernel("box:size=3"), np.full((3, 3), 1 / 9))


@pytest.mark.parametrize(
    "spec", ["gaussian:std=0.01", "disk:radius=0.01", "motion:length=0.01", "box:width=0.01,height=0.01,angle=45"]
)
def test_a_tiny_blur_is_a_point(spec):
    assert make_kernel(spec).max() == pytest.approx(1)
