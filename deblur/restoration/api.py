"""The library's entry points: `restore` and `estimate_kernel`."""

from __future__ import annotations

import math
import warnings
from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from deblur.errors import DeblurError, SettingsError
from deblur.model.blurs import KernelField, Uniform
from deblur.model.field_parts import read_back
from deblur.model.kernel_specs import KernelSpec
from deblur.parallel import usable_cores
from deblur.restoration.channel_plan import ChannelPlan, plan_channel
from deblur.restoration.diagnostics.clipping import clipping_note, may_be_measured
from deblur.restoration.diagnostics.flux import flux_note
from deblur.restoration.prepare.channel import channels_of
from deblur.restoration.prepare.given_kernels import with_kernels_ready
from deblur.restoration.prepare.layout import as_image, check_regions, resolve_axes
from deblur.restoration.prepare.mosaic import Mosaic, doubled
from deblur.restoration.prepare.padding import Padding
from deblur.restoration.prepare.z_stacks import needs_a_psf, psf_advice
from deblur.restoration.result import Outcome, Result
from deblur.restoration.stopwatch import Stopwatch
from deblur.restoration.tiling.dispatch import solve_all
from deblur.settings import DECLARATIONS, FORMAT_VERSION, Settings
from deblur.solvers.admm.loop import Monitor, Progress

if TYPE_CHECKING:
    from deblur.estimate.blind import BlurEstimate

_NEARLY_ALL = 0.97


def restore(
    image: ArrayLike,
    kernel: object = None,
    *,
    reference: ArrayLike | None = None,
    history: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **settings: object,
) -> Result:
    """Deblur an image. The result has its shape, type and scale.

    Args:
        image: Rows and columns, with colour last and any other axes first, unless `axes` says otherwise.
            Alpha would be deblurred like a colour, so leave it out. A masked array's mask is the default `mask`.
        kernel: A spec such as `"disk:radius=9"`, a 2-D or 3-D array, or a `KernelField`. Without one, the blur
            is estimated.
        reference: The sharp image, for the SNR in the history.
        history: Measure the objective and the residuals at each iteration. The image is then not tiled.
        workers: Threads to use; by default, one for each usable core. The pixels do not depend on it.
        executor: Where to solve the tiles, instead of in this process's threads.
        progress: Called with how many steps are done, and how many there are.
        **settings: Any key of a config but `depth`, such as `q=0.5` or `solver="direct-admm"`.

    Raises:
        SettingsError: A setting or the kernel is wrong.
        DeblurError: The image cannot be restored.
    """
    monitor = Monitor(history, None, progress)
    return restore_as(None, image, _settings_of(image, kernel, settings), monitor, reference, workers, executor)


def restore_as(
    dtype: DTypeLike | None,
    image: ArrayLike,
    requested: Settings,
    monitor: Monitor = Monitor(),  # noqa: B008 (frozen)
    reference: ArrayLike | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    hidden: np.ndarray | None = None,
    optics: KernelSpec | None = None,
) -> Result:
    """Restore with checked settings, into any type, so that values are rounded only once.

    `hidden` marks transparent pixels. `optics` is what a file says of its microscope, for the advice on a z-stack.
    """
    image, workers = as_image(image), _checked_workers(workers)
    reference = None if reference is None else as_image(reference)
    if reference is not None and reference.shape != image.shape:
        raise DeblurError(f"the reference has shape {reference.shape}, but the image has {image.shape}")
    check_regions(requested, image.shape)
    axes = resolve_axes(image.shape, requested.axes, False)
    is_z_stack = needs_a_psf(requested, axes, image.shape)
    request = requested.updated({"kernel": Uniform.none().kernel}) if is_z_stack else requested
    result = _restore_image(dtype, image, request, monitor, reference, workers, executor, hidden)
    if is_z_stack or (result.outcome in ("sharp", "unsolved") and needs_a_psf(requested, axes, image.shape, "Q")):
        advice = psf_advice(optics, is_labelled=is_z_stack)
        return replace(result, outcome=result.outcome if result.restored_share else "unsolved", warnings=(advice,))
    return result


def _restore_image(
    dtype: DTypeLike | None,
    image: np.ndarray,
    requested: Settings,
    monitor: Monitor,
    reference: np.ndarray | None,
    workers: int,
    executor: Executor | None,
    hidden: np.ndarray | None = None,
) -> Result:
    requested, preprocess_psf = with_kernels_ready(requested, image.shape)
    if requested.bayer:
        mosaic = Mosaic.of(image, requested)
        truth = None if reference is None else mosaic.split(reference)
        planes = mosaic.split(image)
        result = mosaic.joined(_restore_image(dtype, planes, mosaic.settings, monitor, truth, workers, executor))
    else:
        padding = Padding.of(image, requested, hidden)
        result = padding.put_back(_restore_scene(dtype, image, padding.settings, monitor, reference, workers, executor))
    return replace(result, warnings=(*preprocess_psf, *result.warnings))


