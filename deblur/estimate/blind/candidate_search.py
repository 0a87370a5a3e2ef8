"""Generates free-form candidate kernels for one region of an image. A free-form kernel is estimated pixel by pixel.

1. If point lights left trails, the thinnest trail is a candidate, and so is a free-form kernel within its outline. If
   either is good, the search ends.
2. Variants of the coarse-to-fine estimator, which differ in their initialisation, prior and input image, run to a
   reduced size. More of them run if the first ones disagree.
3. The best result, and the best that differs from it, continue to full size.

The similarity of two kernels is the peak of their normalised cross-correlation, from 0 to 1. A pyramid level's depth is
the number of steps of √2 by which it is smaller than the image.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from deblur.estimate.blind.analysis_region import AnalysisRegion
from deblur.estimate.blind.candidate import Candidate
from deblur.estimate.blind.free_form import PYRAMID_RATIO, FreeFormEstimator
from deblur.estimate.blind.grey_image import GreyImage
from deblur.estimate.blind.pyramid_level import ScenePrior
from deblur.estimate.blind.support import recentred, similarity_matrix
from deblur.estimate.blind.text_layer import extract_text_layer

_LONG_KERNEL_SIDE = 52  # A kernel with a longer side, in full-size pixels, may have lost a faint tail.
GOOD_ENOUGH = 4.0  # A kernel that is predicted to gain this many decibels needs no rival from another source.
# Variants whose coarse kernels are more similar than the first value have found the blur, and further ones seldom beat
# them. Above the second, they count as the same result.
_AGREEING_SIMILARITY, _DUPLICATE_SIMILARITY = 0.85, 0.9
_FAINT_THRESHOLD = 0.015  # Where faint parts matter, only values below this share of the peak are pruned.
_MIN_SIDE_TO_HALVE = 280  # The variants are compared at half size if the short side has this many pixels.

# This scores candidates on the image made smaller by the given factor. Higher is better.
ScoreCandidates = Callable[[Sequence[Candidate], float], list[float]]


class _CoarseResult(NamedTuple):
    """One variant of the estimator, with its kernel and that kernel's score at the reduced size."""

    estimator: FreeFormEstimator
    kernel: np.ndarray
    score: float


def free_form_candidates(
    analysis: AnalysisRegion,
    max_size: int,
    score: ScoreCandidates,
    pool: Executor,
    linear_light: bool = False,
    least_score: float = -math.inf,
) -> list[Candidate]:
    """Estimate a few free-form kernels.

    Args:
        analysis: The region to estimate from.
        max_size: The largest side of a kernel, in pixels, or 0 to let the region's size set the limit.
        score: Chooses which variants are worth taking to full size.
        pool: The threads to use. Each task is a whole candidate, so the result does not depend on their number.
        linear_light: Whether the blur is likelier to have acted on linear intensity than on the stored values.
        least_score: The search is given up if the first variants score less than this at the reduced size.

    Returns:
        The candidates, at full size. There is at least one, unless the search was given up.
    """
    default = _estimator_in_tone(analysis, max_size, linear_light=False)
    from_trails = []
    if trails := analysis.trails:
        from_trails = [Candidate(default.refine_within_support(trails.kernel)), Candidate(trails.kernel)]
        if max(score(from_trails, 1)) > GOOD_ENOUGH:
            return from_trails

    # The variants run to half size, which takes a third of the time of a full run. A small image is reduced less.
    short_side = min(analysis.pixels.shape)
    depth = 2 if short_side >= _MIN_SIDE_TO_HALVE else 1 if short_side > 180 else 0
    downscale = PYRAMID_RATIO**depth

    def run_coarse(estimators: Sequence[FreeFormEstimator]) -> list[_CoarseResult]:
        """Run some variants to the reduced size, and score them there."""
        kernels = list(pool.map(lambda variant: variant.estimate_to_depth(depth), estimators))
        scores = score([Candidate(recentred(kernel, zoom=downscale)) for kernel in kernels], downscale)
        return list(map(_CoarseResult, estimators, kernels, scores))

    usual, reserve = _estimator_variants(analysis, default, linear_light)
    results = run_coarse(usual)
    if max(each.score for each in results) < least_score:
        return from_trails
    have_agreed = similarity_matrix([each.kernel for each in results]).min() > _AGREEING_SIMILARITY
    further = [] if have_agreed else reserve
    if max(results[0].kernel.shape) * downscale > _LONG_KERNEL_SIDE:
        further.append(_long_blur_variant(default))
    results = sorted(results + (run_coarse(further) if further else []), key=lambda each: -each.score)
    similarities = similarity_matrix([each.kernel for each in results])[0]
    distinct = [each for each, alike in zip(results, similarities, strict=True) if alike < _DUPLICATE_SIMILARITY]

    def run_to_full_size(result: _CoarseResult) -> Candidate:
        """Continue a variant's coarse kernel through the remaining levels, with its own settings or the default's."""
        estimator = result.estimator if result.estimator.suits_fine_levels else default
        return Candidate(estimator.run_levels(result.kernel, depth - 1, 0) if depth else result.kernel)

    return [*pool.map(run_to_full_size, [results[0], *distinct[:1]]), *from_trails]


