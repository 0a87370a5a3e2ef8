"""Estimates a moving subject's kernel again, from within the subject's own outline.

The first estimate comes from a rectangle, which holds some of the background too. Its kernel is then incomplete, so
the subject comes back with a ghost, and slightly out of place. But it is good enough to show where the subject is.
"""

from dataclasses import replace

from scipy import ndimage

from deblur.estimate.blind.candidate import Candidate
from deblur.estimate.blind.candidate_search import free_form_from
from deblur.estimate.learned.network import CELL
from deblur.restoration.selection.evidence import best_region
from deblur.restoration.selection.frame_view import without_cells
from deblur.restoration.selection.scorer import Scorer, Scorers, Trial

# The first kernel was chosen for its predicted gain, which flatters it by about this many decibels.
_FIRST_KERNEL_BIAS = 0.5


def refined_on_subject(scorers: Scorers, trial: Trial, scorer: Scorer, binning: int) -> Trial:
    """Return `trial` with its kernel estimated again from the part that it restores, unless that is plainly worse.

    Args:
        scorers: The source of predicted gains, with the frame's sharp parts hidden.
        trial: The best single kernel so far.
        scorer: What chose it.
        binning: The least factor by which the frame is made smaller to find the subject.
    """
    refined = _estimated_within_outline(scorers, trial, scorer, binning)
    # A poor kernel restores only a part of the subject. The better one shows more of it, and so gives more edges.
    return trial if refined is trial else _estimated_within_outline(scorers, refined, scorer, binning)


def _estimated_within_outline(scorers: Scorers, trial: Trial, scorer: Scorer, binning: int) -> Trial:
    """Estimate the kernel once more, with the arguments of `refined_on_subject`."""
    binning = max(binning, round(scorer.downscale))
    subject = ndimage.binary_fill_holes(scorers.on_whole_frame(binning).cell_map(trial).main_parts(0.5))
    if not subject.any():
        return trial
    side = CELL * binning
    rows, columns = ndimage.find_objects(subject.astype(int))[0]
    box = (side * cells for cells in (columns.start, rows.start, columns.stop - columns.start, rows.stop - rows.start))
    region = best_region(without_cells(scorers.frame, ~subject, side).cropped(*box), scorers.compiled)
    if not region.has_structure():
        return trial
    # So small a region has few edges, and the faintest values of its kernel are only a haze of errors.
    kernel = free_form_from(region, trial.kernel, trial.linear_light, keeps_faint_parts=False)
    refined = replace(trial, blur=Candidate(kernel))
    return refined if scorer.gain(refined) > scorer.gain(trial) - _FIRST_KERNEL_BIAS else trial
