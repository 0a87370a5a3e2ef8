import numpy as np
import pytest

from benchmarks.scenes import shake_kernel
from deblur.estimate.blind.candidate import Candidate
from deblur.estimate.blind.support import principal_axes, similarity_matrix
from deblur.estimate.blind.warped_field import WarpedField, warped
from deblur.model.kernel_specs import parse_spec

LINE = Candidate.of_spec(parse_spec("motion:length=15,angle=20"))


def test_a_quarter_turn_is_anticlockwise():
    kernel = shake_kernel(15)
    assert similarity_matrix([warped(Candidate(kernel), 1, 90).kernel, np.rot90(kernel)])[0, 1] > 0.999


@pytest.mark.parametrize("base", [LINE, Candidate(LINE.kernel)], ids=["spec", "free form"])
def test_a_spec_and_a_free_form_are_warped_alike(base):
    length, _, angle = principal_axes(warped(base, 1.4, 12).kernel)
    assert (length, angle) == pytest.approx((1.4 * 15 / np.sqrt(12), 32), rel=0.04)


def test_the_kernel_field_has_each_node_at_the_centre_of_its_cell():
    field = WarpedField(LINE, np.array([[0.7, 1, 1.5]]), np.array([[0.0, -30, 10]]), (40, 90))
    for x in (14.5, 44.5, 74.5):
        assert principal_axes(field.kernel_field().at(7, x)) == pytest.approx(principal_axes(field.at(7, x)))
    assert principal_axes(field.at(7, 44.5))[2] == pytest.approx(170, abs=1)
