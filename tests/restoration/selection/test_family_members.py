"""The disks, lines and Gaussians that get a trial solve."""

from pathlib import Path
from types import SimpleNamespace

import imageio.v3 as iio
import numpy as np
import pytest
from scipy import signal

from deblur import make_kernel
from deblur.estimate.blind.analysis_region import AnalysisRegion
from deblur.estimate.learned.blur_detector import BlurMap, detect_cells
from deblur.model.tone_curves import SRGB
from deblur.restoration.selection.family_members import family_members

LINE = make_kernel("motion:length=13,angle=30")
AT_FULL_SIZE = SimpleNamespace(downscale=1, source=SimpleNamespace(is_downscaled=False))


@pytest.fixture(scope="module")
def panned():
    scene = iio.imread(Path(__file__).parents[3] / "sample_images" / "grey256" / "astronaut.png") / 255
    pixels = signal.fftconvolve(scene, LINE, "valid")
    pixels = np.float32(pixels + np.random.default_rng(0).normal(0, 0.002, pixels.shape))
    return AnalysisRegion(pixels, np.zeros(pixels.shape, bool), None, SRGB, None, False), BlurMap(detect_cells(pixels))


def test_the_line_that_blurred_a_picture_gets_a_trial(panned):
    fitted, *_ = family_members(AT_FULL_SIZE, *panned, LINE, "motion", is_named=False)
    assert fitted.spec.parameters == pytest.approx({"length": 13, "angle": 30}, abs=1.5)


@pytest.mark.parametrize("family", ["disk", "gaussian"])
def test_a_family_that_the_spectrum_rules_out_gets_a_trial_only_if_it_is_named(panned, family):
    assert not family_members(AT_FULL_SIZE, *panned, LINE, family, is_named=False)
    assert {each.spec.family for each in family_members(AT_FULL_SIZE, *panned, LINE, family, is_named=True)} == {family}
