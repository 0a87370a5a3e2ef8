"""Restore all that a file holds, with what it says of itself."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from deblur.errors import DeblurError
from deblur.io.conversion.depth import working_type
from deblur.io.picture import Picture
from deblur.jobs.request.loading import Request
from deblur.jobs.request.optics import known_optics
from deblur.model.kernels import is_estimated
from deblur.restoration.api import restore_as
from deblur.restoration.result import Result
from deblur.settings import Settings
from deblur.solvers.admm.loop import Monitor

_GUESSED = (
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
    """The first series' result, with the warnings of all, and the other series restored."""
    results: list[Result] = []
    for number, each in enumerate((picture, *picture.others), 1):
        try:
            requested, dtype = Settings().updated(request.keywords(each)), working_type(each, request.depth)
            optics = known_optics(request.settings, each)
            results.append(
                restore_as(dtype, each.pixels, requested, monitor, truth, workers, executor, each.hidden, optics)
            )
        except DeblurError as error:
            if not picture.others:
                raise
            raise type(error)(f"series {number} of {1 + len(picture.others)}: {error}; --series chooses one") from None
        has_optics = each.optics.na or any(each.optics.emission_nm)
        is_guessed = any(is_estimated(own.kernel) for own in requested.each_channel())
        if has_optics and is_guessed and not is_left_alone(each, results[-1]):
            results[-1] = replace(results[-1], warnings=(*results[-1].warnings, _GUESSED))
        monitor, truth = Monitor(False, None, monitor.progress), None
    if not picture.others:
        return results[0], ()
    notes = [f"series {number}: {note}" for number, each in enumerate(results, 1) for note in each.warnings]
    notes.append(f"all {len(results)} series are in the output, but the settings and records tell only of the first")
    others = tuple(replace(old, pixels=new.image) for old, new in zip(picture.others, results[1:], strict=True))
    return replace(results[0], warnings=tuple(notes), seconds=sum(each.seconds for each in results)), others


def is_left_alone(picture: Picture, result: Result) -> bool:
    """A saved config repeats such a verdict as a kernel of one pixel, so the pixels are asked as well."""
    if result.outcome in ("sharp", "unsolved"):
        return True
    same = result.kernel.size == 1 and result.image.dtype == picture.pixels.dtype
    return same and np.array_equal(result.image, picture.pixels, equal_nan=True)
