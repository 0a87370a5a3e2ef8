"""Blind estimation: finds an unknown 2-D blur from the blurred image alone.

`estimate_blur` is the entry point, and works in three stages. docs/unknown-blur.md describes the method.

1. It reads the window with the best edges, and masks what would mislead it (`window_selection`, `analysis_region`).
2. It generates and ranks candidate kernels (`candidate_search`), which are free-form (`free_form`), parametric
   (`families`) or read from the trails of point lights (`trails`).
3. Model selection (`verdict`) chooses between no blur, the best kernel, and a kernel field for a camera that rolled
   (`roll`) or a defocus that varies across the frame (`defocus`).

A spec is a kernel given by name, as `disk:radius=9`, and its family is that name. A kernel field is a grid of kernels,
for a blur that varies across the frame.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from deblur.estimate.blind.analysis_region import AnalysisRegion
from deblur.estimate.blind.candidate_search import find_ranked_kernels
from deblur.estimate.blind.families import FAMILY_FITTERS
from deblur.estimate.blind.support import padded
from deblur.estimate.blind.text_layer import extract_text_layer
from deblur.estimate.blind.verdict import Verdict
from deblur.estimate.blind.window_selection import best_window_in_frame, region_to_box
from deblur.estimate.scene import FrameReader
from deblur.model.blurs import KernelField
from deblur.model.kernel_specs import KernelSpec

_ANALYSIS_SIDE = 1024  # Candidates are estimated from a window of at most this many pixels squared.
_KERNEL_ERROR = 0.04  # An estimated kernel leaves a residual of about this fraction of the image's standard deviation.
_CAMERA_ERROR = 0.006  # A camera's JPEG compression and sharpening add this much to it, as a fraction of white.

_SHARP_WARNING = "no blur found: the picture is sharp where it is in focus"
_UNSOLVED_WARNING = (
    "it is blurred, but no kernel was good enough: try --region on a part with crisp shapes, "
    "--kernel auto:size=N for a long trail, or a lamp's trail, cut out, as --kernel"
)


@dataclass(frozen=True, eq=False)
class BlurEstimate:
    """The blur that was found in an image, or the reason why none was.

    Attributes:
        kernel: The kernel at the frame's centre. It sums to 1, and is [[1.0]] if there is nothing to undo.
        spec: The kernel's spec, if it belongs to a parametric family.
        noise: The least standard deviation of noise that the restoration should assume, to allow for the kernel's
            error. Full scale is 1.
        warning: Why no blur is to be undone, if that is so.
        field: The kernel field, if the blur varies across the frame.
        is_sharp: Whether no kernel was returned because the image is sharp, and not because estimation failed.
        has_trails: Whether point lights left trails, which shows that the blur acted on linear intensity.
    """

    kernel: np.ndarray
    spec: str | None = None
    noise: float = 0.0
    warning: str | None = None
    field: KernelField | None = None
    is_sharp: bool = False
    has_trails: bool = False


def estimate_blur(
    reader: FrameReader,
    spec: KernelSpec,
    region: tuple[int, int, int, int] | None,
    workers: int,
    may_vary: bool = True,
    compiled: bool = True,
) -> BlurEstimate:
    """Estimate the blur of a frame.

    Args:
        reader: A 2-D frame.
        spec: What to look for: `auto`, `auto:size=N`, or a family such as `disk:auto`. Only plain `auto` can give a
            kernel field.
        region: The (x, y, width, height) in pixels to estimate one kernel from, or None for the whole frame.
        workers: The number of threads, which does not affect the result.
        may_vary: Whether the blur may differ across the frame. If not, plain `auto` accepts only a kernel that holds
            for the whole frame.
        compiled: Whether the solves use the compiled engine.

    Returns:
        The estimate. If the frame is sharp or no kernel fits, it holds the identity kernel and a warning.
    """
    window = best_window_in_frame(reader, region_to_box(region, reader.shape), _ANALYSIS_SIDE)
    unmasked = AnalysisRegion.read(reader, window, compiled)
    if not unmasked.has_structure():
        return _no_kernel("too little structure to estimate the blur: give the kernel, or another region")
    size = int(spec.parameters.get("size", 0))
    is_family_requested = spec.family in FAMILY_FITTERS
    families = [spec.family] if is_family_requested else [] if size else list(FAMILY_FITTERS)

    analysis = unmasked.without_trails().without_sharp_parts()
    # Dense print keeps fine detail under a thin shake kernel. Most of it then gets excluded as sharp, although little
    # of it is clearly so, and the exclusion is undone.
    is_mostly_excluded = analysis.grey.valid.mean() < 0.25
    if is_mostly_excluded and 0 < analysis.sharp_fraction < 0.3 and extract_text_layer(unmasked.grey) is not None:
        analysis = unmasked
    if analysis.grey.valid.mean() < 0.05:
        return _no_kernel(_SHARP_WARNING, is_sharp=True)

    with ThreadPoolExecutor(workers) as pool:
        ranking = find_ranked_kernels(analysis, size, families, pool)
        model_selection = Verdict(reader, analysis, ranking, pool)
        blur = model_selection.one_kernel() if region or str(spec) != "auto" else model_selection.any_blur(may_vary)
        if blur is None:
            is_sharp = model_selection.looks_sharp()
            return _no_kernel(_SHARP_WARNING, is_sharp=True) if is_sharp else _no_kernel(_UNSOLVED_WARNING)
    if isinstance(blur, KernelField):
        return BlurEstimate(blur.kernel, None, _noise_allowance(reader, analysis, 1.2), field=blur)

    best = ranking[0]
    if is_family_requested:
        best = next(scored for scored in ranking if scored.candidate.spec)
        if best.score < ranking[0].score / 2:
            return _no_kernel(f"no {spec.family} kernel fits this blur: try kernel auto")
    fitted_spec = best.candidate.spec
    has_trails = analysis.trails is not None
    # More error is allowed for with trails or beside sharp parts, and less for a parametric kernel.
    error_factor = 1.7 if has_trails else 1.2 if analysis.sharp_fraction else 0.7 if fitted_spec else 1
    return BlurEstimate(
        padded(best.candidate.kernel, size),
        str(fitted_spec) if fitted_spec else None,
        _noise_allowance(reader, analysis, error_factor),
        has_trails=has_trails,
    )


def _noise_allowance(reader: FrameReader, analysis: AnalysisRegion, error_factor: float) -> float:
    """Return the noise level that stands in for the kernel's error, so that the restoration does not amplify it.

    It is `error_factor` times the typical error, but at least 1.2 times the measured noise. Unlike noise, the error is
    the same in every colour sample and does not average out, so it is multiplied by the square root of their number.
    """
    # One pixel is read, only to count its colour samples.
    samples = len(reader.read((slice(1), slice(1))))
    error = _KERNEL_ERROR * analysis.contrast + (_CAMERA_ERROR if reader.black is not None else 0)
    return math.sqrt(samples) * max(error_factor * error, 1.2 * analysis.noise)


def _no_kernel(warning: str, is_sharp: bool = False) -> BlurEstimate:
    """Return the estimate that leaves the image as it is: the identity kernel, with a warning that gives the reason."""
    return BlurEstimate(np.ones((1, 1)), warning=warning, is_sharp=is_sharp)
