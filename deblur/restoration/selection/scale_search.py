"""Chooses the size at which a large frame's blur is estimated and undone.

1. The blur detector reads ever smaller copies, until the blur is only a few pixels wide. It is estimated there.
2. The estimate is carried to twice the size and improved, for as long as a solve at that size is predicted to gain.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from deblur.estimate.blind.analysis_region import AnalysisRegion
from deblur.estimate.blind.candidate import Candidate
from deblur.estimate.blind.candidate_search import free_form_from
from deblur.estimate.blind.defocus import DefocusModel
from deblur.estimate.blind.roll import PoseDensity
from deblur.estimate.blind.support import recentred, rms_radius
from deblur.estimate.blind.warped_field import WarpedField, warped
from deblur.estimate.learned.blur_detector import BlurMap
from deblur.estimate.learned.gain_predictor import binning_for
from deblur.model.kernels import kernel_reach
from deblur.restoration.prepare.downscaling import downscaled_frame, downscaled_shape
from deblur.restoration.prepare.layout import Frame
from deblur.restoration.selection.evidence import best_region
from deblur.restoration.selection.frame_view import detect_blur
from deblur.restoration.selection.kernel_search import WIDE_BLUR_HANDICAP, best_kernel, polished, refined
from deblur.restoration.selection.polish import with_best_noise
from deblur.restoration.selection.scorer import Scorer, Trial, TrialBlur

_MIN_SIDE = 176  # A copy with a shorter side has too few edges to estimate from.
# The detector must still see a standard deviation of this many pixels in a copy. It reads smaller ones poorly, so the
# lower limit serves only to reach a size that is quick to estimate from.
_MIN_LENGTH, _MIN_LENGTH_IF_LARGE, _LARGE_PIXELS = 1.55, 1.2, 1_800_000
_SHORT_SHAKE = 4  # A movement that calls for at most this factor is under about 40 pixels long.
_MAX_LENGTH = 4.2  # The detector underrates any blur that it reads as longer than this.
_MAX_FIELD_PIXELS = 6_000_000  # A kernel field takes twice as long as one kernel, so it is not taken beyond this size.
# Twice the size must gain this many decibels more. A round blur leaves less there than a movement does, and the
# predictor takes some of a phone's mottled noise for detail.
_MIN_MOVEMENT_LEAD, _MIN_ROUND_LEAD = 0.25, 0.5


class Pyramid:
    """A `frame`, and copies of it that are smaller by whole factors. Each is made once, when it is first asked for."""

    def __init__(self, frame: Frame, workers: int = 1):
        self._copies, self.workers = {1: frame}, workers

    def __getitem__(self, factor: int) -> Frame:
        if factor not in self._copies:
            finer = max(each for each in self._copies if factor % each == 0)
            self._copies[factor] = downscaled_frame(self._copies[finer], factor // finer, self.workers)
        return self._copies[factor]


def _length(blur_map: BlurMap) -> float:
    return blur_map.blurred_quantile(blur_map.length)


def coarsest_factor(pyramid: Pyramid, blur_map: BlurMap) -> int:
    """Return the power of two by which a frame is best reduced for the estimate. `blur_map` is the frame's own."""
    factor, seen = 1, _length(blur_map) / blur_map.binning
    if blur_map.binning > 2 and seen >= _MIN_LENGTH_IF_LARGE:  # The detector has seen the blur at half size, or less.
        factor = 2 ** (blur_map.binning.bit_length() - 1)
    trial = 2 ** blur_map.binning.bit_length()  # This is the first that is coarser than what the detector has seen.
    while min(pyramid[1].shape) / trial >= _MIN_SIDE:
        is_large = math.prod(pyramid[1].shape) / factor**2 > _LARGE_PIXELS
        least = _MIN_LENGTH_IF_LARGE if is_large else _MIN_LENGTH
        if seen < 1.5 * least:
            break
        length = _length(detect_blur(pyramid[trial], pyramid.workers))
        # A blur shrinks with the picture. What does not is the scene's own grain, unless it was underrated before.
        if length < least or (seen < min(length, _MAX_LENGTH) and not is_large):
            break
        factor, trial, seen = trial, 2 * trial, length
    # A short shake has a thin and curly path, which is lost in a copy. A frame of modest size is no burden as it is.
    is_modest = math.prod(pyramid[1].shape) <= _LARGE_PIXELS
    return 1 if is_modest and factor <= _SHORT_SHAKE and blur_map.is_movement else factor


