"""Which variants of the free-form estimator run, when the search ends early, and what a refinement keeps."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage, signal

from deblur import make_kernel
from deblur.estimate.blind.analysis_region import AnalysisRegion
from deblur.estimate.blind.candidate_search import free_form_candidates, refined_candidates
from deblur.estimate.blind.free_form import FreeFormEstimator
from deblur.model.tone_curves import SRGB

ACROSS, DOWN = make_kernel("motion:length=9"), make_kernel("motion:length=9,angle=90")
PIXELS = ndimage.gaussian_filter(np.random.default_rng(0).random((70, 81), np.float32), 1.5)
REGION = AnalysisRegion(PIXELS, np.zeros(PIXELS.shape, bool), 0.0, SRGB, None, compiled=False)


def search(monkeypatch, kernels, gain, region=REGION, **options):
    """Return the candidates and the variants that ran, if those find `kernels` in turn, and each has this `gain`."""
    variants = []
    monkeypatch.setattr("deblur.estimate.blind.candidate_search.extract_text_layer", lambda _: None)

    def estimate(variant, depth):
        variants.append(variant)
        return kernels[len(variants) - 1]

    monkeypatch.setattr(FreeFormEstimator, "estimate_to_depth", estimate)
    with ThreadPoolExecutor(1) as pool:
        return free_form_candidates(region, 0, lambda each, _: [gain] * len(each), pool, **options), variants


@pytest.mark.parametrize(("kernels", "counts"), [([ACROSS] * 3, (1, 2)), ([ACROSS, DOWN, ACROSS], (2, 3))])
def test_a_further_variant_runs_only_if_the_first_two_disagree(monkeypatch, kernels, counts):
    assert tuple(map(len, search(monkeypatch, kernels, 1))) == counts


def test_edges_of_colour_are_searched_even_if_the_grey_variants_agree(monkeypatch):
    _, variants = search(monkeypatch, [ACROSS] * 3, 1, replace(REGION, edge_colour=PIXELS[::-1]))
    np.testing.assert_allclose(variants[2].grey.values, variants[0].grey.values[::-1], rtol=1e-4)


@pytest.mark.parametrize("linear_light", [False, True])
def test_the_likelier_tone_runs_first(monkeypatch, linear_light):
    _, (first, *_) = search(monkeypatch, [ACROSS] * 2, 1, linear_light=linear_light)
    expected = SRGB.to_linear(PIXELS) if linear_light else PIXELS
    np.testing.assert_allclose(first.grey.values / first.grey.contrast, expected / expected.std(), rtol=1e-4)


@pytest.mark.parametrize(("gain", "count"), [(0.4, 0), (0.6, 1)])
def test_the_search_is_given_up_below_the_least_score(monkeypatch, gain, count):
    assert len(search(monkeypatch, [ACROSS] * 2, gain, least_score=0.5)[0]) == count


@pytest.mark.parametrize(("gain", "variant_count"), [(6, 0), (2, 2)])
def test_a_good_trail_needs_no_rival(monkeypatch, gain, variant_count):
    region = replace(REGION, trails=SimpleNamespace(kernel=DOWN))
    candidates, variants = search(monkeypatch, [ACROSS] * 2, gain, region)
    assert (candidates[-1].kernel is DOWN, len(variants)) == (True, variant_count)


def test_refining_a_long_kernel_keeps_its_broken_tail():
    # Each of the tail's eight pieces has 2 % of the mass, and so would pass for a speck beside a short kernel.
    kernel = np.zeros((3, 61))
    kernel[1, :8], kernel[1, 18::6] = 0.84 / 8, 0.02
    rng = np.random.default_rng(0)
    scene = np.kron(rng.random((30, 30)), np.ones((9, 11)))
    pixels = (ndimage.convolve(scene, kernel) + rng.normal(0, 0.001, scene.shape)).astype(np.float32)
    region = AnalysisRegion(pixels, np.zeros(pixels.shape, bool), 0.0, SRGB, None, compiled=False)
    with ThreadPoolExecutor(1) as pool:
        refined, _ = refined_candidates(region, kernel, kernel, 0, False, pool)
    profile = refined.kernel.sum(axis=0)
    pieces, _ = signal.find_peaks(np.append(profile[profile.argmax() + 10 :], 0), height=0.008)
    assert np.diff(pieces).tolist() == [6] * 7