def _restore_scene(
    dtype: DTypeLike | None,
    image: np.ndarray,
    requested: Settings,
    monitor: Monitor,
    reference: np.ndarray | None,
    workers: int,
    executor: Executor | None,
) -> Result:
    output, stopwatch = np.empty(image.shape, dtype or image.dtype), Stopwatch()
    channels = channels_of(image, requested, output.dtype)
    treatments = [plan_channel(channel, workers, monitor.measure, stopwatch) for channel in channels]
    for each in treatments:
        if each.method and executor is None:
            stopwatch.leave_out(each.method.load)
    tally = solve_all(treatments, output, workers, executor, monitor, reference)
    seconds, longest = stopwatch.read() - tally.measuring_seconds, tally.longest
    notes = [
        *(each.warning for each in treatments),
        clipping_note(image, output, channels[0].axes, tally.clipped_light),
    ]
    if may_be_measured(image, channels[0].axes) and not notes[-1]:  # The note on clipping has its own figure.
        notes += [flux_note(each.channel, output) for each in treatments if each.method]
    return Result(
        image=output,
        kernel=treatments[0].blur.kernel,
        settings=_merged([each.settings for each in treatments]),
        seconds=seconds,
        iterations=len(longest.history),
        stop_reason=longest.stop_reason,
        residual=math.sqrt(tally.squared_residual / output.size),
        history=longest.history,
        warnings=tuple(dict.fromkeys(filter(None, notes))),
        outcome=_outcome(share := tally.restored_pixels / output.size, treatments),
        restored_share=round(share, 3),
        restored_map=tally.restored_map,
        field=blur if isinstance(blur := treatments[0].blur, KernelField) else None,
    )


def _outcome(share: float, treatments: list[ChannelPlan]) -> Outcome:
    if share:
        return "restored" if share > _NEARLY_ALL else "partial"
    return "sharp" if all(each.is_sharp and each.method is None for each in treatments) else "unsolved"


def estimate_kernel(image: ArrayLike, kernel: object = "auto", **settings: object) -> str | np.ndarray:
    """Estimate an image's blur, as something to pass to `restore`.

    `"auto"` may give an array. `"gaussian:auto"`, `"disk:auto"` and `"motion:auto"` give a spec with the fitted
    parameters. If no blur is found, it warns and gives a 1×1 kernel. Of several channels, the first is used.
    """
    found = estimate_blur_of(image, kernel, None, **settings)
    if found.warning:
        warnings.warn(found.warning, stacklevel=2)
    return found.spec or found.kernel


def estimate_blur_of(
    image: ArrayLike, kernel: object, hidden: np.ndarray | None = None, **settings: object
) -> BlurEstimate:
    checked, image = _settings_of(image, kernel, settings), as_image(image)
    check_regions(checked, image.shape)
    if checked.bayer:
        mosaic = Mosaic.of(image, checked)
        found = estimate_blur_of(mosaic.split(image), hidden=None, **{"kernel": None} | mosaic.settings.as_dict())
        return replace(found, kernel=doubled(found.kernel), spec=None, field=None)
    checked = Padding.of(image, checked, hidden).settings
    channel = next(each for each in channels_of(image, checked, image.dtype) if not each.is_empty)
    if channel.blur is not None:
        raise SettingsError("the kernel to estimate must be auto, gaussian:auto, disk:auto or motion:auto")
    return channel.estimate_blur(usable_cores())


def _settings_of(image: ArrayLike, kernel: object, keywords: dict[str, object]) -> Settings:
    """The keywords may be a whole config, as a YAML reader gives it."""
    values = {"kernel": kernel, **keywords}
    if (version := values.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise SettingsError(f"format_version is {version!r}, and this deblur reads only {FORMAT_VERSION}")
    if "depth" in values:
        raise SettingsError("depth is for files: here the result has the image's type, so convert the image first")
    if isinstance(image, np.ma.MaskedArray) and np.any(image.mask) and values.get("mask") is None:
        values["mask"] = image.mask
    checked = Settings().updated(values)
    channels = checked.channels and tuple({key: read_back(own[key]) for key in own} for own in checked.channels)
    return replace(checked, kernel=read_back(checked.kernel), channels=channels)


def _checked_workers(workers: int | None) -> int:
    if workers is not None and (not isinstance(workers, int | np.integer) or workers < 1):
        raise SettingsError(f"workers must be a whole number, at least 1, not {workers!r}")
    return int(workers or usable_cores())


def _merged(each: list[dict[str, object]]) -> dict[str, object]:
    """What the channels agree on, and under `channels` what they do not."""

    def same(a: object, b: object) -> bool:
        return a is b or np.array_equal(np.asarray(a), np.asarray(b))

    shared = {key: each[0][key] for key in DECLARATIONS if all(key in o and same(o[key], each[0][key]) for o in each)}
    rest = [{key: own[key] for key in DECLARATIONS if key in own and key not in shared} for own in each]
    return shared | ({"channels": rest} if any(rest) else {})
