"""The work of `deblur blur`: blurs an image file and adds Gaussian noise, to make a test case."""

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
    """Blur an image file, add noise, and write the result with the input's metadata.

    Args:
        source: The sharp image, or `-` for stdin.
        target: The file to write, or `-` for stdout.
        request: The kernel, the noise level, the boundary, the axes and the output's depth.
        seed: The seed of the noise, or None for different noise each time.

    Returns:
        Warnings about what the output's format could not hold.

    Raises:
        SettingsError: There is not exactly one kernel, the file has several series, or `target` is an input.
    """
    settings = request.settings
    if settings.channels:
        raise SettingsError("blur takes one kernel, and not one for each channel")
    if settings.kernel is None:
        raise SettingsError("blur needs a kernel, such as --kernel gaussian:std=2")
    pipes.check_target(target)
    check_output(target, [source, *request.input_files])
    picture = as_one_stack(pipes.load(source, request.max_pixels, target, axes=settings.axes))
    if picture.others:
        raise SettingsError(f"blur takes one series, and {pipes.label(source)} has {1 + len(picture.others)}")
    # The work is done in the deeper type, so that nothing is rounded twice.
    sharp = picture.pixels
    output_type = working_type(picture, request.depth)
    if output_type.itemsize > sharp.itemsize:
        sharp = rescaled(sharp, output_type)
    blurred = blur(
        sharp,
        settings.kernel,
        noise=settings.noise or 0.0,
        seed=seed,
        boundary=settings.boundary,
        axes=settings.axes or picture.axes,
    )
    return pipes.save(replace(picture, pixels=blurred), target, request.depth)