def refined_candidates(
    analysis: AnalysisRegion,
    free_form: np.ndarray,
    start: np.ndarray,
    max_size: int,
    linear_light: bool,
    pool: Executor,
) -> list[Candidate]:
    """Estimate two free forms again at full size, from kernels that are already close.

    Args:
        analysis: The region to estimate from.
        free_form: A kernel to refine under a weaker prior.
        start: A kernel to run the finest level from. It may be the same one.
        max_size: As for `free_form_candidates`.
        linear_light: Whether the blur is now known to have acted on linear intensity.
        pool: The threads to use.
    """
    estimator = _estimator_in_tone(analysis, max_size, linear_light)
    # The usual pruning would wear away a faint tail that was found. Both tasks seek the same blur, so both prune less.
    if max(free_form.shape) > _LONG_KERNEL_SIDE:
        estimator = _with_light_pruning(estimator)
    tasks = partial(estimator.refine_with_weak_prior, free_form), partial(estimator.run_levels, start, 0, 0, zoom=1)
    return [Candidate(kernel) for kernel in pool.map(lambda task: task(), tasks)]


def free_form_from(
    analysis: AnalysisRegion, start: np.ndarray, linear_light: bool, keeps_faint_parts: bool = True
) -> np.ndarray:
    """Run the two finest levels from a `start` that is roughly right, pruning less than usual if `keeps_faint_parts`.

    The other arguments are as for `refined_candidates`.
    """
    estimator = _estimator_in_tone(analysis, 0, linear_light)
    estimator = replace(estimator, prune_threshold=_FAINT_THRESHOLD) if keeps_faint_parts else estimator
    return estimator.run_levels(start, 1, 0, zoom=1 / PYRAMID_RATIO)


def _estimator_in_tone(analysis: AnalysisRegion, max_size: int, linear_light: bool) -> FreeFormEstimator:
    """Return the default estimator, on the region's linear intensity or on its stored values."""
    grey = (analysis.to_linear(analysis.grey) if linear_light else analysis.grey).standardised()
    return FreeFormEstimator(grey, analysis.spectrum.noise, analysis.compiled, max_size)


def _estimator_variants(
    analysis: AnalysisRegion, default: FreeFormEstimator, linear_light: bool
) -> tuple[list[FreeFormEstimator], list[FreeFormEstimator]]:
    """Return the variants of the `default` estimator that always run, and those that run only if these disagree."""
    tones = [default]
    if analysis.black is not None:  # A camera blurs linear intensity, which matters in a scene of high contrast.
        linear = replace(default, grey=analysis.to_linear(analysis.grey).standardised(), initial_radius=2, growth=4)
        tones = [linear, default] if linear_light else [default, linear]
    # Starting from a disk, with stronger priors, finds kernels that would stay a point if they started as one.
    strong_prior = ScenePrior(dark_pixel_weight=0.3, smooth_spectrum_weight=2)
    usual = [tones[0], replace(default, scene_prior=strong_prior, initial_radius=2, growth=max(5, default.max_size))]
    if (text_layer := extract_text_layer(analysis.grey)) is not None:
        # Letters and lines of print repeat, which leaves echoes around the kernel, so more of it is pruned.
        text_prior = ScenePrior(background_threshold=0.25)
        usual.append(
            replace(default, grey=text_layer, scene_prior=text_prior, min_component_mass=0.1, suits_fine_levels=True)
        )
    if analysis.edge_colour is not None:  # Some edges show in one colour but not in the grey image.
        colour = GreyImage.from_pixels(np.where(analysis.grey.valid, analysis.edge_colour, np.nan)).standardised()
        usual.append(replace(default, grey=colour, suits_fine_levels=True))
    return usual, tones[1:]


def _long_blur_variant(default: FreeFormEstimator) -> FreeFormEstimator:
    """Return a variant whose support grows faster and is pruned less, because a long blur may continue faintly."""
    return replace(_with_light_pruning(default), initial_radius=2, growth=8, suits_fine_levels=True)


def _with_light_pruning(estimator: FreeFormEstimator) -> FreeFormEstimator:
    """Return the estimator with thresholds that keep the faint, broken tail of a long blur."""
    return replace(estimator, prune_threshold=_FAINT_THRESHOLD, min_component_mass=0.01)
