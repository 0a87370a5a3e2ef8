"""An unknown blur, from the picture alone. docs/unknown-blur.md describes the method."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from deblur.estimate.blind.analysis_region import AnalysisRegion
from deblur.estimate.blind.candidates import testimonies
from deblur.estimate.blind.families import FITS
from deblur.estimate.blind.region import best_part, box_of
from deblur.estimate.blind.support import padded
from deblur.estimate.blind.text_layer import ink_of
from deblur.estimate.blind.verdict import Verdict
from deblur.estimate.scene import FrameReader
from deblur.model.blurs import KernelField
from deblur.model.kernel_specs import KernelSpec

_SIDE = 1024  # of the part of a large picture that is read
_ERROR = 0.04  # of the picture's standard deviation
_CAMERA_ERROR = 0.006  # of white, for JPEG and sharpening

_SHARP = "no blur found: the picture is sharp where it is in focus"
_UNSOLVED = (
    "it is blurred, but no kernel was good enough: try --region on a part with crisp shapes, "
    "--kernel auto:size=N for a long trail, or a lamp's trail, cut out, as --kernel"
)


@dataclass(frozen=True, eq=False)
class BlurEstimate:
    kernel: np.ndarray  # at the centre; it sums to 1, and is [[1.0]] if there is nothing to undo
    spec: str | None = None  # set if the kernel is one of a named family
    noise: float = 0.0  # the least noise that the restoration should assume, to allow for the kernel's error
    warning: str | None = None  # why nothing was done
    field: KernelField | None = None
    is_sharp: bool = False
    has_trails: bool = False  # so the blur acted on light


def estimate_blur(
    scene: FrameReader,
    spec: KernelSpec,
    region: tuple[int, int, int, int] | None,
    workers: int,
    may_vary: bool = True,
    compiled: bool = True,
) -> BlurEstimate:
    """Estimate the blur of a 2-D scene. With a `region` (x, y, width, height) or a spec, it is one kernel.

    Unless it `may_vary`, only a kernel that holds for the whole frame is believed.
    """
    whole = AnalysisRegion.of(scene, best_part(scene, box_of(region, scene.shape), _SIDE), compiled)
    if not whole.has_structure():
        return _nothing("too little structure to estimate the blur: give the kernel, or another region")
    size = int(spec.parameters.get("size", 0))
    families = [spec.family] if spec.family in FITS else [] if size else list(FITS)
    view = whole.without_trails().without_sharp_parts()
    if view.grey.seen.mean() < 0.25 and 0 < view.sharp_share < 0.3 and ink_of(whole.grey) is not None:
        view = whole  # dense print keeps fine detail under a thin shake, though little of it is plainly sharp
    if view.grey.seen.mean() < 0.05:
        return _nothing(_SHARP, is_sharp=True)
    with ThreadPoolExecutor(workers) as pool:
        heard = testimonies(view, size, families, pool)
        verdict, best = Verdict(scene, view, heard, pool), heard[0]
        blur = verdict.one_kernel() if region or str(spec) != "auto" else verdict.any_blur(may_vary)
        if blur is None:
            return _nothing(_SHARP, is_sharp=True) if verdict.looks_sharp() else _nothing(_UNSOLVED)
    if isinstance(blur, KernelField):
        return BlurEstimate(blur.kernel, None, _allowance(scene, view, 1.2), field=blur)
    if spec.family in FITS:
        best = next(each for each in heard if each.proposal.spec)
        if best.merit < heard[0].merit / 2:
            return _nothing(f"no {spec.family} kernel fits this blur: try kernel auto")
    named, has_trails = best.proposal.spec, view.trails is not None
    noise = _allowance(scene, view, 1.7 if has_trails else 1.2 if view.sharp_share else 0.7 if named else 1)
    return BlurEstimate(padded(best.proposal.kernel, size), str(named) if named else None, noise, has_trails=has_trails)


def _allowance(scene: FrameReader, view: AnalysisRegion, caution: float) -> float:
    """The noise that stands in for the kernel's error. That error is the same in every channel, so it adds up."""
    channels = len(scene.read((slice(1), slice(1))))
    error = _ERROR * view.contrast + (_CAMERA_ERROR if scene.black is not None else 0)
    return math.sqrt(channels) * max(caution * error, 1.2 * view.noise)


def _nothing(reason: str, is_sharp: bool = False) -> BlurEstimate:
    return BlurEstimate(np.ones((1, 1)), warning=reason, is_sharp=is_sharp)
