from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks import camera
from benchmarks.scenes import sample
from deblur.estimate.blind.aperture import Aperture
from deblur.estimate.blind.candidate import Candidate
from deblur.estimate.blind.families import disk_spec
from deblur.estimate.blind.support import similarity_matrix
from deblur.restoration.prepare.channel import channels_of
from deblur.restoration.selection.aperture_search import with_best_aperture
from deblur.restoration.selection.evidence import best_region
from deblur.restoration.selection.scorer import Scorers, Trial
from deblur.settings import Settings


@pytest.mark.parametrize(
    ("truth", "disk_radius"),
    [(Aperture(6), 6), (Aperture(6, rim=0.5), 6.3), (Aperture(8, blades=5, turn=0.25), 8)],
    ids=["disk", "bright rim", "pentagon"],
)
def test_the_aperture_that_blurred_a_picture_is_found(truth, disk_radius):
    shot = camera.shot(camera.convolved(camera.daylight(sample("astronaut")), truth.kernel()), 50_000)
    frame = channels_of(shot, Settings(), shot.dtype)[0].middle_frame
    disk = Trial(Candidate.of_spec(disk_spec(disk_radius)), linear_light=True, noise=0.008)
    with ThreadPoolExecutor(1) as pool:
        scorer = Scorers(frame, None, 0, 0.002, True, pool).on_best_patch(1)
        found = with_best_aperture(scorer, best_region(frame, True), disk)
    assert similarity_matrix([found.kernel, truth.kernel()])[0, 1] > 0.99
    assert (found is disk) == (truth == Aperture(6))
