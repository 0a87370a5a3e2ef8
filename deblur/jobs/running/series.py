"""Restores every series of a picture, each with the settings that its own metadata imply.

A series is one of the independent images that a microscope's file can hold. Most files have only one. This is where the
work on files hands over to the restoration of arrays, `restore_as`.
"""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from deblur.errors import DeblurError
from deblur.io.conversion.depth import working_type
from deblur.io.picture import Picture
from deblur.jobs.request.loading import Request
from deblur.jobs.request.optics import known_optics, pixel_shape_warning
from deblur.model.kernels import is_estimated
from deblur.restoration.api import restore_as
from deblur.restoration.result import Result
from deblur.settings import Settings
from deblur.solvers.admm.loop import Monitor

_ESTIMATED_PSF_WARNING = (
    "the blur was guessed from a microscope's picture, whose soft objects can pass for blur: "
    "do not measure on this result, but give --kernel widefield or --kernel confocal"
)


def restore_picture(
    picture: Picture,
    request: Request,
    monitor: Monitor,
    truth: np.ndarray | None,
    workers: int,
    executor: Executor | None,
) -> tuple[Result, tuple[Picture, ...]]:
    """Restore a picture and any further series of its file.

    Args:
        picture: The first series, which holds the rest in `others`.
        request: The user's settings.
        monitor: What to measure during the solve, and where to report progress. Only the first series is measured.
        truth: The first series' sharp original on the input's scale, for the SNR of each iteration, or None.
        workers: The number of threads to use.
        executor: A cluster on which to solve the tiles, or None to solve them here.

    Returns:
        The first series' result, with the warnings and the total time of all, and the other series restored.
    """
    results: list[Result] = []
    for number, series in enumerate((picture, *picture.others), 1):
        try:
            requested = Settings().updated(request.settings_for(series))
            dtype = working_type(series, request.depth)
            optics = known_optics(request.settings, series)
            results.append(
                restore_as(dtype, series.pixels, requested, monitor, truth, workers, executor, series.hidden, optics)
            )
        except DeblurError as error:
            if not picture.others:
                raise
            raise type(error)(f"series {number} of {1 + len(picture.others)}: {error}; --series chooses one") from None
        is_from_microscope = series.optics.na or any(series.optics.emission_nm)
        estimates_blur = any(is_estimated(channel.kernel) for channel in requested.channel_settings())
        is_guessed = is_from_microscope and estimates_blur and not is_unchanged(series, results[-1])
        if psf_warning := _ESTIMATED_PSF_WARNING if is_guessed else pixel_shape_warning(requested, series):
            results[-1] = replace(results[-1], warnings=(*results[-1].warnings, psf_warning))
        monitor = Monitor(False, None, monitor.progress)
        truth = None
    if not picture.others:
        return results[0], ()
    warnings = [f"series {number}: {warning}" for number, each in enumerate(results, 1) for warning in each.warnings]
    warnings.append(f"all {len(results)} series are in the output, but the settings and records tell only of the first")
    others = tuple(replace(old, pixels=new.image) for old, new in zip(picture.others, results[1:], strict=True))
    return replace(results[0], warnings=tuple(warnings), seconds=sum(each.seconds for each in results)), others


def is_unchanged(picture: Picture, result: Result) -> bool:
    """Return whether `result` has the same pixels as its input, `picture`.

    The outcome usually shows this: an image that is "sharp" or whose blur is "unsolved" is left as it is. But a config
    that was saved from such a result holds a kernel of one pixel, and running it counts as a restoration, so with such
    a kernel the pixels are compared.
    """
    if result.outcome in ("sharp", "unsolved"):
        return True
    may_be_identity = result.kernel.size == 1 and result.image.dtype == picture.pixels.dtype
    return may_be_identity and np.array_equal(result.image, picture.pixels, equal_nan=True)
