"""A sharp file in, a blurred one out."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from deblur.errors import SettingsError
from deblur.io.conversion.depth import working_type
from deblur.io.images import as_one_stack
from deblur.jobs import pipes
from deblur.jobs.planning.guard import check_output
from deblur.jobs.request.loading import Request
from deblur.restoration.prepare.levels import rescaled
from deblur.restoration.simulate import blur


def blur_file(source: Path, target: Path, request: Request, seed: int | None) -> list[str]:
    """Return warnings."""
    settings = request.settings
    if settings.channels:
        raise SettingsError("blur takes one kernel, and not one for each channel")
    if settings.kernel is None:
        raise SettingsError("blur needs a kernel, such as --kernel gaussian:std=2")
    pipes.check_target(target)
    check_output(target, [source, *request.files])
    picture = as_one_stack(pipes.load(source, request.max_pixels, target, axes=settings.axes))
    if picture.others:
        raise SettingsError(f"blur takes one series, and {pipes.label(source)} has {1 + len(picture.others)}")
    # The work is done in the deeper type, so that nothing is rounded twice.
    sharp, wanted = picture.pixels, working_type(picture, request.depth)
    if wanted.itemsize > sharp.itemsize:
        sharp = rescaled(sharp, wanted)
    blurred = blur(
        sharp,
        settings.kernel,
        noise=settings.noise or 0.0,
        seed=seed,
        boundary=settings.boundary,
        axes=settings.axes or picture.axes,
    )
    return pipes.save(replace(picture, pixels=blurred), target, request.depth)
