"""Tells a picture with a shallow depth of field, whose softness is meant, from one that is blurred all over.

A part is in focus if both networks say so: the detector finds it crisp, and the predictor finds that the best kernel
for the rest would not improve it. The detector alone would take a faint tremor, or a lamp's thin trail, for crisp.
"""

import numpy as np

from deblur.estimate.blind.analysis_region import AnalysisRegion
from deblur.estimate.learned.blur_detector import BlurMap
from deblur.model.filters import window_sums
from deblur.restoration.selection.evidence import CLEAR_EVIDENCE
from deblur.restoration.selection.scorer import Scorers, Trial

_MIN_SUBJECT = 0.03  # A subject holds at least this share of the frame's detail.
_PLAINLY_SHARP = 0.2  # If this share is crisp, only a kernel with clear evidence can say otherwise.
_CAPTION_BAND = 0.12  # Captions and time stamps lie within this share of the frame from its edges, and are no subject.
_PATCH_CELLS = 24  # The kernel is tried on the square of this many cells that holds most of the subject.


def crisp_subject(blur_map: BlurMap) -> np.ndarray | None:
    """Return each cell's share of the crisp detail, without captions, or None if that is too little for a subject."""
    crisp = blur_map.weights * blur_map.sharp
    inside = tuple(slice(round(_CAPTION_BAND * side), round((1 - _CAPTION_BAND) * side)) for side in crisp.shape)
    subject = np.zeros_like(crisp)
    subject[inside] = crisp[inside]
    return subject if subject.sum() >= _MIN_SUBJECT else None


def has_subject_in_focus(scorers: Scorers, analysis: AnalysisRegion, blur_map: BlurMap, trial: Trial) -> bool:
    """Return whether a subject in the frame is in focus.

    Args:
        scorers: The source of predicted gains for the frame.
        analysis: The frame's best window, with nothing hidden.
        blur_map: The detector's answers for the frame.
        trial: The best way of restoring the parts that are blurred.
    """
    subject = crisp_subject(blur_map)
    if subject is None:
        return False
    if blur_map.sharp_share > _PLAINLY_SHARP and analysis.evidence(trial.kernel) < CLEAR_EVIDENCE:
        return True
    size = [min(side, _PATCH_CELLS) for side in subject.shape]
    sums = window_sums(subject, *size)
    corner = np.unravel_index(sums.argmax(), sums.shape)
    cells = [slice(int(start), int(start) + side) for start, side in zip(corner, size, strict=True)]
    rows, columns = (slice(span.start * blur_map.cell_side, span.stop * blur_map.cell_side) for span in cells)
    shares = scorers.on_window((rows, columns), blur_map.binning).cell_map(trial).share
    weights = subject[*cells][: shares.shape[0], : shares.shape[1]] ** 2 + 1e-30
    return bool(np.average(shares, weights=weights) < 0.5)