@dataclass(frozen=True, eq=False)
class Level:
    """The best way of restoring one of a frame's copies.

    Attributes:
        factor: How many times smaller than the frame the copy is.
        trial: The way, in the copy's pixels.
        scorer: What chose it.
        analysis: The copy's best window.
        path: For a movement, the best single kernel. A thin or curved path may show only in a larger copy, so it is
            estimated further there, even if it has lost so far.
    """

    factor: int
    trial: Trial
    scorer: Scorer
    analysis: AnalysisRegion
    path: np.ndarray | None


def finest_level(pyramid: Pyramid, level: Level) -> Level:
    """Carry `level` to twice its size, for as long as that gains."""
    while level.factor > 1 and (finer := _at_twice_the_size(pyramid, level)):
        level = finer
    return level


def _at_twice_the_size(pyramid: Pyramid, level: Level) -> Level | None:
    """Return the best way of restoring the next larger copy, or None if the solve at `level` does as well."""
    coarse, factor = level.trial, level.factor // 2
    shape = downscaled_shape(pyramid[1].shape, factor)
    enlarged = replace(coarse, blur=_doubled(coarse.blur, shape))
    kernel = enlarged.blur.at(*np.divide(shape, 2))
    is_field = not isinstance(coarse.blur, Candidate)
    # The predictor looks at a wide kernel from further away, and then cannot see what the larger size adds.
    if binning_for(rms_radius(kernel)) > 1 or (is_field and math.prod(shape) > _MAX_FIELD_PIXELS):
        return None
    analysis = best_region(pyramid[factor], level.analysis.compiled).without_trails()
    if not analysis.has_structure():
        return None
    scorers = level.scorer.source.at_twice_the_size(pyramid[factor], analysis.noise)
    patch = scorers.on_best_patch(1)
    scorer = scorers.on_lattice(1, max(kernel_reach(kernel, 0.05))) if is_field else patch
    if scorer is None:
        return None
    best = enlarged if is_field else polished(patch, analysis, enlarged)
    path = None
    if level.path is not None:
        start = free_form_from(analysis, recentred(level.path, zoom=2), coarse.linear_light)
        free_form = refined(patch, analysis, replace(coarse, blur=Candidate(start)))
        path = free_form.kernel
        if not is_field:
            best = best_kernel(patch, analysis, [best, free_form])
        elif scorer.gain(free_form) > scorer.gain(best) + WIDE_BLUR_HANDICAP:
            best = free_form
    best = with_best_noise(scorer, best)
    lead = scorer.gain(best) - scorer.gain(replace(coarse, is_halved=True))
    least_lead = _MIN_ROUND_LEAD if path is None else _MIN_MOVEMENT_LEAD
    return Level(factor, best, scorer, analysis, path) if lead > least_lead else None


def _doubled(blur: TrialBlur, shape: tuple[int, ...]) -> TrialBlur:
    """Return the same blur for a frame of this `shape`, which has twice the size."""
    match blur:
        case PoseDensity():
            return replace(blur, downscale=2 * blur.downscale, frame_shape=shape)
        case DefocusModel():
            return replace(blur, min_radius=2 * blur.min_radius, max_radius=2 * blur.max_radius, frame_shape=shape)
        case WarpedField():
            return replace(blur, zooms=2 * blur.zooms, frame_shape=shape)
    assert isinstance(blur, Candidate)
    return warped(blur, 2, 0) if blur.spec else Candidate(recentred(warped(blur, 2, 0).kernel))
