"""Finds an unknown 2-D blur: the estimators propose, and the trained networks decide. See docs/unknown-blur.md.

1. The blur detector maps the frame. If nearly all its detail is sharp, nothing is estimated. A wide blur is estimated
   on a small copy (`scale_search`). The sharp parts are hidden from the estimators.
2. `search_kernels` ranks single kernels by their predicted gain.
3. `BlurTypes` sets kernel fields against the best kernel, and spares a picture that has a subject in focus.
4. The winner is taken if its predicted gain is worth having. That gain then chooses the size and the strength.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from deblur.errors import NO_BLUR_FOUND
from deblur.estimate.blind.analysis_region import AnalysisRegion
from deblur.estimate.blind.candidate import Candidate
from deblur.estimate.blind.defocus import DefocusModel
from deblur.estimate.blind.families import FAMILY_FITTERS
from deblur.estimate.blind.roll import PoseDensity
from deblur.estimate.blind.support import exactly_centred, is_blob, padded, thinned
from deblur.estimate.blind.warped_field import WarpedField
from deblur.estimate.learned.blur_detector import BlurMap
from deblur.model.blurs import KernelField
from deblur.model.kernel_scaling import enlarged_kernels, scaled_spec
from deblur.model.kernel_specs import KernelSpec, parse_spec
from deblur.model.kernels import make_kernel
from deblur.restoration.blur_estimate import BlurEstimate
from deblur.restoration.noise import allows_coloured_noise
from deblur.restoration.prepare.layout import Frame
from deblur.restoration.prepare.scan_lines import without_scan_lines
from deblur.restoration.presets import Graphic
from deblur.restoration.selection.advice import advice_for
from deblur.restoration.selection.blur_type import MAX_SHAKEN_SHARP, BlurTypes, Choice
from deblur.restoration.selection.evidence import best_region
from deblur.restoration.selection.focus import crisp_subject, has_subject_in_focus
from deblur.restoration.selection.frame_view import blur_map_of_copy, detect_blur, without_cells
from deblur.restoration.selection.kernel_search import search_kernels
from deblur.restoration.selection.polish import with_best_noise
from deblur.restoration.selection.scale_search import Level, Pyramid, coarsest_factor, finest_level
from deblur.restoration.selection.scorer import Scorer, Scorers, Trial
from deblur.restoration.selection.subject import refined_on_subject
from deblur.restoration.selection.tone import tones_to_try
from deblur.restoration.stopwatch import Stopwatch
from deblur.restoration.tiling.memory import keep_freed_memory
from deblur.settings import Settings

# These are shares of the detail that is sharp. Above the last, nothing is estimated.
_PARTLY_SHARP, _MOSTLY_SHARP, _ALL_SHARP = 0.15, 0.5, 0.85
# Beside a part in focus, only a movement that gains plainly is undone. Even its first rough kernel gains this many
# decibels, which that of most soft backgrounds does not.
_PROMISING_GAIN = 0.6


def estimate_blur(
    frame: Frame, spec: KernelSpec, requested: Settings, workers: int, stopwatch: Stopwatch, may_downscale: bool = False
) -> BlurEstimate:
    """Estimate the blur of a frame, and how best to undo it.

    Args:
        frame: A 2-D frame.
        spec: What to look for: `auto`, `auto:size=N`, or a family such as `disk:auto`. Only plain `auto` can give a
            kernel field.
        requested: The user's settings. With a `region`, one kernel is estimated from that part alone.
        workers: The number of threads, which does not affect the result.
        stopwatch: The restoration's clock, from which the time to load compiled code is excluded.
        may_downscale: Whether a wide blur may be estimated and undone on a small copy, of a size that is chosen here.

    Returns:
        The estimate. If the frame is sharp or no kernel fits, it holds the identity kernel and a warning.
    """
    keep_freed_memory()
    compiled = requested.engine != "numpy"
    frame = frame.cropped(*requested.region) if requested.region else frame
    frame = without_scan_lines(frame) if allows_coloured_noise(requested) else frame
    size = int(spec.parameters.get("size", 0))
    pyramid, blur_map = Pyramid(frame, workers), detect_blur(frame, workers)
    is_sharp = blur_map.sharp_share > _ALL_SHARP
    searches_size = may_downscale and not (size or is_sharp)
    factor = 1 if size else requested.downscale or 1  # A kernel of a stated size is estimated in the input's pixels.
    factor = coarsest_factor(pyramid, blur_map) if searches_size else factor
    if factor > 1:
        frame, blur_map = pyramid[factor], blur_map_of_copy(pyramid[factor], factor, blur_map, workers)
    analysis = best_region(frame, compiled)
    if not analysis.has_structure():
        return _unsolved("too little structure to estimate the blur: give the kernel, or another region")
    if is_sharp:
        return _sharp()
    # The thin trails of lamps look sharp, so nothing is hidden from a picture that has them.
    analysis = analysis.without_trails()
    hidden = (blur_map.sharp_parts() > 0) & (not analysis.trails)
    regions = _blurred_regions(frame, blur_map, hidden, compiled) if hidden.any() else [analysis]
    if not regions:
        return _sharp()

    # The hundreds of solves that follow always repay loading the compiled engine.
    stopwatch.load_engine(compiled)
    with ThreadPoolExecutor(workers) as pool:
        shared = compiled, pool, pyramid[1], allows_coloured_noise(requested)
        scorers = Scorers(frame, hidden, blur_map.cell_side, analysis.noise, *shared)
        tones = tones_to_try(frame, requested)
        is_crisp = blur_map.sharp_share > MAX_SHAKEN_SHARP and crisp_subject(blur_map) is not None
        least_gain = _PROMISING_GAIN if is_crisp and not _is_pointed_at(spec, requested) else -math.inf
        kernels, scorer = search_kernels(scorers, regions, blur_map, spec, tones, least_gain)
        choice, is_in_focus = _choose(BlurTypes(scorers, analysis, blur_map, kernels, scorer, tones), spec, requested)
        if choice:
            level = Level(factor, *choice, analysis, _path_among(kernels, choice[0]))
            level = finest_level(pyramid, level) if searches_size else level
            estimate = _finished(
                level.trial, level.scorer, level.analysis.noise, len(frame.pixels), size, bool(hidden.any())
            )
            return _at_full_size(estimate, level.factor, pyramid[1].shape)
    if is_in_focus:
        return _sharp()
    is_all_moved = blur_map.is_movement and blur_map.sharp_share < _PARTLY_SHARP
    if searches_size and factor == 1 and is_all_moved and not _is_pointed_at(spec, requested):
        # A movement that no one path fits may do better at half the size, where its kernel may vary.
        return estimate_blur(frame, spec, replace(requested, downscale=2), workers, stopwatch)
    if spec.family in FAMILY_FITTERS:
        return _unsolved(f"no {spec.family} kernel fits this blur: try kernel auto, which allows any shape")
    return _unsolved(advice_for(blur_map, factor))


def _is_pointed_at(spec: KernelSpec, requested: Settings) -> bool:
    """Return whether the user has said where the blur is, or of what kind."""
    return bool(requested.region) or str(spec) != "auto"


def _choose(types: BlurTypes, spec: KernelSpec, requested: Settings) -> tuple[Choice | None, bool]:
    """Return the way of restoring the frame, if one is worth solving, and whether it is in focus where it should be."""
    best, scorer = types.kernels[0], types.scorer
    is_in_focus = has_subject = has_subject_in_focus(types.scorers, types.analysis, types.blur_map, best)
    choice: Choice | None
    if _is_pointed_at(spec, requested):
        # A user who points at the blur, or names its kind, gets one kernel for it, whatever else is in focus.
        choice = best, scorer
    elif requested.states_objective or requested.boundary != "open":
        # A stated objective has one blur operator for the whole frame, and a kernel field cannot wrap around.
        choice = None if has_subject else (best, scorer)
    elif has_subject:
        choice, has_moved = types.beside_a_subject()
        is_in_focus = not has_moved
    else:
        choice = types.with_nothing_in_focus()
        choice = types.with_warped_kernel(choice) if types.scorers.is_downscaled else choice
    if not (choice and types.is_worth_solving(*choice)):
        return None, is_in_focus
    if has_subject and choice[0] is best and not (best.spec or "size" in spec.parameters or types.analysis.trails):
        choice = refined_on_subject(types.scorers, best, scorer, types.blur_map.binning), scorer
    return choice, is_in_focus


def _blurred_regions(frame: Frame, blur_map: BlurMap, hidden: np.ndarray, compiled: bool) -> list[AnalysisRegion]:
    """Return the regions to estimate from, in a frame whose `hidden` cells are sharp.

    If little is sharp, that is a caption, and the rest serves. If more is, the blur may be a moving subject's, and what
    is left of the background would spoil its kernel. So the most blurred rectangle is tried, and the middle of the
    frame. So is the whole frame, unless most is sharp, because a shake with a pause in it leaves texture looking sharp.
    """
    masked = without_cells(frame, hidden, blur_map.cell_side)
    parts = [masked]
    if blur_map.sharp_share > _PARTLY_SHARP:
        height, width = frame.shape
        parts = [frame] if blur_map.sharp_share < _MOSTLY_SHARP else []
        parts += [
            masked.cropped(*blur_map.blurred_box()),
            masked.cropped(width // 4, height // 4, width // 2, height // 2),
        ]
    regions = (best_region(part, compiled) for part in parts if part.pixels.size)
    return [region for region in regions if region.has_structure()]


def _path_among(kernels: list[Trial], best: Trial) -> np.ndarray | None:
    """Return the single kernel to estimate further in a larger copy: the best free form, unless the blur is round."""
    if is_blob(kernels[0].kernel) or all(each.spec for each in kernels):
        return None
    is_free_form = isinstance(best.blur, Candidate) and not best.spec
    return best.kernel if is_free_form else next(each.kernel for each in kernels if not each.spec)


def _finished(
    best: Trial, scorer: Scorer, measured_noise: float, samples: int, size: int, is_partial: bool
) -> BlurEstimate:
    """Return the estimate for the winning trial, with its strength and its prior chosen.

    Args:
        best: The winning trial.
        scorer: What chose it.
        measured_noise: The noise in the grey image at full size, which a scorer at a smaller size does not see.
        samples: The number of colour samples in a pixel.
        size: The side to which a single kernel is padded, or 0.
        is_partial: Whether parts of the frame are sharp, so that the rest must not shift against them.
    """
    if isinstance(best.blur, DefocusModel | PoseDensity | WarpedField):
        field = best.blur.kernel_field()
        estimate = BlurEstimate(field.kernel, field=field)
    else:
        kernel = best.kernel if best.spec else thinned(best.kernel)
        # Interpolation slightly thickens a thin path, so that is centred exactly only where a shift would show.
        if (is_partial or is_blob(kernel)) and not best.spec and not size:
            kernel = exactly_centred(kernel)
        estimate = BlurEstimate(padded(kernel, size), str(best.spec) if best.spec else None)
    estimate = replace(estimate, may_have_coloured_noise=scorer.source.coloured_noise is not None)
    best = with_best_noise(scorer, best)
    graphic = replace(best, linear_light=False, preset_type=Graphic)
    is_graphic = scorer.solver(best.blur).looks_like_a_graphic(best.noise) and scorer.gain(graphic) > scorer.gain(best)
    # The trials are grey. The solver averages the noise over a pixel's samples, so each is given that much more.
    noise = max(best.noise, measured_noise * (scorer.downscale > 1)) * math.sqrt(samples)
    # The prior for graphics is best at the true noise, which the trials overrate unless JPEG has added to it.
    estimate = replace(estimate, graphic_has_measured_noise=not scorer.source.was_jpeg)
    return replace(estimate, noise=noise, linear_light=best.linear_light, may_be_graphic=is_graphic)


def _at_full_size(estimate: BlurEstimate, factor: int, shape: tuple[int, ...]) -> BlurEstimate:
    """Return an `estimate` that was made on a copy smaller by `factor`, in the pixels of the frame of this `shape`."""
    if factor == 1:
        return estimate
    estimate = replace(estimate, downscale=factor)
    if estimate.field:
        field = KernelField(enlarged_kernels(estimate.field.kernels, factor), shape)
        return replace(estimate, kernel=field.kernel, field=field)
    if estimate.spec and (spec := scaled_spec(parse_spec(estimate.spec), factor)):
        return replace(estimate, kernel=make_kernel(str(spec)), spec=str(spec))
    return replace(estimate, kernel=enlarged_kernels(estimate.kernel, factor))


def _sharp() -> BlurEstimate:
    """Return the estimate for a picture that has no blur to undo."""
    return replace(_unsolved(f"{NO_BLUR_FOUND}: the picture is sharp where it is in focus"), is_sharp=True)


def _unsolved(warning: str) -> BlurEstimate:
    """Return the estimate that leaves a blurred image as it is: the identity kernel, with the reason as a warning."""
    return BlurEstimate(np.ones((1, 1)), warning=warning)
