"""The kernel of an unknown blur, from the picture alone. docs/unknown-blur.md describes the method."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from deblur.estimate.blind.families import FITS
from deblur.estimate.blind.free_form import free_form_kernel
from deblur.estimate.blind.ink import ink_of
from deblur.estimate.blind.log_spectrum import LogSpectrum
from deblur.estimate.blind.region import best_part, box_of
from deblur.estimate.blind.scales import standardised
from deblur.estimate.blind.support import padded
from deblur.estimate.blind.verdict import Candidate, believed, has_structure, testimonies
from deblur.estimate.scene import Scene
from deblur.estimate.survey import Survey
from deblur.model.blurs import Uniform
from deblur.model.kernel_specs import KernelSpec
from deblur.model.kernels import make_kernel

_SIDE = 1024  # of the part of a large picture that is read
_LEAST_ERROR = 0.012  # of the picture's standard deviation
# The survey measures error in the kernel's nulls, and the estimate has put its nulls where there is least.
_NAMED_EXCESS, _FREE_EXCESS = 1.2, 1.5


@dataclass(frozen=True, eq=False)
class BlurEstimate:
    kernel: np.ndarray  # sums to 1 and is centred; [[1.0]] if there is nothing to undo
    spec: str | None = None  # set if the kernel is one of a named family
    noise: float = 0.0  # the least noise that the restoration should assume, to allow for the kernel's error
    warning: str | None = None  # why nothing was done


def estimate_blur(
    scene: Scene, spec: KernelSpec, region: tuple[int, int, int, int] | None, workers: int
) -> BlurEstimate:
    """Estimate the blur of a 2-D scene, from `region` (x, y, width, height) or else from its most telling part."""
    pixels = best_part(scene, box_of(region, scene.shape), _SIDE)
    known = pixels[~np.isnan(pixels)]
    varies = known.size >= 0.1 * pixels.size and known.min() < known.max()
    if not (varies and has_structure(grey := standardised(pixels, known.mean()))):
        return _nothing("too little structure to estimate the blur: give the kernel, or another region")

    size = int(spec.parameters.get("size", 0))
    families = [spec.family] if spec.family in FITS else [] if size else list(FITS)
    spectrum = LogSpectrum(grey)
    candidates = _candidates(grey, spectrum, size, families, workers)
    heard = testimonies(grey, spectrum, candidates, hear_all=spec.family in FITS)
    winner = believed(heard)
    if winner is None:
        return _nothing("no blur found: the picture is sharp, or its blur varies across the frame")
    if spec.family in FITS:
        if not heard[-1].is_fair_beside(winner):
            return _nothing(f"no {spec.family} kernel fits this blur: try kernel auto")
        winner = heard[-1]
    best = winner.candidate
    noise = _allowance(scene, best, float(known.std()))
    return BlurEstimate(padded(best.kernel, size), str(best.spec) if best.spec else None, noise)


def _allowance(scene: Scene, best: Candidate, contrast: float) -> float:
    """The noise that stands in for the kernel's error. That error is the same in every channel, so it adds up."""
    survey = Survey([scene], Uniform(best.kernel))
    excess = _NAMED_EXCESS if best.spec else _FREE_EXCESS
    return max(_LEAST_ERROR * contrast * math.sqrt(survey.channels), excess * survey.noise)


def _nothing(reason: str) -> BlurEstimate:
    return BlurEstimate(np.ones((1, 1)), warning=reason)


def _candidates(
    grey: np.ndarray, spectrum: LogSpectrum, size: int, families: Sequence[str], workers: int
) -> list[Candidate]:
    """The free forms, and then a fit for each family. Threads share whole candidates, which keeps results exact."""
    ink = ink_of(grey)
    with ThreadPoolExecutor(workers) as pool:
        readings = [(grey, False)] if ink is None else [(grey, False), (ink, True)]
        forms = list(pool.map(lambda reading: free_form_kernel(reading[0], spectrum.noise, size, reading[1]), readings))
        start = max(forms, key=spectrum.gain)
        specs = list(pool.map(lambda family: FITS[family](spectrum, start), families))
    return [*map(Candidate, forms), *(Candidate(make_kernel(str(each)), each) for each in specs)]
