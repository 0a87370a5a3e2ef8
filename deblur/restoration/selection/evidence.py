"""What a picture itself says of a kernel, apart from the predicted gain.

The gain predictor cannot know how soft a scene is by itself, so it likes any kernel that makes a picture crisper. Two
things tell a real blur from such a kernel. A shake or a defocus leaves dips in the spectrum, or trails of lamps, which
`AnalysisRegion.evidence` measures. And the blur detector reads a blur's size and shape from the input alone.
"""

import math
from dataclasses import replace

import numpy as np

from deblur.estimate.blind.analysis_region import AnalysisRegion
from deblur.estimate.blind.support import principal_axes
from deblur.estimate.blind.window_selection import best_window_in_frame
from deblur.estimate.learned.blur_detector import BlurMap, log_covariance
from deblur.estimate.learned.gain_predictor import MIN_GAIN, USUAL_CAUTION, Caution
from deblur.model.blurs import Blur, KernelField
from deblur.model.tone_curves import SRGB
from deblur.restoration.prepare.layout import Frame
from deblur.restoration.selection.scorer import Scorer, Trial

CLEAR_EVIDENCE = 0.25  # Most right kernels of a shake have more evidence than this, and few wrong ones do.

# A kernel with this much evidence is right, so any share of the input is only a ghost, and any gain is worth having.
FULL_EVIDENCE = 0.4
_LEAST_CAUTION = Caution(low=0.08, high=0.5, doubt=0.0, min_gain=MIN_GAIN, sure_gain=MIN_GAIN)

# A wrong kernel field correlates with the detector's map by less than the first value, and soft corners by the second.
_FIELD_CORRELATIONS = 0.45, 0.7

_EVIDENCE_WEIGHT = 4.0  # Where kernels are compared, their evidence is multiplied by this many decibels.

_ANALYSIS_SIDE = 1024  # The region that is read has at most this many pixels squared.
# Without evidence, a right kernel's size and shape differ from the detector's by at most this natural logarithm.
_MAX_MISMATCH = 0.8


def best_region(frame: Frame, compiled: bool) -> AnalysisRegion:
    """Read the window of `frame` that has the best edges."""

    def read() -> AnalysisRegion:
        window = best_window_in_frame(frame, _ANALYSIS_SIDE)
        return AnalysisRegion.read(frame, window, compiled)

    return frame.remembered((AnalysisRegion, compiled), read)


def evidence_in_frame(frame: Frame, blur: Blur, blur_map: BlurMap) -> float:
    """Return the evidence for `blur`: that of its central kernel in the frame's best window, or that of its field."""
    # A run records its choices of tone, and its saved config must find the same evidence. So those choices are ignored.
    levels = frame.levels
    may_have_curve, curve = levels.may_have_tone_curve or levels.is_for_display, levels.curve
    neutral = replace(levels, may_have_tone_curve=may_have_curve, curve=curve if curve.is_linear else SRGB)
    frame = frame if neutral == levels else replace(frame, levels=neutral)
    region = best_region(frame, compiled=True)  # Nothing is solved here, and this is the estimate's usual region.
    can_show = region.has_structure() and max(blur.kernel.shape) <= region.spectrum.side
    evidence = region.without_trails().evidence(blur.kernel) if can_show else 0.0
    return max(evidence, field_evidence(blur, blur_map)) if isinstance(blur, KernelField) else evidence


def field_evidence(field: KernelField, blur_map: BlurMap) -> float:
    """Return the evidence that the blur varies across the frame as `field` does, on the scale of spectral evidence.

    It comes from the correlation, over the frame, between the field's size and shape and those that the detector sees.
    """
    at_nodes = [[log_covariance(*principal_axes(np.abs(kernel))) for kernel in row] for row in field.kernels]
    y, x = blur_map.centres
    modelled = np.einsum("iy,jx,ijc->cyx", field.shares(0, y[:, 0]), field.shares(1, x[0]), at_nodes, optimize=True)
    seen, modelled = (
        np.sqrt(blur_map.weights) * (each - np.sum(each * blur_map.weights, axis=(1, 2), keepdims=True))
        for each in (blur_map.answers[:3], modelled)
    )
    correlation = np.sum(seen * modelled) / (np.sqrt(np.sum(seen**2) * np.sum(modelled**2)) + 1e-9)
    return float(np.interp(correlation, _FIELD_CORRELATIONS, (0, FULL_EVIDENCE)))


def score_with_evidence(scorer: Scorer, analysis: AnalysisRegion, trial: Trial) -> float:
    """Return the score by which single kernels of one kind are compared: the predicted gain, with their evidence."""
    return scorer.gain(trial) + _EVIDENCE_WEIGHT * analysis.evidence(trial.kernel)


def caution_for(evidence: float) -> Caution:
    """Return how cautiously to take the predictor's answers for a kernel that has this `evidence`."""
    return USUAL_CAUTION.towards(_LEAST_CAUTION, min(max(evidence / FULL_EVIDENCE, 0), 1))


def is_plausible(kernel: np.ndarray, analysis: AnalysisRegion, blur_map: BlurMap) -> bool:
    """Return whether `kernel` agrees with the blur that the detector sees, or has the evidence to overrule it.

    A free form can grow to fit a scene's own streaks, such as a waterfall's. The detector underrates long shakes, but
    those leave clear evidence. It also underrates a subject's blur, the more so the more of the frame is sharp.
    """
    size, *shape = log_covariance(*principal_axes(kernel)) - log_covariance(*blur_map.typical_blur())
    evidence = max(analysis.evidence(kernel), 0)
    return bool(
        size < _MAX_MISMATCH + blur_map.sharp_share + evidence / CLEAR_EVIDENCE
        and math.hypot(*shape) < _MAX_MISMATCH + evidence
    )
