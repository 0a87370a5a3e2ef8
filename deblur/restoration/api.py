"""The library's entry points: `restore` deblurs an image, and `estimate_kernel` only estimates its blur.

A restoration runs through four functions, from the outside in:

1. `restore` checks the keyword arguments, which are the keys of a config, and makes `Settings` of them.
2. `restore_as` checks the arrays. The command line enters here, with settings that it has checked itself.
3. `_prepare_and_restore` prepares the given kernels, and splits a Bayer mosaic or masks padding.
4. `_restore_channels` plans each channel (`plan_channel`), solves the tiles (`solve_all`), and builds the `Result`.
"""

from __future__ import annotations

import math
import warnings
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from deblur.errors import DeblurError, SettingsError
from deblur.model.blurs import KernelField, UniformBlur
from deblur.model.field_parts import kernel_from_config
from deblur.model.kernel_specs import KernelSpec
from deblur.parallel import usable_cores
from deblur.restoration.blur_estimate import BlurEstimate
from deblur.restoration.channel_plan import estimate_channel_blur, plan_channel
from deblur.restoration.colour_plans import plans_by_colour
from deblur.restoration.coverage import check_results
from deblur.restoration.prepare.channel import channels_of
from deblur.restoration.prepare.given_kernels import prepare_kernels
from deblur.restoration.prepare.layout import as_image, check_regions, resolve_axes
from deblur.restoration.prepare.mosaic import Mosaic, upsample_kernel
from deblur.restoration.prepare.padding import Padding
from deblur.restoration.prepare.z_stacks import needs_a_psf, psf_advice
from deblur.restoration.result import Result
from deblur.restoration.result_fields import collect_warnings, merge_channel_settings, outcome_of
from deblur.restoration.stopwatch import Stopwatch
from deblur.restoration.tiling.dispatch import solve_all
from deblur.restoration.working_scale import check_downscale
from deblur.settings import FORMAT_VERSION, Settings
from deblur.solvers.admm.loop import Monitor, Progress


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
    """Deblur an image.

    For a blurred image f and a blur Ψ, this looks for the image u that minimises

        ½‖f − Ψu‖² + σ Σᵢ (|Tu|ᵢ + ε)^q,

    where T takes the differences between neighbouring pixels, and σ, ε and q are the settings `sigma`, `epsilon` and
    `q`. Every setting that is left out is chosen from the image. By default a refinement then brings back a
    photograph's texture, and star fields and fluorescence images get a prior of their own. Giving `sigma` turns such
    additions off, so that the stated objective is all that is solved.

    Args:
        image: The blurred image, of any real type and in any units. Its axes are rows and columns, with any other axes
            before them and colour (an axis of length 3 or 4) after them, unless the setting `axes` names them
            otherwise. Leave out an alpha channel, which would be deblurred like a colour. NaN and infinite pixels count
            as missing, and a masked array's mask is the default for the setting `mask`. The array is not changed.
        kernel: The blur, or point spread function: a spec such as `"disk:radius=9"`, a 2-D or 3-D array in any scale, a
            `MeasuredKernel`, or a `KernelField` for a blur that varies across the frame. With None or `"auto"` the blur
            is estimated from the image, and a spec such as `"disk:auto"` fits that one type of kernel.
        reference: The sharp image, of the same shape. It is used only to measure the SNR in the history.
        history: Whether to measure the objective and the residuals at each iteration, for `Result.history`. The setting
            `tile` is then ignored, and each frame under a uniform blur is solved whole.
        workers: The number of threads. The default is one for each usable core. The pixels do not depend on it.
        executor: A `concurrent.futures.Executor`, such as a process pool, on which to solve the tiles. By default they
            are solved in this process's threads.
        progress: A function that is called as `progress(done, total)`. It counts iterations if the image is solved as
            one tile, and otherwise tiles.
        **settings: Any key of a config except `depth`, such as `q=0.5` or `solver="direct-admm"`.

    Returns:
        The restored image, with the input's shape, type and scale, together with the kernel and the settings that were
        used, and any warnings.

    Raises:
        SettingsError: A setting or the kernel is invalid.
        DeblurError: The image cannot be restored, for example because all its pixels are missing.
    """
    requested = _checked_settings(image, kernel, settings)
    monitor = Monitor(measure=history, progress=progress)
    return restore_as(None, image, requested, monitor, reference, workers, executor)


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
    """Deblur an image with checked settings, straight into the output's type, so that values are rounded only once.

    A z-stack without a kernel is not deblurred, because an estimate from single planes does not suit a 3-D blur. Its
    result carries a warning that explains how to give the point spread function (PSF).

    Args:
        dtype: The type of the restored image, or None for that of the input.
        image: The blurred image, as for `restore`.
        requested: The user's settings, including the kernel.
        monitor: Whether to measure each iteration, and where to report progress.
        reference: The sharp image, for the SNR in the history.
        workers: The number of threads, or None for one for each usable core.
        executor: Where to solve the tiles, or None for this process's threads.
        hidden: True where the file is transparent or lacks a frame. It has the image's shape without the colour axis.
        optics: What the file's metadata state about the microscope. It is used only in the warning for a z-stack.

    Returns:
        The same as `restore`, with the image in `dtype`.
    """
    image = as_image(image)
    workers = _checked_workers(workers)
    reference = None if reference is None else as_image(reference)
    if reference is not None and reference.shape != image.shape:
        raise DeblurError(f"the reference has shape {reference.shape}, but the image has {image.shape}")
    check_regions(requested, image.shape)

    axes = resolve_axes(image.shape, requested.axes, is_3d=False)
    lacks_psf = needs_a_psf(requested, axes, image.shape)
    # With the 1×1 kernel, the stack passes through without a blind estimate.
    settings = requested.updated({"kernel": UniformBlur.none().kernel}) if lacks_psf else requested
    result = _prepare_and_restore(dtype, image, settings, monitor, reference, workers, executor, hidden)

    # A stack with an unlabelled axis (Q) may be a z-stack too, so it gets the advice whatever its planes showed.
    if lacks_psf or needs_a_psf(requested, axes, image.shape, "Q"):
        advice = psf_advice(optics, is_labelled=lacks_psf)
        if result.outcome in ("sharp", "unsolved"):
            return replace(result, outcome="unsolved", warnings=(advice,))
        return replace(result, warnings=(advice, *result.warnings))
    return result


