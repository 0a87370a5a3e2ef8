"""Replaces a disk by the image of a real aperture, if that plainly fits a missed focus better."""

from dataclasses import replace
from itertools import product

from deblur.estimate.blind.analysis_region import AnalysisRegion
from deblur.estimate.blind.aperture import Aperture
from deblur.estimate.blind.candidate import Candidate
from deblur.restoration.selection.evidence import score_with_evidence
from deblur.restoration.selection.scorer import Scorer, Trial

_RIMS, _ZOOMS = (-0.5, 0.5), (0.95, 1, 1.05, 1.1)
_BLADES, _TURNS = (5, 6, 7), (0, 0.25, 0.5, 0.75)
# An aperture must lead the disk by this many decibels. One with a dim rim rings less, which pleases the predictor even
# where it is wrong, so it must lead by the second value.
_MIN_LEAD, _MIN_DIM_LEAD = 0.25, 0.7


def with_best_aperture(scorer: Scorer, analysis: AnalysisRegion, trial: Trial) -> Trial:
    """Return `trial`, or if its kernel is a disk, perhaps one with a brighter or dimmer rim, or with corners."""
    if trial.spec is None or trial.spec.family != "disk":
        return trial
    disk = Aperture(trial.spec.parameters["radius"])
    trials = {disk: trial}

    def score(aperture: Aperture) -> float:
        """Return the aperture's score, less the lead that it needs."""
        if aperture not in trials:
            trials[aperture] = replace(trial, blur=Candidate(aperture.kernel()))
        lead = 0 if aperture == disk else _MIN_DIM_LEAD if aperture.rim < 0 else _MIN_LEAD
        return score_with_evidence(scorer, analysis, trials[aperture]) - lead

    # A disk that stands in for a bright rim comes out too large, and for a dim one too small.
    rimmed = [Aperture(disk.radius * zoom ** (-2 * rim), rim) for rim, zoom in product(_RIMS, _ZOOMS)]
    scores = dict(zip([disk, *rimmed], scorer.pool.map(score, [disk, *rimmed]), strict=True))
    best = max(scores, key=scores.__getitem__)
    # The spectrum's dips choose the polygons that are worth a solve. They cannot tell one from the same upside down.
    polygons = (replace(best, blades=blades, turn=turn) for blades, turn in product(_BLADES, _TURNS))
    likeliest = sorted(polygons, key=lambda each: analysis.evidence(each.kernel()))[-2:]
    return trials[max(best, *likeliest, key=score)]
