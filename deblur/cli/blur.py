"""The command `deblur blur`, which makes a test case by blurring a sharp image and adding noise."""

from __future__ import annotations

from pathlib import Path

import click

from deblur.cli.messages import warn
from deblur.cli.options import (
    PATH,
    PATH_AS_TYPED,
    SectionedCommand,
    depth_option,
    max_pixels_option,
    option,
    setting_options,
    typed_words,
)
from deblur.cli.progress import progress_line

_COMMON_OPTIONS = {
    "-o, --output FILE": "The blurred image, or - for stdout",
    "--kernel SPEC|FILE": "The blur, such as gaussian:std=2",
    "--noise NUMBER": "As a fraction of full scale",
    "--seed N": "Makes the noise the same each time",
}


@click.command(cls=SectionedCommand, common=_COMMON_OPTIONS)
@click.argument("source", metavar="INPUT", type=PATH)
@option("-o", "--output", type=PATH, required=True, metavar="FILE", help="The blurred image, or - for stdout.")
@option("--kernel", type=PATH_AS_TYPED, metavar="SPEC|FILE", help="The blur, such as gaussian:std=2, or a file.")
@option("--noise", metavar="NUMBER", help="Standard deviation of the noise, as a fraction of full scale.  [default: 0]")
@option("--seed", type=click.IntRange(0), metavar="N", help="Makes the noise the same each time.")
@option("--boundary", metavar="periodic|open", help="The scene wraps around, or is mirrored.  [default: periodic]")
@setting_options(only=["axes"])
@depth_option
@max_pixels_option
def blur(source: Path, output: Path, seed: int | None, config: Path | None, **flags: object) -> None:
    """Blur an image and add Gaussian noise, to make a test case. INPUT is a file, or - for stdin.

    Of a config, the kernel, noise, boundary, axes and depth are used.

    \b
      deblur blur sharp.png -o blurred.png --kernel gaussian:std=2 --noise 0.01
      deblur blur sharp.png -o blurred.tif --kernel disk:radius=6 --depth float
    """
    from deblur.jobs.planning.wildcard import back_up_doubtful_output
    from deblur.jobs.request.loading import load_request
    from deblur.jobs.running.blur_file import blur_file

    request = load_request(config, flags, defaults={"boundary": "periodic"})
    if backup_warning := back_up_doubtful_output(typed_words(), source, output):
        warn(backup_warning)
    with progress_line("blurring"):
        warnings = blur_file(source, output, request, seed)
    for warning in warnings:
        warn(f"{output}: {warning}")
