"""The search for the single kernels that have the highest predicted gain, with their tone and their noise level.

1. The free-form estimators run, and a disk, a line and a Gaussian are fitted.
2. The leader among those chooses between linear light and stored values, and sets the noise level.
3. Under these settings the free form is estimated again if it may yet win, and the close rivals are polished.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from deblur.estimate.blind.analysis_region import AnalysisRegion
from deblur.estimate.blind.candidate import Candidate
from deblur.estimate.blind.candidate_search import GOOD_ENOUGH, free_form_candidates, free_form_from, refined_candidates
from deblur.estimate.blind.families import FAMILY_FITTERS, spec_with_moments
from deblur.estimate.blind.support import is_blob, peak_count, rms_radius
from deblur.estimate.blind.warped_field import warped
from deblur.estimate.learned.blur_detector import BlurMap
from deblur.estimate.learned.gain_predictor import MIN_GAIN, binning_for
from deblur.model.kernel_specs import KernelSpec
from deblur.model.kernels import kernel_reach
from deblur.restoration.selection.aperture_search import with_best_aperture
from deblur.restoration.selection.evidence import CLEAR_EVIDENCE, is_plausible, score_with_evidence
from deblur.restoration.selection.family_members import family_members
from deblur.restoration.selection.polish import with_best_noise, with_polished_blur
from deblur.restoration.selection.scorer import Scorer, Scorers, Trial
from deblur.restoration.selection.tone import with_best_tone

# Polishing seldom gains more than this many decibels, so a kernel further behind is left as it is.
_POLISH_WITHIN = 0.5
# A free form can please the predictor with a speckle that fits the scene. So it must lead by this many decibels for
# each of its peaks, up to a limit, because a long shake has many too. A blob must lead by at least the last value,
# because a disk or a Gaussian is one too, and has not taken in the scene's own softness.
_PEAK_HANDICAP, _MAX_HANDICAP, _BLOB_HANDICAP = 0.06, 1.5, 0.7
_PLAIN_GAIN = 0.3  # A free form is estimated again for as long as that gains this many decibels.
# A blur that is wide enough for a working scale is nearly always a missed focus, which is a disk, or a swing, which is
# a line. Any other kernel must lead by this many decibels more, and span at most this share of the frame.
WIDE_BLUR_HANDICAP, _MAX_SWING = 0.8, 0.13
_MAX_SOFTNESS = 4.0  # A Gaussian with a larger RMS radius, in pixels, usually stands in for a defocus.
_CLEAR_LEAD = 0.5  # decibels, of stored values over linear intensity
_MAX_REFINEMENTS = 3
_MAX_OVERSIZE = 1.1  # Under grain, a round kernel is at most this many times as wide as the detector says.


def search_kernels(
    scorers: Scorers,
    regions: Sequence[AnalysisRegion],
    blur_map: BlurMap,
    spec: KernelSpec,
    tones: Sequence[bool],
    least_gain: float = -math.inf,
) -> tuple[list[Trial], Scorer]:
    """Find the best kernel of each kind that `spec` allows.

    Args:
        scorers: The source of predicted gains for the frame.
        regions: The parts of the frame to estimate from. The one that gives the best free form is used further.
        blur_map: The detector's answers for the frame.
        spec: `auto`, `auto:size=N` or one family, such as `disk:auto`.
        tones: The values of `linear_light` to try, the likelier one first.
        least_gain: A region is given up if its first rough free forms are predicted to gain fewer decibels.

    Returns:
        One trial of a `Candidate` for each kind, best first, and the scorer that compared them. If every region was
        given up, there is only a Gaussian of the size that the detector sees.
    """
    size = int(spec.parameters.get("size", 0))
    is_named = spec.family in FAMILY_FITTERS
    families = [spec.family] if is_named else [] if size else list(FAMILY_FITTERS)
    region_of = _free_forms(scorers, regions, size, tones[0], least_gain)
    detected = Candidate.of_spec(spec_with_moments("gaussian", *blur_map.typical_blur()))
    if not region_of:
        return _first_trials(scorers, [detected], tones[0]), _scorer_for(scorers, detected)
    if not size:
        # If no free form is plausible, the blur that the detector sees stands in for one.
        plausible = {
            each: region
            for each, region in region_of.items()
            if is_plausible(each.kernel, region, blur_map) and _fits_the_frame(each.kernel, scorers)
        }
        region_of = plausible or {Candidate(detected.kernel): regions[0]}
    scorer = _scorer_for(scorers, next(iter(region_of)))

    # Under the wrong tone a right kernel rings as a wrong one does, so each free form is tried under both.
    free_forms = _first_trials(scorers, list(region_of), tones[0])
    scorer.gains(free_forms)
    toned = [with_best_tone(scorer, each, tones, is_finished=False) for each in free_forms]
    free_form, analysis = max(
        zip(toned, region_of.values(), strict=True), key=lambda pair: score_with_evidence(scorer, pair[1], pair[0])
    )
    rank = partial(_rank, scorer, analysis)
    # A wide Gaussian in linear intensity can outscore the right kernel under the wrong tone. So if the free form is
    # clearly better on the stored values, the families are compared there, and only the winner tries both tones again.
    linear = replace(free_form, linear_light=True)
    is_stored = len(tones) > 1 and scorer.gain(free_form) > scorer.gain(linear) + _CLEAR_LEAD
    open_tones = (False,) if is_stored else tones

    members = partial(family_members, scorer, analysis, blur_map, free_form.kernel, is_named=is_named)
    groups = [_first_trials(scorers, each, open_tones[0]) for each in scorers.pool.map(members, families) if each]
    scorer.gains([trial for group in groups for trial in group])
    finalists = [with_best_tone(scorer, max(group, key=rank), open_tones, is_finished=False) for group in groups]
    finalists += [free_form] * (not is_named)
    leader = max(finalists, key=rank)
    may_overtake = rank(free_form) > rank(leader) - _POLISH_WITHIN or not _is_settled(leader, analysis, scorers)
    leader = with_best_noise(scorer, leader)
    finalists = [replace(leader, blur=each.blur) for each in finalists]
    if may_overtake and not is_named:
        finalists[-1] = refined(scorer, analysis, _restarted_from_a_line(scorer, analysis, finalists), leader, size)
    best, *others = _polished_in_order(scorer, analysis, blur_map, finalists)
    if scorers.is_downscaled and not is_named:
        best = with_best_aperture(scorer, analysis, best)
    return [with_best_tone(scorer, best, tones), *others], scorer


def _first_trials(scorers: Scorers, candidates: Sequence[Candidate], linear_light: bool) -> list[Trial]:
    """Return the candidates' trials with this tone and the usual noise level."""
    return [Trial(each, linear_light, scorers.usual_noise) for each in candidates]


