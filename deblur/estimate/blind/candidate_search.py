"""Generates candidate kernels for one region of an image, and ranks them.

No single estimator finds every blur, so the candidates come from several that fail in different cases:

1. Variants of the coarse-to-fine free-form estimator, which differ in their initialisation, prior and input image, run
   to a reduced size. The best result, and the best that differs from it, continue to full size.
2. If point lights left trails, the thinnest trail is a candidate, and so is a free-form kernel within its outline.
3. The best free-form kernel is refined further, and parametric families (disk, line, Gaussian) are fitted.

The similarity of two kernels is the peak of their normalised cross-correlation, from 0 to 1. A pyramid level's depth is
the number of steps of √2 by which it is smaller than the image. A free-form kernel is estimated pixel by pixel. Of the
scores, the likelihood measures how well a kernel explains the image's edges, and the spectral evidence how well it
explains the power spectrum.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from deblur.estimate.blind.analysis_region import AnalysisRegion
from deblur.estimate.blind.candidate import Candidate
from deblur.estimate.blind.contest import ScoredKernel, rank_candidates
from deblur.estimate.blind.families import FAMILY_FITTERS
from deblur.estimate.blind.free_form import PYRAMID_RATIO, FreeFormEstimator
from deblur.estimate.blind.grey_image import GreyImage
from deblur.estimate.blind.log_spectrum import LogSpectrum
from deblur.estimate.blind.pyramid_level import ScenePrior
from deblur.estimate.blind.support import principal_axes, recentred, similarity_matrix
from deblur.estimate.blind.text_layer import extract_text_layer
from deblur.model.kernels import kernel_reach, make_kernel

_LONG_KERNEL_SIDE = 52  # A kernel with a longer side, in full-size pixels, may have lost a faint tail.
# A parametric kernel gets this bonus to its score if its similarity to the free-form one exceeds the second value.
_PARAMETRIC_BONUS = 0.05
_BONUS_SIMILARITY = 0.88
_DUPLICATE_SIMILARITY = 0.97  # Two coarse kernels this similar count as the same result.
_MIN_SIDE_TO_HALVE = 280  # The variants are compared at half size if the short side has this many pixels.


def find_ranked_kernels(
    analysis: AnalysisRegion, max_size: int, families: Sequence[str], pool: Executor
) -> list[ScoredKernel]:
    """Estimate candidate kernels, and score each by its likelihood, its spectral evidence and any trails.

    Args:
        analysis: The region to estimate from.
        max_size: The largest side of a free-form kernel, in pixels, or 0 to let the region's size set the limit.
        families: The names of the parametric families to fit. If there are trails, a family is fitted only when it is
            the only one, which means that the user requested it.
        pool: The threads to use. Each task is a whole candidate, so the result does not depend on their number.

    Returns:
        The scored candidates, best first. At least one of them is not parametric.
    """
    trails = analysis.trails
    grey = analysis.grey.standardised()
    spectrum = LogSpectrum(grey.with_nans)
    search_spectrum = LogSpectrum(grey.with_nans, max_harmonic=4)  # Its simpler model is fast enough for a search.
    default = FreeFormEstimator(grey, spectrum.noise, analysis.compiled, max_size)
    variants = _estimator_variants(analysis, default)

    # Every variant runs to half size, which takes a third of the time of a full run. A small image is reduced less.
    short_side = min(grey.values.shape)
    depth = 2 if short_side >= _MIN_SIDE_TO_HALVE else 1 if short_side > 180 else 0
    downscale = PYRAMID_RATIO**depth
    coarse_kernels = list(pool.map(lambda variant: variant.estimate_to_depth(depth), variants))
    if max(coarse_kernels[0].shape) * downscale > _LONG_KERNEL_SIDE:
        # A long blur may continue faintly, so one more variant lets the support grow faster and prunes less.
        long_blur_variant = replace(
            default, initial_radius=2, growth=8, prune_threshold=0.015, min_component_mass=0.01, suits_fine_levels=True
        )
        variants.append(long_blur_variant)
        coarse_kernels.append(long_blur_variant.estimate_to_depth(depth))
    upscaled = [Candidate(recentred(kernel, zoom=downscale)) for kernel in coarse_kernels]
    coarse_ranking = rank_candidates(upscaled, analysis, spectrum, max(downscale, _scoring_downscale(upscaled)), pool)
    order = [upscaled.index(scored.candidate) for scored in coarse_ranking]
    best = order[0]
    distinct = [
        index
        for index in order
        if similarity_matrix([coarse_kernels[best], coarse_kernels[index]])[0, 1] < _DUPLICATE_SIMILARITY
    ]

    def fine_estimator(index: int) -> FreeFormEstimator:
        """Return the estimator that takes a variant's kernel to full size: the variant itself, or the default."""
        return variants[index] if variants[index].suits_fine_levels else default

    def run_to_full_size(index: int) -> Candidate:
        """Continue a variant's coarse kernel through the remaining pyramid levels."""
        kernel = coarse_kernels[index]
        return Candidate(fine_estimator(index).run_levels(kernel, depth - 1, 0) if depth else kernel)

    tasks: list[Callable[[], Candidate]] = [partial(run_to_full_size, best)]
    if trails:
        tasks.append(lambda: Candidate(default.refine_within_support(trails.kernel)))
    elif distinct:
        tasks.append(partial(run_to_full_size, distinct[0]))
    free_forms = list(pool.map(lambda task: task(), tasks))

    if trails and len(families) != 1:  # Trails show a movement, which no parametric family describes better.
        trail = Candidate(trails.kernel)
        agreeing = [candidate for candidate in free_forms if trails.agree_with(candidate.kernel)]
        return rank_candidates([*agreeing, trail], analysis, spectrum, _scoring_downscale([trail]), pool)

    best_kernel = free_forms[0].kernel
    tasks = [lambda: Candidate(fine_estimator(best).refine_with_weak_prior(best_kernel))]
    tasks += [partial(_parametric_candidate, search_spectrum, best_kernel, family) for family in families]
    candidates = [*free_forms, *pool.map(lambda task: task(), tasks)]
    return rank_candidates(candidates, analysis, spectrum, _scoring_downscale(free_forms[:1]), pool)


