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
from deblur.estimate.blind.log_spectrum import LogSpectrum
from deblur.estimate.blind.support import reframed
from deblur.model.kernel_specs import KernelSpec
from deblur.solvers.problems.forward_models import CameraForwardModel


@dataclass(frozen=True, eq=False)
class Proposal:
    kernel: np.ndarray
    spec: KernelSpec | None = None
    favour: float = 0.0


@dataclass(frozen=True, eq=False)
class Testimony:
    proposal: Proposal
    edges: float
    spectrum: float
    trails: float
    merit: float


def heard(
    proposals: Sequence[Proposal], view: AnalysisRegion, spectrum: LogSpectrum, zoom: float, pool: Executor
) -> list[Testimony]:
    """From the best down. The edges are judged at a size `zoom` times smaller."""
    side = int(np.clip(4 * max(max(each.kernel.shape) for each in proposals) / zoom, 320, 448))
    judge, trails = view.judge(zoom, side), view.trails
    with_lamps = replace(view, hidden=np.zeros_like(view.hidden)).judge(zoom, side) if trails else None
    detail = math.sqrt(judge.detail.mean() + 0.02)

    def hear(proposal: Proposal) -> Testimony:
        small = reframed(proposal.kernel, zoom=1 / zoom)
        edges, ripples = float(judge.gains(small).mean()) / detail, spectrum.gain(proposal.kernel)
        if not (trails and with_lamps and view.black is not None):
            return Testimony(proposal, edges, ripples, 0.0, edges + ripples / 3 + proposal.favour)
        # Trails left as they are spoil a picture more than anything else. Their lamps' size spoils the spectrum's fit.
        lamps, likeness = (
            float(with_lamps.gains(small, CameraForwardModel(view.black, view.curve)).mean()),
            trails.likeness(proposal.kernel),
        )
        return Testimony(proposal, edges, ripples, likeness, (edges + max(ripples, 0)) / 4 + lamps + 0.7 * likeness)

    return sorted(pool.map(hear, proposals), key=lambda each: -each.merit)
