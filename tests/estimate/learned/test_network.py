import numpy as np
import pytest
from scipy import ndimage, signal

from deblur.estimate.learned import network
from deblur.estimate.learned.blur_detector import detect_cells
from deblur.estimate.learned.network import DILATIONS, WEIGHTS_FOLDER, high_passed, load_weights, run_in_blocks


def layer_by_correlation(x, weights, name, stride=1, padding=0, dilation=1):
    kernel = weights[name].astype(float)
    spread = np.zeros((*(dilation * (side - 1) + 1 for side in kernel.shape[:2]), *kernel.shape[2:]))
    spread[::dilation, ::dilation] = kernel
    padded = np.pad(x, ((padding, padding), (padding, padding), (0, 0)))
    planes = [signal.correlate(padded, spread[..., index], "valid")[..., 0] for index in range(kernel.shape[-1])]
    return np.dstack(planes)[::stride, ::stride] + weights[f"{name}_bias"]


@pytest.mark.parametrize("name", ["gain_predictor", "blur_detector"])
@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("shape", [(40, 56), (8, 8), (104, 24)])
def test_a_network_equals_its_layers_as_plain_correlations(name, compiled, shape):
    weights = load_weights(name)
    features = np.random.default_rng(0).standard_normal((weights["stem"].shape[2], *shape)).astype(np.float32)
    x = layer_by_correlation(features.transpose(1, 2, 0), weights, "stem", 2, 1).clip(0)
    x = layer_by_correlation(x, weights, "merge1", 2).clip(0)
    x = (x + layer_by_correlation(x, weights, "fine", 1, 1)).clip(0)
    x = layer_by_correlation(x, weights, "merge2", 2).clip(0)
    for index, dilation in enumerate(DILATIONS):
        x = (x + layer_by_correlation(x, weights, f"context{index}", 1, dilation, dilation)).clip(0)
    expected = layer_by_correlation(x, weights, "head").transpose(2, 0, 1)
    answers = network.network_runner(compiled)(name, features)
    np.testing.assert_allclose(answers, expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("shape", [(333, 290), (7, 400)])
def test_blocks_give_the_answers_of_the_whole_frame(shape, monkeypatch):
    grey = ndimage.gaussian_filter(np.random.default_rng(1).random(shape), 1)
    monkeypatch.setattr(network, "_BLOCK", 15)
    in_blocks = run_in_blocks(lambda window: detect_cells(grey[window]), shape, network.CELL)
    np.testing.assert_allclose(in_blocks, detect_cells(grey), atol=1e-4)


@pytest.mark.parametrize("shape", [(20, 31), (3, 8)])
def test_high_pass_subtracts_the_local_mean(shape):
    plane = np.random.default_rng(2).random(shape)
    np.testing.assert_allclose(high_passed(plane, 9), plane - ndimage.uniform_filter(plane, 9), atol=1e-7)


def test_compression_is_half_the_inverse_hyperbolic_sine():
    values = np.concatenate([[0], np.geomspace(1e-6, 1e5, 200), -np.geomspace(1e-6, 1e5, 200)]).astype(np.float32)
    np.testing.assert_allclose(network.compressed(values), np.arcsinh(values) / 2, rtol=1e-6, atol=1e-6)


def test_the_weights_are_under_a_megabyte():
    sizes = [path.stat().st_size for path in WEIGHTS_FOLDER.glob("*.npz")]
    assert len(sizes) == 2
    assert sum(sizes) < 10**6
