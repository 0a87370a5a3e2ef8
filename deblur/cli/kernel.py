"""The command `deblur kernel`, which saves the kernel of a spec, or the blur estimated from an image.

A spec names a kernel by its type and parameters, as in `disk:radius=3`.
"""

from __future__ import annotations

from pathlib import Path

import click

from deblur.cli.messages import print_lines, printed_log, warn
from deblur.cli.options import PATH, PATH_AS_TYPED, SectionedCommand, max_pixels_option, option, setting_options
from deblur.cli.progress import progress_line

_COMMON_OPTIONS = {
    "-o, --output FILE": "Exact as .npz or .tif; .png to look at",
    "--kernel SPEC": "A type to fit, as in disk:auto",
    "--region X,Y,W,H": "Estimate the blur from this part",
}


@click.command(cls=SectionedCommand, common=_COMMON_OPTIONS)
@click.argument("source", metavar="SPEC|IMAGE", type=PATH_AS_TYPED)
@option(
    "-o",
    "--output",
    type=PATH,
    required=True,
    metavar="FILE",
    help="Exact as .npz or .tif, which hold a field too, or .npy or .csv; .png to look at.",
)
@option("--kernel", metavar="SPEC", help="What to estimate: auto, auto:size=51, or a type to fit, as in disk:auto.")
@setting_options(
    only=["region", "downscale", "linear_light", "tone_curve", "axes", "mask", "skip_padding", "nodata", "bayer"]
)
@max_pixels_option
def kernel(source: str, output: Path, config: Path | None, **flags: object) -> None:
    """Write out the kernel of a SPEC, or estimate the blur of an IMAGE.

    \b
      deblur kernel motion:length=20,angle=30 -o motion.png
      deblur kernel shaky.jpg -o shake.npz
      deblur kernel soft.jpg -o lens.npy --kernel disk:auto
    """
    from deblur.jobs.request.loading import load_request, names_a_file
    from deblur.jobs.running.kernel_file import estimate_kernel_file, save_spec_kernel

    if names_a_file(source):
        with printed_log(), progress_line("estimating the blur"):
            saved = estimate_kernel_file(Path(source), output, load_request(config, flags))
    elif config or any(value is not None for value in flags.values()):
        raise click.UsageError(f"'{source}' is a spec, so it takes no option but -o")
    else:
        saved = save_spec_kernel(source, output)
    for warning in saved.warnings:
        warn(f"{source}: {warning}")
    print_lines(f"{source} -> {output} ({saved.size})")
    if saved.fitted:
        print_lines(f"  fitted: --kernel {saved.fitted}")
