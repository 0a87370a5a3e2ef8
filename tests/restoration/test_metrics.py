import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from deblur.restoration import metrics


@pytest.fixture(autouse=True)
def several_chunks(monkeypatch):
    monkeypatch.setattr(metrics, "_CHUNK", 1000)


@pytest.mark.parametrize(("dtype", "scale", "pedestal"), [("u1", 200, 20), ("f8", 1, 1e9), ("g", 1, 0)])
def test_snr_and_psnr(grey, blurred, dtype, scale, pedestal):
    truth, image = ((each * scale + pedestal).astype(dtype) for each in (grey, blurred))
    u, guess = truth.astype(float), image.astype(float)
    snr = 20 * np.log10(np.linalg.norm(u - u.mean()) / np.linalg.norm(u - guess))
    assert metrics.snr(truth, image) == pytest.approx(snr)
    assert metrics.psnr(truth, image, scale) == pytest.approx(peak_signal_noise_ratio(u, guess, data_range=scale))


@pytest.mark.parametrize("scale", [1, 1e100])
def test_ssim_is_scikit_images(colour, observe, scale):
    image = observe(colour)
    expected = structural_similarity(colour, image, data_range=1, channel_axis=2)
    assert metrics.ssim(colour * scale, image * scale, scale, "YXS") == pytest.approx(expected)


def test_missing_pixels_neither_help_nor_harm(grey, blurred):
    truth, image = np.pad(grey, 20), np.pad(blurred, 20, constant_values=np.nan)
    assert metrics.snr(truth, image) == pytest.approx(metrics.snr(grey, blurred))
    assert metrics.ssim(truth, image, 1, "YX") == pytest.approx(structural_similarity(grey, blurred, data_range=1))


def test_undefined_metrics_are_infinite_or_nan(grey):
    assert metrics.snr(grey, grey) == np.inf
    assert np.isnan(metrics.snr(grey, grey * np.nan))
    assert np.isnan(metrics.ssim(grey[:6], grey[:6], 1, "YX"))
