import numpy as np
import pytest

import deblur
from benchmarks.scenes import sample, shake_kernel
from deblur.estimate.tone_residual import tone_residual_share
from deblur.model.tone_curves import SRGB


@pytest.mark.parametrize("is_linear", [False, True])
def test_the_share_is_one_for_a_blur_of_intensity_and_zero_for_one_of_stored_values(is_linear):
    scene, kernel = 0.05 + 0.8 * sample("camera")[60:260, 150:381] / 255, shake_kernel(15)
    blurred = deblur.blur(SRGB.to_linear(scene) if is_linear else scene, kernel, boundary="open")
    stored = SRGB.to_stored(blurred) if is_linear else blurred
    stored += np.random.default_rng(0).normal(0, 0.002, stored.shape)
    share = tone_residual_share(stored.astype(np.float32), kernel, SRGB, False)
    assert share == pytest.approx(int(is_linear), abs=0.35)
