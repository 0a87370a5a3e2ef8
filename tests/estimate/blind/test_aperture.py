import numpy as np
import pytest

from deblur.estimate.blind.aperture import Aperture
from deblur.estimate.blind.support import equivalent_radius, similarity_matrix
from deblur.model.kernels import make_kernel


def test_a_plain_aperture_is_the_disk():
    assert similarity_matrix([Aperture(5.3).kernel(), make_kernel("disk:radius=5.3")])[0, 1] > 0.999


@pytest.mark.parametrize("blades", [5, 6, 7])
def test_a_polygon_has_the_disks_area_and_all_its_corners(blades):
    kernel = Aperture(30, blades=blades, turn=0.3).kernel()
    assert equivalent_radius(kernel) == pytest.approx(equivalent_radius(Aperture(30).kernel()), rel=0.003)
    y, x = np.indices(kernel.shape) - len(kernel) // 2
    harmonics = [abs(np.sum(kernel * np.exp(1j * order * np.arctan2(y, x)))) for order in range(1, 9)]
    assert 1 + np.argmax(harmonics) == blades


def test_a_bright_rim():
    kernel = Aperture(20, rim=0.5).kernel()
    assert kernel[20, 39] / kernel[20, 20] == pytest.approx(1 + 2 * (19 / 20) ** 2, rel=0.01)