def _scorer_for(scorers: Scorers, candidate: Candidate) -> Scorer:
    """Return the scorer for the best patch, at the size that suits this kernel."""
    return scorers.on_best_patch(binning_for(rms_radius(candidate.kernel)))


def _free_forms(
    scorers: Scorers, regions: Sequence[AnalysisRegion], max_size: int, linear_light: bool, least_gain: float
) -> dict[Candidate, AnalysisRegion]:
    """Estimate a few free forms from each of the `regions`, and return them with the region of each."""

    def score(candidates: Sequence[Candidate], downscale: float) -> list[float]:
        """Score unfinished free forms at their own size, or at a smaller one if most of them are wide."""
        radius = sorted(rms_radius(each.kernel) for each in candidates)[len(candidates) // 2]
        scorer = scorers.on_best_patch(max(downscale, binning_for(radius)))
        return scorer.gains(_first_trials(scorers, candidates, linear_light))

    region_of: dict[Candidate, AnalysisRegion] = {}
    for region in regions:
        found = free_form_candidates(region, max_size, score, scorers.pool, linear_light, least_gain)
        region_of |= dict.fromkeys(found, region)
        # A large frame's regions are slow to search, and most of them lie within one blur.
        if scorers.is_downscaled and found and region is not regions[-1] and max(score(found, 1)) > GOOD_ENOUGH:
            break
    return region_of


def _polished_in_order(
    scorer: Scorer, analysis: AnalysisRegion, blur_map: BlurMap, finalists: list[Trial]
) -> list[Trial]:
    """Polish those of the `finalists` that are close to the lead, and return them all, best first."""
    rank = partial(_rank, scorer, analysis)
    finalists = [each for each in finalists if each.spec or _fits_the_frame(each.kernel, scorer.source)] or finalists
    scorer.gains(finalists)
    enough = max(map(rank, finalists)) - _POLISH_WITHIN
    finalists = [polished(scorer, analysis, each) if rank(each) > enough else each for each in finalists]
    if scorer.source.coloured_noise is not None:
        finalists = [_within_detected_size(each, analysis, blur_map) for each in finalists]
    return sorted(finalists, key=rank, reverse=True)


def _is_settled(leader: Trial, analysis: AnalysisRegion, scorers: Scorers) -> bool:
    """Return whether a family that leads plainly is the blur's own, so that no free form can be refined to beat it."""
    if scorers.is_downscaled and not is_blob(leader.kernel):  # A path's curves may show only in a larger copy.
        return False
    if leader.spec and leader.spec.family == "gaussian":
        return rms_radius(leader.kernel) < _MAX_SOFTNESS
    return analysis.evidence(leader.kernel) > CLEAR_EVIDENCE


def _within_detected_size(trial: Trial, analysis: AnalysisRegion, blur_map: BlurMap) -> Trial:
    """Shrink a disk or a Gaussian to about the size that the detector sees, unless the spectrum shows its own.

    Grain hides the ringing of a kernel that is too wide, so the predictor prefers such a kernel.
    """
    zoom = _MAX_OVERSIZE * math.hypot(*blur_map.typical_blur()[:2]) / rms_radius(trial.kernel)
    if zoom >= 1 or not trial.spec or trial.spec.family == "motion" or analysis.evidence(trial.kernel) > CLEAR_EVIDENCE:
        return trial
    return replace(trial, blur=warped(Candidate.of_spec(trial.spec), zoom, 0))


def _fits_the_frame(free_form: np.ndarray, scorers: Scorers) -> bool:
    """Return whether a free form is small enough to be estimated. A small copy has too few edges for a large one."""
    return not scorers.is_downscaled or 2 * max(kernel_reach(free_form, 0.05)) <= _MAX_SWING * max(scorers.frame.shape)


def _rank(scorer: Scorer, analysis: AnalysisRegion, trial: Trial) -> float:
    """Return the score by which free forms are compared with the families."""
    kernel, handicap = trial.kernel, 0.0
    if not trial.spec:
        peaks = 0 if analysis.trails else peak_count(kernel)  # A trail's peaks are only the noise in its brightness.
        handicap = max(min(_PEAK_HANDICAP * peaks, _MAX_HANDICAP), _BLOB_HANDICAP * is_blob(kernel))
    if scorer.source.is_downscaled and (not trial.spec or trial.spec.family == "gaussian"):
        handicap += WIDE_BLUR_HANDICAP
    return score_with_evidence(scorer, analysis, trial) - handicap


def best_kernel(scorer: Scorer, analysis: AnalysisRegion, trials: Sequence[Trial]) -> Trial:
    """Return the best of some `trials` of single kernels, by their predicted gain and their evidence."""
    scorer.gains(trials)
    return max(trials, key=partial(_rank, scorer, analysis))


def polished(scorer: Scorer, analysis: AnalysisRegion, trial: Trial) -> Trial:
    """Polish a kernel's parameters. A disk or a line stays as it was if that moves it off the spectrum's dips."""
    moved = with_polished_blur(scorer, trial)
    is_gaussian = trial.spec is not None and trial.spec.family == "gaussian"
    return moved if is_gaussian else max(moved, trial, key=partial(score_with_evidence, scorer, analysis))


def _restarted_from_a_line(scorer: Scorer, analysis: AnalysisRegion, finalists: Sequence[Trial]) -> Trial:
    """Return the free form, which is the last finalist, or a better one that is estimated from the line among them.

    A free form that gains no more than a plain line has probably grown false branches, which refining it would keep.
    """
    free_form = finalists[-1]
    line = next((each for each in finalists if each.spec and each.spec.family == "motion"), None)
    if line is None or scorer.gain(line) < max(scorer.gain(free_form) - _POLISH_WITHIN, MIN_GAIN):
        return free_form
    restarted = replace(line, blur=Candidate(free_form_from(analysis, line.kernel, line.linear_light)))
    return max(free_form, restarted, key=partial(score_with_evidence, scorer, analysis))


def refined(
    scorer: Scorer, analysis: AnalysisRegion, free_form: Trial, leader: Trial | None = None, max_size: int = 0
) -> Trial:
    """Estimate a free form again, from itself and from the leading kernel, for as long as that gains plainly."""
    leader = leader or free_form
    for _ in range(_MAX_REFINEMENTS):
        candidates = refined_candidates(
            analysis, free_form.kernel, leader.kernel, max_size, leader.linear_light, scorer.pool
        )
        previous, trials = free_form, [replace(free_form, blur=each) for each in candidates]
        scorer.gains(trials)
        leader = free_form = max(previous, *trials, key=partial(score_with_evidence, scorer, analysis))
        if scorer.gain(free_form) < scorer.gain(previous) + _PLAIN_GAIN:
            break
    return free_form
