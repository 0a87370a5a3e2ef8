"""The library's entry points: `restore` and `estimate_kernel`."""

from __future__ import annotations

import time
import warnings
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from deblur.errors import DeblurError, SettingsError
from deblur.parallel import usable_cores
from deblur.restoration.channel import Channel, Source, known_kernel, prepare
from deblur.restoration.dispatch import solve_all
from deblur.restoration.layout import as_image, as_mask, channel_count, resolve_axes
from deblur.restoration.levels import clipping_note
from deblur.restoration.result import Result
from deblur.settings import FORMAT_VERSION, Settings
from deblur.solvers.deconvolve import loading_seconds
from deblur.solvers.loop import Progress, Watch

if TYPE_CHECKING:
    from deblur.estimate.blind import BlurEstimate


def restore(
    image: Any,
    kernel: Any = None,
    *,
    reference: Any = None,
    history: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Result:
    """Deblur an image. The result has its shape, type and scale.

    Args:
        image: Rows and columns, with colour last and any other axes first, unless `axes` says otherwise.
            Alpha would be deblurred like a colour, so leave it out. A masked array's mask is the default `mask`.
        kernel: A spec such as `"disk:radius=9"`, or a 2-D or 3-D array. Without one, the blur is estimated.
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
    options = {"reference": reference, "history": history, "workers": workers, "executor": executor}
    return restore_as(None, image, kernel, progress=progress, **options, **settings)


def restore_as(
    dtype: DTypeLike | None,
    /,
    image: Any,
    kernel: Any = None,
    *,
    reference: Any = None,
    history: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Result:
    """`restore` into another type, so that values are rounded only once."""
    checked = _settings_of(image, kernel, settings)
    image, workers = as_image(image), _checked_workers(workers)
    reference = None if reference is None else as_image(reference)
    if reference is not None and reference.shape != image.shape:
        raise DeblurError(f"the reference has shape {reference.shape}, but the image has {image.shape}")
    output = np.empty(image.shape, dtype or image.dtype)

    start = time.perf_counter() - loading_seconds()  # an estimate may load the engine
    sources = _sources(image, checked, output.dtype)
    channels = [prepare(source, known, workers, one_piece=history) for source, known in sources]
    seconds = time.perf_counter() - loading_seconds() - start
    for channel in channels:
        if channel.method and executor is None:
            channel.method.load()
    start = time.perf_counter()
    outcome = solve_all(
        channels, output, workers, executor, Watch(history, None, progress), reference if history else None
    )
    seconds += time.perf_counter() - start - outcome.measuring_seconds
    notes = [*(channel.warning for channel in channels), clipping_note(image, output)]

    return Result(
        image=output,
        kernel=channels[0].kernel,
        settings=_merged_settings(channels),
        seconds=seconds,
        iterations=len(outcome.longest.history),
        stop_reason=outcome.longest.stop_reason,
        residual=outcome.residual,
        history=outcome.longest.history,
        warnings=tuple(dict.fromkeys(filter(None, notes))),
    )


def estimate_kernel(image: Any, kernel: Any = "auto", **settings: Any) -> str | np.ndarray:
    """Estimate an image's blur, as something to pass to `restore`.

    `"auto"` may give an array. `"gaussian:auto"`, `"disk:auto"` and `"motion:auto"` give a spec with the fitted
    parameters. If no blur is found, it warns and gives a 1×1 kernel. Of several channels, the first is used.
    """
    found = estimate_blur_of(image, kernel, **settings)
    if found.warning:
        warnings.warn(found.warning, stacklevel=2)
    return found.spec or found.kernel


def estimate_blur_of(image: Any, kernel: Any, **settings: Any) -> BlurEstimate:
    checked, image = _settings_of(image, kernel, settings), as_image(image)
    sources = _sources(image, checked, image.dtype)
    source, known = next(pair for pair in sources if not pair[0].is_empty)
    if known is not None:
        raise SettingsError("the kernel to estimate must be auto, gaussian:auto, disk:auto or motion:auto")
    return source.estimate_blur(usable_cores())


def _settings_of(image: Any, kernel: Any, keywords: dict[str, Any]) -> Settings:
    """The keywords may be a whole config, as a YAML reader gives it."""
    values = {"kernel": kernel, **keywords}
    if (version := values.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise SettingsError(f"format_version is {version!r}, and this deblur reads only {FORMAT_VERSION}")
    if "depth" in values:
        raise SettingsError("depth is for files: here the result has the image's type, so convert the image first")
    if isinstance(image, np.ma.MaskedArray) and np.any(image.mask) and values.get("mask") is None:
        values["mask"] = image.mask
    return Settings().updated(values)


def _checked_workers(workers: int | None) -> int:
    if workers is not None and (not isinstance(workers, int | np.integer) or workers < 1):
        raise SettingsError(f"workers must be a whole number, at least 1, not {workers!r}")
    return int(workers or usable_cores())


def _sources(image: np.ndarray, settings: Settings, output: np.dtype) -> list[tuple[Source, np.ndarray | None]]:
    """Each channel, and its kernel if that is known."""
    listed = len(settings.channels or ())
    kernels = [known_kernel(settings.for_channel(index)) for index in range(listed or 1)]
    in_depth = [kernel is not None and kernel.ndim == 3 for kernel in kernels]
    axes = resolve_axes(image.shape, settings.axes, any(in_depth))
    count = channel_count(image.shape, axes)
    if listed and listed != count:
        hint = f": axes {axes.replace('S', 'C')} solves its colours apart" if "S" in axes and "C" not in axes else ""
        raise SettingsError(
            f"{listed} channels have their own settings or kernel, but an image with axes {axes} has {count}{hint}"
        )
    mask = as_mask(settings.mask, image.shape, axes)
    if not listed:
        kernels, in_depth = kernels * count, in_depth * count
    settings = settings.updated({"axes": axes})
    sources = [
        Source.of(image, mask, axes, index, in_depth[index], settings.for_channel(index), output)
        for index in range(count)
    ]
    if all(source.is_empty for source in sources):
        raise DeblurError("every pixel is NaN, infinite or masked, so there is nothing to restore")
    return list(zip(sources, kernels, strict=True))


def _merged_settings(channels: list[Channel]) -> dict[str, Any]:
    """What the channels agree on, and under `channels` what they do not."""
    each = [channel.settings.as_dict() for channel in channels]
    shared = {
        key: value
        for key, value in each[0].items()
        if all(key in own and (own[key] is value or np.array_equal(own[key], value)) for own in each)
    }
    rest = [{key: value for key, value in own.items() if key not in shared} for own in each]
    return shared | ({"channels": rest} if any(rest) else {})
