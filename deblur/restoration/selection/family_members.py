"""Chooses the disks, lines and Gaussians that are worth a trial solve."""

import numpy as np

from deblur.estimate.blind.analysis_region import AnalysisRegion
from deblur.estimate.blind.candidate import Candidate
from deblur.estimate.blind.families import FAMILY_FITTERS, spec_with_moments
from deblur.estimate.blind.support import rms_radius
from deblur.estimate.blind.warped_field import warped
from deblur.estimate.learned.blur_detector import BlurMap
from deblur.estimate.learned.gain_predictor import binning_for
from deblur.restoration.selection.evidence import FULL_EVIDENCE
from deblur.restoration.selection.scorer import Scorer

_SIZE_FACTORS = 0.52, 0.62, 0.73, 0.86, 1.17, 1.37, 1.6  # These are tried on the detector's size in a small copy.
# The detector sees a line as at least the first value times as long as it is wide, and a disk as at most the second.
_MIN_LINE_ANISOTROPY, _MAX_DISK_ANISOTROPY = 1.15, 2.0


def family_members(
    scorer: Scorer, analysis: AnalysisRegion, blur_map: BlurMap, free_form: np.ndarray, family: str, is_named: bool
) -> list[Candidate]:
    """Return a family's fit to the spectrum, and its kernels of about the size that the detector sees.

    Args:
        scorer: What is to compare them.
        analysis: The region whose spectrum is fitted.
        blur_map: The detector's answers for the frame.
        free_form: The best kernel so far.
        family: A key of `FAMILY_FITTERS`.
        is_named: Whether the user asked for this family.

    Returns:
        Those that the evidence does not rule out. There may be none, unless the family was named.
    """
    fitted = Candidate.of_spec(FAMILY_FITTERS[family](analysis.spectrum, free_form))
    detected = Candidate.of_spec(spec_with_moments(family, *blur_map.typical_blur()))
    # The predictor cannot judge a kernel that is far too wide for the size at which it looks.
    is_in_range = binning_for(rms_radius(fitted.kernel)) <= 2 * scorer.downscale - (not is_named)
    members = [fitted] * is_in_range + [detected]
    # A small copy's spectrum is too coarse for a sure fit, so sizes around the detector's are tried as well.
    anisotropy = blur_map.anisotropy
    may_fit = anisotropy > _MIN_LINE_ANISOTROPY if family == "motion" else anisotropy < _MAX_DISK_ANISOTROPY
    if scorer.source.is_downscaled and family != "gaussian" and (may_fit or is_named):
        members += [warped(detected, zoom, 0) for zoom in _SIZE_FACTORS]
    # A kernel that lacks the marks which a rival explains is wrong, however well its trial would look.
    rivals = [each.kernel for each in members] + [free_form] * (not is_named)
    least_evidence = max(map(analysis.evidence, rivals)) - FULL_EVIDENCE
    return [each for each in members if analysis.evidence(each.kernel) >= least_evidence]
