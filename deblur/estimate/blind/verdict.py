"""Which of the candidate kernels to believe, if any.

Two witnesses are asked, as each is fooled by something else: the spectrum by regular patterns, such as print and
JPEG's blocks, and the edges by texture and by wide kernels.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deblur.estimate.blind.level import Level
from deblur.estimate.blind.log_spectrum import LogSpectrum
from deblur.estimate.blind.region import best_crop
from deblur.estimate.blind.scales import CONTRAST, shrunk
from deblur.estimate.blind.support import principal_axes, reframed
from deblur.model.kernel_specs import KernelSpec

_LEAST_SIDE = 48
_LEAST_CYCLES = 1.2  # of light and dark across the picture, in its poorest direction
_SIGMA = 4e-3
_JUDGED_WIDTH = 1.8
# Gains are logarithms of ratios, so 0.1 is a fit about 10 % better than that of no blur at all.
_CHANCE, _PLAIN = 0.02, 0.1
# A free form has hundreds of values to fit the scene with. Nulls in the wrong place ring, and a Gaussian has none.
_HEAD_START = {"gaussian": 0.1, "disk": 0.07, "motion": 0.1}
_SOFTEST_SHARP = 0.8  # a sharp photograph's edges are about half a pixel wide, and at times nearly this


@dataclass(frozen=True, eq=False)
class Candidate:
    kernel: np.ndarray
    spec: KernelSpec | None = None


@dataclass(frozen=True, eq=False)
class Testimony:
    candidate: Candidate
    spectrum_gain: float
    edge_gain: float

    @property
    def gain(self) -> float:
        return self.spectrum_gain + self.edge_gain / 2

    @property
    def merit(self) -> float:
        return self.gain + (_HEAD_START[self.candidate.spec.family] if self.candidate.spec else 0)

    def is_fair_beside(self, best: Testimony) -> bool:
        """For a family that the user asked for: whether it explains a useful part of the blur."""
        return self.gain >= best.gain / 5


def has_structure(grey: np.ndarray) -> bool:
    """Whether a standardised picture shows more than a ramp, a blob, or edges that all run one way."""
    if min(grey.shape) < _LEAST_SIDE:
        return False
    small = shrunk(grey, min(max(math.sqrt(grey.size) / 64, 1), min(grey.shape) / 16))
    slopes = np.nan_to_num([np.diff(small, axis=0)[:, 1:].ravel(), np.diff(small, axis=1)[1:].ravel()])
    poorest = np.linalg.eigvalsh(np.cov(slopes))[0]
    return bool(poorest * small.size > (2 * math.pi * _LEAST_CYCLES * CONTRAST) ** 2)


def is_slight(kernel: np.ndarray) -> bool:
    """Whether a sharp picture could have given this free form: a spike in the middle of a faint halo."""
    off_centre = np.subtract(np.unravel_index(kernel.argmax(), kernel.shape), np.array(kernel.shape) // 2)
    narrow = principal_axes(kernel, core=True)[1]
    return bool(np.abs(off_centre).max() <= 1 and kernel.max() > 0.08 and narrow < _SOFTEST_SHARP)


def testimonies(
    grey: np.ndarray, spectrum: LogSpectrum, candidates: Sequence[Candidate], hear_all: bool
) -> list[Testimony]:
    """For each candidate. Unless `hear_all`, the spectrum may rule a named kernel out before its edges are tried."""
    gains = [spectrum.gain(each.kernel) for each in candidates]
    free = [index for index, each in enumerate(candidates) if not each.spec]
    bar = -math.inf if hear_all else min(gains[index] for index in free) - 2 * _PLAIN
    heard = [index for index, gain in enumerate(gains) if gain > bar]

    # A short solve cannot undo a wide kernel, so edges are judged at a scale where it is narrow.
    width = principal_axes(candidates[max(free, key=gains.__getitem__)].kernel, core=True)[1]
    factor = max(1, min(width / _JUDGED_WIDTH, min(grey.shape) / (2 * _LEAST_SIDE)))
    kernels = [reframed(candidates[index].kernel, zoom=1 / factor) for index in heard]
    span = tuple(np.max([kernel.shape for kernel in kernels], axis=0).tolist())
    crop = best_crop(shrunk(grey, factor), max(384, 4 * max(span)))
    unblurred, *costs = (
        Level(crop, kernel, span).cost(kernel, _SIGMA) + 1e-9 for kernel in [np.ones((1, 1)), *kernels]
    )
    return [
        Testimony(candidates[index], gains[index], math.log(unblurred / cost))
        for index, cost in zip(heard, costs, strict=True)
    ]


def believed(heard: Sequence[Testimony]) -> Testimony | None:
    """The best that shows a blur. If the picture may be sharp, both witnesses must say plainly otherwise."""
    free = max((each for each in heard if not each.candidate.spec), key=lambda each: each.merit)
    if is_slight(free.candidate.kernel):
        passed = [each for each in heard if min(each.spectrum_gain, each.edge_gain) > _PLAIN]
        if free in passed and free.spectrum_gain < 3 * _PLAIN:  # mere softness, which has no nulls to name it by
            return free
    else:
        passed = [each for each in heard if each.gain > _CHANCE]
    return max(passed, key=lambda each: each.merit, default=None)
