import numpy as np
import pytest

from deblur.estimate.blind.defocus import fit_defocus_models
from deblur.estimate.learned.blur_detector import OWN_VARIANCE, BlurMap

SHAPE = (328, 480)
Y, X = (np.indices((41, 60)) + 0.5) * 8
TO_CORNER = ((Y - 164) ** 2 + (X - 240) ** 2) / (164**2 + 240**2)


def map_of_disks(radii):
    answers = np.zeros((5, *radii.shape))
    answers[0], answers[4] = np.log(radii**2 / 4 + OWN_VARIANCE) / 2, 1
    return BlurMap(answers)


@pytest.mark.parametrize(("centre", "corner", "expected"), [(1, 6, 6), (4, 8, 7)])
def test_soft_corners_leave_out_the_softness_of_the_centre(centre, corner, expected):
    model, *_ = fit_defocus_models(map_of_disks(centre + (corner - centre) * TO_CORNER), SHAPE, allow_linear=False)
    assert (model.min_radius, model.max_radius) == pytest.approx((1, expected), rel=0.1)


def test_a_page_keeps_both_its_radii():
    [model] = fit_defocus_models(map_of_disks(2 + 5 * X / 480), SHAPE, allow_linear=True)
    assert (model.min_radius, model.max_radius, model.direction) == pytest.approx((2, 7, 0), rel=0.1)


def test_a_soft_background_fits_no_model():
    assert fit_defocus_models(map_of_disks(np.where(X + Y < 350, 0.5, 8)), SHAPE, allow_linear=False) == []


def test_the_fit_to_the_sharpest_detail_ignores_a_soft_background():
    lens = 1 + 3 * TO_CORNER
    background = 5 * TO_CORNER * (X < 330)
    *_, model = fit_defocus_models(map_of_disks(np.hypot(lens, background)), SHAPE, allow_linear=False)
    assert model.max_radius == pytest.approx(4, rel=0.15)
