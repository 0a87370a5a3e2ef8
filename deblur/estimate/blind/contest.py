"""Kernels compared on one view, by the judge and by the spectrum.

Each is fooled by something else: the spectrum by regular patterns, such as print and JPEG's blocks, and the judge by a
scene that is soft by nature.
"""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from deblur.estimate.blind.analysis_region import AnalysisRegion
from deblur.estimate.blind.candidate import Candidate
from deblur.estimate.blind.log_spectrum import LogSpectrum
from deblur.estimate.blind.support import recentred
from deblur.solvers.problems.forward_models import CameraForwardModel


@dataclass(frozen=True, eq=False)
class ScoredKernel:
    candidate: Candidate
    edges: float
    spectrum: float
    trails: float
    score: float


def rank_candidates(
    candidates: Sequence[Candidate], view: AnalysisRegion, spectrum: LogSpectrum, zoom: float, pool: Executor
) -> list[ScoredKernel]:
    """From the best down. The edges are judged at a size `zoom` times smaller."""
    side = int(np.clip(4 * max(max(each.kernel.shape) for each in candidates) / zoom, 320, 448))
    judge, trails = view.likelihood(zoom, side), view.trails
    with_lamps = replace(view, excluded=np.zeros_like(view.excluded)).likelihood(zoom, side) if trails else None
    detail = math.sqrt(judge.detail.mean() + 0.02)

    def hear(candidate: Candidate) -> ScoredKernel:
        small = recentred(candidate.kernel, zoom=1 / zoom)
        edges, ripples = float(judge.gains(small).mean()) / detail, spectrum.evidence(candidate.kernel)
        if not (trails and with_lamps and view.black is not None):
            return ScoredKernel(candidate, edges, ripples, 0.0, edges + ripples / 3 + candidate.score_bonus)
        # Trails left as they are spoil a picture more than anything else. Their lamps' size spoils the spectrum's fit.
        lamps, likeness = (
            float(with_lamps.gains(small, CameraForwardModel(view.black, view.curve)).mean()),
            trails.similarity(candidate.kernel),
        )
        return ScoredKernel(candidate, edges, ripples, likeness, (edges + max(ripples, 0)) / 4 + lamps + 0.7 * likeness)

    return sorted(pool.map(hear, candidates), key=lambda each: -each.score)