def _prepare_and_restore(
    dtype: DTypeLike | None,
    image: np.ndarray,
    requested: Settings,
    monitor: Monitor,
    reference: np.ndarray | None,
    workers: int,
    executor: Executor | None,
    hidden: np.ndarray | None = None,
    is_mosaic: bool = False,
) -> Result:
    """Prepare the given kernels, and restore the image with its Bayer mosaic split or its padding masked.

    A mosaic becomes a stack of four colour planes, which passes through this function again with `is_mosaic`.
    Padding (black bars, fill and transparent pixels) is left out of the fit and copied to the output.
    """
    requested, kernel_warnings = prepare_kernels(requested, image.shape)
    if requested.bayer:
        mosaic = Mosaic.of(image, requested)
        reference_planes = None if reference is None else mosaic.split(reference)
        planes = mosaic.split(image)
        result = _prepare_and_restore(
            dtype, planes, mosaic.settings, monitor, reference_planes, workers, executor, is_mosaic=True
        )
        result = mosaic.interleave(result)
    else:
        padding = Padding.of(image, requested, hidden)
        result = _restore_channels(dtype, image, padding.settings, monitor, reference, workers, executor, is_mosaic)
        result = padding.copy_into(result)
    return replace(result, warnings=(*kernel_warnings, *result.warnings))


def _restore_channels(
    dtype: DTypeLike | None,
    image: np.ndarray,
    requested: Settings,
    monitor: Monitor,
    reference: np.ndarray | None,
    workers: int,
    executor: Executor | None,
    is_mosaic: bool,
) -> Result:
    """Plan each channel, solve all the tiles into a new array, and report on the run."""
    output = np.empty(image.shape, dtype or image.dtype)
    stopwatch = Stopwatch()
    # A history describes one solve, so an image whose iterations are measured is not tiled.
    make_plan = partial(plan_channel, workers=workers, untiled=monitor.measure, stopwatch=stopwatch)
    channels = channels_of(image, requested, output.dtype)
    plans = plans_by_colour(image, requested, channels, make_plan) or list(map(make_plan, channels))
    for plan in plans:
        if plan.tile_solver and executor is None:
            stopwatch.run_untimed(plan.tile_solver.load)
    totals = solve_all(plans, output, workers, executor, monitor, reference)
    coverage = check_results(
        plans, output, workers, lambda again: solve_all(again, output, workers, executor, Monitor(), None), is_mosaic
    )
    for plan in plans:
        if plan.working_scale:
            plan.working_scale.enlarge_into(output, workers)
    seconds = stopwatch.read() - totals.measuring_seconds

    blur = plans[0].input_blur
    return Result(
        image=output,
        kernel=blur.kernel,
        settings=merge_channel_settings(
            [(plan.unsolved_settings if plan in coverage.rejected else None) or plan.settings for plan in plans]
        ),
        seconds=seconds,
        iterations=len(totals.longest_run.history),
        stop_reason=totals.longest_run.stop_reason,
        residual=math.sqrt(totals.squared_residual / sum(plan.channel.all_frames.pixels.size for plan in plans)),
        history=totals.longest_run.history,
        warnings=(*coverage.warnings, *collect_warnings(image, output, plans, totals.clipped_flux)),
        outcome=outcome_of(coverage.restored_share, plans),
        restored_share=round(coverage.restored_share, 3),
        restored_map=coverage.restored_map,
        predicted_gain_db=coverage.predicted_gain_db,
        least_trusted_spot=coverage.least_trusted_spot,
        field=blur if isinstance(blur, KernelField) else None,
    )