def _parametric_candidate(spectrum: LogSpectrum, free_form: np.ndarray, family: str) -> Candidate:
    """Fit one parametric family, and give the result a bonus if it closely resembles the free-form kernel.

    A free-form kernel has hundreds of values with which to overfit the scene, so a similar one with two is preferable.
    """
    spec = FAMILY_FITTERS[family](spectrum, free_form)
    kernel = make_kernel(str(spec))
    is_similar = similarity_matrix([kernel, free_form])[0, 1] > _BONUS_SIMILARITY
    return Candidate(kernel, spec, _PARAMETRIC_BONUS if is_similar else 0.0)


def _estimator_variants(analysis: AnalysisRegion, default: FreeFormEstimator) -> list[FreeFormEstimator]:
    """Return the default free-form estimator, followed by each variant of it that applies to this image."""
    # Starting from a disk, with stronger priors, finds kernels that would stay a point if they started as one.
    strong_prior = ScenePrior(dark_pixel_weight=0.3, smooth_spectrum_weight=2)
    variants = [default, replace(default, scene_prior=strong_prior, initial_radius=2, growth=max(5, default.max_size))]
    if (text_layer := extract_text_layer(analysis.grey)) is not None:
        # Letters and lines of print repeat, which leaves echoes around the kernel, so more of it is pruned.
        text_prior = ScenePrior(background_threshold=0.25)
        variants.append(
            replace(default, grey=text_layer, scene_prior=text_prior, min_component_mass=0.1, suits_fine_levels=True)
        )
    if analysis.edge_colour is not None:  # Some edges show in one colour but not in the grey image.
        colour = GreyImage.from_pixels(np.where(analysis.grey.valid, analysis.edge_colour, np.nan)).standardised()
        variants.append(replace(default, grey=colour, suits_fine_levels=True))
    if analysis.black is not None:  # A camera blurs linear intensity, which matters in a scene of high contrast.
        linear = analysis.to_linear(analysis.grey).standardised()
        variants.append(replace(default, grey=linear, initial_radius=2, growth=4))
    return variants


def _scoring_downscale(candidates: Sequence[Candidate]) -> float:
    """Return the factor, from 1 to 4, by which the image is made smaller before the candidates' likelihood is taken.

    The likelihood relies on a short solve, which cannot undo a wide kernel. The factor is the median of those that
    bring each kernel down to a minor standard deviation of 1.8 pixels and a reach of 20. The reach is the
    half-width that holds all but 0.1 of the mass.
    """
    factors = [
        max(principal_axes(each.kernel, robust=True)[1] / 1.8, max(kernel_reach(each.kernel, 0.1)) / 20)
        for each in candidates
    ]
    return float(np.clip(np.median(factors), 1, 4))
