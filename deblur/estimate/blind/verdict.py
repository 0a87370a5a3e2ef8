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
from deblur.estimate.blind.support import principal_axes
from deblur.model.kernel_specs import KernelSpec

_LEAST_SIDE = 48
_LEAST_CYCLES = 1.2  # of light and dark across the picture, in its poorest direction
_SIGMA = 4e-3
# Gains are logarithms of ratios, so 0.1 is a fit about 10 % better than that of no blur at all.
_CHANCE, _PLAIN = 0.025, 0.1
# A free form has hundreds of values to fit the scene with. Nulls in the wrong place ring, and a Gaussian has none.
_HEAD_START = {"gaussian": 0.1, "disk": 0.07, "motion": 0.07}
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
    def merit(self) -> float:
        spec = self.candidate.spec
        return self.spectrum_gain + self.edge_gain / 2 + (_HEAD_START[spec.family] if spec else 0)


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


def testimonies(grey: np.ndarray, spectrum: LogSpectrum, candidates: Sequence[Candidate]) -> list[Testimony]:
    """For the free forms, and for each named kernel that the spectrum does not rule out beside them."""
    gains = [spectrum.gain(each.kernel) for each in candidates]
    bar = min(gain for each, gain in zip(candidates, gains, strict=True) if not each.spec) - 2 * _PLAIN
    heard = [(each, gain) for each, gain in zip(candidates, gains, strict=True) if gain > bar]
    span = tuple(np.max([each.kernel.shape for each, _ in heard], axis=0).tolist())
    crop = best_crop(grey, max(384, 4 * max(span)))

    def cost(kernel: np.ndarray) -> float:
        return math.log(Level(crop, kernel, span).cost(kernel, _SIGMA) + 1e-9)

    unblurred = cost(np.ones((1, 1)))
    return [Testimony(each, gain, unblurred - cost(each.kernel)) for each, gain in heard]


def is_tolerable(spectrum: LogSpectrum, candidate: Candidate) -> bool:
    """For a family that the user asked for: its best member is a blur, and no gross misfit."""
    return bool(candidate.kernel.max() < 0.9 and spectrum.gain(candidate.kernel) > -1.5 * _PLAIN)


def believed(heard: Sequence[Testimony]) -> Candidate | None:
    """The best that shows a blur. If the picture may be sharp, both witnesses must say plainly otherwise."""
    free = max((each for each in heard if not each.candidate.spec), key=lambda each: each.merit)
    if is_slight(free.candidate.kernel):
        passed = [each for each in heard if min(each.spectrum_gain, each.edge_gain) > _PLAIN]
        if free in passed:  # it is too small to have fitted the scene
            return free.candidate
    else:
        passed = [each for each in heard if max(each.spectrum_gain, each.edge_gain) > _CHANCE]
    return max(passed, key=lambda each: each.merit).candidate if passed else None
