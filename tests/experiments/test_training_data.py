"""The simulator and the examples that the networks are trained on. None of this needs PyTorch."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from benchmarks.scenes import sample
from deblur.estimate.blind.support import principal_axes
from deblur.estimate.learned.blur_detector import BlurMap
from experiments.training import blurs, datasets, examples, shots

PICTURES = [Image.fromarray(sample("astronaut"))]


def test_a_clouds_kernel_puts_the_mass_where_its_points_are():
    kernel = blurs.as_kernel(np.array([2 - 1j, -1.25 + 0j]))
    np.testing.assert_allclose(kernel, [[0, 0, 0, 0, 0.5], [0.125, 0.375, 0, 0, 0], [0, 0, 0, 0, 0]])


def test_a_uniform_blur_is_a_convolution():
    rng = np.random.default_rng(0)
    cloud, plane = blurs.shake(rng, 7), rng.random((31, 31))
    expected = ndimage.convolve(plane, blurs.as_kernel(cloud), mode="mirror")
    np.testing.assert_allclose(blurs.CloudField.uniform(cloud).apply(plane[None], 1)[0], expected, atol=1e-6)


def test_the_detectors_label_has_the_size_and_direction_of_the_kernel():
    cloud = blurs.shake(np.random.default_rng(3), 30)
    label = shots._log_covariance(cloud, np.zeros(()))
    length, width, angle = BlurMap(np.array([*label, 0, 1])[:, None, None]).typical_blur()
    assert (length, width, angle % 180) == pytest.approx(principal_axes(blurs.as_kernel(cloud)), abs=0.15)


@pytest.mark.parametrize("kind", shots.KINDS)
def test_a_shot_of_each_kind_follows_from_its_seed(kind, monkeypatch):
    monkeypatch.setattr(shots, "KINDS", {kind: 1})
    first, again, other = (shots.random_shot(np.random.default_rng(seed), PICTURES, 64) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.pixels, again.pixels)
    assert not np.array_equal(first.truth, other.truth)
    assert 0 <= first.pixels.min() < first.pixels.max() <= 1


def test_the_truth_is_moved_to_match_a_shifted_result():
    truth = ndimage.gaussian_filter(sample("camera")[100:200, 150:271] / 255, 1)
    result = ndimage.shift(truth, (2.3, -1.4), mode="nearest")
    assert np.std(examples._aligned(truth, result) - result) < 0.1 * np.std(truth - result)


def test_held_out_pictures_are_not_trained_on_and_bad_folders_are_refused(tmp_path):
    for index in range(12):
        if index == 5:
            with pytest.raises(ValueError, match="has 5 pictures"):
                datasets.split_pictures(tmp_path)
        Image.new("L", (256, 300)).save(tmp_path / f"{index}.png")
    training, held_out = datasets.split_pictures(tmp_path)
    assert (len(training), len(held_out), len({*training, *held_out})) == (10, 2, 12)
    (tmp_path / "broken.jpg").write_text("no picture")
    with pytest.raises(ValueError, match=r"broken\.jpg cannot be read"):
        datasets.split_pictures(tmp_path)


def test_a_soft_background_is_soft_in_the_truth_and_blurred_to_the_detector(monkeypatch):
    monkeypatch.setattr(shots, "KINDS", {"sharp": 1})
    monkeypatch.setattr(shots, "_SHALLOW_SHARES", {"sharp": 1})
    monkeypatch.setattr(
        shots, "random_scene", lambda rng, _, side: (rng.random((1, side, side), np.float32).repeat(3, 0), 0)
    )
    monkeypatch.setattr(blurs, "defocus", lambda rng, _: blurs.softness(rng, 4))
    shot = shots.random_shot(np.random.default_rng(2), PICTURES, 96)
    roughness = np.abs(np.diff(shot.truth, prepend=shot.truth[:, :1])).reshape(12, 8, 12, 8).mean(axis=(1, 3))
    sizes = np.exp(shot.log_covariance[0])
    assert roughness[sizes > 2].mean() < roughness[sizes < 0.7].mean() / 5