def estimate_kernel(image: ArrayLike, kernel: object = "auto", **settings: object) -> str | np.ndarray:
    """Estimate an image's blur, without restoring the image.

    Args:
        image: The blurred image, as for `restore`. Of several channels, the first that has any data is used, and of
            several frames, the middle one.
        kernel: What to estimate. `"auto"` allows a kernel of any shape. `"gaussian:auto"`, `"disk:auto"` and
            `"motion:auto"` fit the parameters of that type of kernel, and `"moffat:auto"` fits a Moffat profile to
            stars.
        **settings: The same settings as for `restore`, such as `region`, `mask` or `axes`.

    Returns:
        A kernel that can be passed to `restore`: a spec with the fitted parameters if the blur is of a named type, and
        otherwise a 2-D array that sums to 1. If the blur varies across the frame, it is the kernel at the centre. If no
        blur is found, it is a 1×1 array, and a `UserWarning` gives the reason.

    Raises:
        SettingsError: A setting is invalid, or `kernel` leaves nothing to estimate.
        DeblurError: The image is unusable, or `"moffat:auto"` finds no unsaturated star in it.
    """
    estimate = estimate_blur_of(image, kernel, None, **settings)
    if estimate.warning:
        warnings.warn(estimate.warning, stacklevel=2)
    return estimate.spec or estimate.kernel


def estimate_blur_of(
    image: ArrayLike, kernel: object, hidden: np.ndarray | None = None, **settings: object
) -> BlurEstimate:
    """Estimate an image's blur as `estimate_kernel` does, but return the whole estimate and issue no warning.

    Args:
        image: The blurred image, as for `restore`.
        kernel: The spec of what to estimate, such as `"auto"` or `"disk:auto"`.
        hidden: True where the file is transparent or lacks a frame. It has the image's shape without the colour axis.
        **settings: The same settings as for `restore`.

    Returns:
        The kernel, with its spec, its kernel field or a warning where it has one. For a Bayer mosaic there is only a
        kernel array, in the sensor's pixels.
    """
    requested = _checked_settings(image, kernel, settings)
    image = as_image(image)
    check_regions(requested, image.shape)
    if requested.bayer:
        mosaic = Mosaic.of(image, requested)
        estimate = estimate_blur_of(mosaic.split(image), hidden=None, **{"kernel": None} | mosaic.settings.as_dict())
        return replace(estimate, kernel=upsample_kernel(estimate.kernel), spec=None, field=None)
    requested = Padding.of(image, requested, hidden).settings
    channel = next(each for each in channels_of(image, requested, image.dtype) if not each.is_empty)
    if channel.blur is not None:
        raise SettingsError("the kernel to estimate must be auto, gaussian:auto, disk:auto or motion:auto")
    check_downscale(channel)
    return estimate_channel_blur(channel, usable_cores(), Stopwatch())


def _checked_settings(image: ArrayLike, kernel: object, keywords: dict[str, object]) -> Settings:
    """Check the kernel and the keyword arguments of a library call, and return them as `Settings`.

    The keywords may be a whole config as a YAML reader returns it. So `format_version` is accepted, and kernels that
    were written out as text are decoded. The image is needed only for its mask, if it is a masked array.
    """
    values = {"kernel": kernel, **keywords}
    if (version := values.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise SettingsError(f"format_version is {version!r}, and this deblur reads only {FORMAT_VERSION}")
    if "depth" in values:
        raise SettingsError("depth is for files: here the result has the image's type, so convert the image first")
    if isinstance(image, np.ma.MaskedArray) and np.any(image.mask) and values.get("mask") is None:
        values["mask"] = image.mask
    checked = Settings().updated(values)
    channels = checked.channels and tuple(
        {key: kernel_from_config(value) for key, value in overrides.items()} for overrides in checked.channels
    )
    return replace(checked, kernel=kernel_from_config(checked.kernel), channels=channels)


def _checked_workers(workers: int | None) -> int:
    """Return the number of threads to use: `workers` if it is valid, or the number of usable cores if it is None."""
    if workers is not None and (not isinstance(workers, int | np.integer) or workers < 1):
        raise SettingsError(f"workers must be a whole number, at least 1, not {workers!r}")
    return int(workers or usable_cores())
