"""`deblur restore`."""

from __future__ import annotations

import sys
import time
from collections import deque
from contextlib import closing
from pathlib import Path
from typing import Any

import click

from deblur.cli.messages import notices, warn
from deblur.cli.options import (
    FILES,
    PATH,
    PATH_AS_TYPED,
    RECORDS,
    SectionedCommand,
    depth_option,
    max_pixels_option,
    option,
    setting_options,
    typed_words,
)
from deblur.cli.progress import progress_line
from deblur.cli.summary import Reporter

_COMMON = {
    "-o, --output PATH": "A file or a folder. Default: NAME.deblurred.EXT",
    "-c, --config FILE": "Settings in a YAML file",
    "--kernel SPEC|FILE": "The blur, if you know it. Default: estimated",
    "--strength NUMBER": "2 is smoother, 0.5 is crisper",
    "--region X,Y,W,H": "Estimate the blur from this part",
    "--reference PATH": "The sharp original, for SNR, PSNR and SSIM",
    "--preview FILE.png": "Save before and after, side by side",
    "--report FILE.html": "Save a page to review the results",
    "-r, --recursive": "Look in subfolders too",
    "--skip-existing": "Resume a batch",
}


@click.command(cls=SectionedCommand, common=_COMMON)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=PATH)
@option("-o", "--output", type=PATH_AS_TYPED, help="A file, a folder or -.  [default: NAME.deblurred.EXT]")
@setting_options()
@option("--preview", type=PATH, metavar="FILE.png", help="Save before and after, a crop at 100 % and the blur.")
@option("--reference", type=PATH, help="The sharp original, or a folder of them, for SNR, PSNR and SSIM.")
@option("-r", "--recursive", section=FILES, is_flag=True, help="Look in subfolders too.")
@option("--skip-existing", section=FILES, is_flag=True, help="Leave an output that exists, to resume a batch.")
@option(
    "--series",
    section=FILES,
    type=click.IntRange(1),
    metavar="N",
    help="Take only this series of a microscope's file.  [default: all]",
)
@depth_option
@max_pixels_option
@option("-j", "--jobs", section=FILES, type=click.IntRange(1), metavar="N", help="Cores to use.  [default: all]")
@option(
    "--scheduler", section=FILES, metavar="ADDRESS", help="Send the files, or one image's tiles, to this Dask cluster."
)
@option("--json", "as_json", section=RECORDS, is_flag=True, help="Print a line of JSON for each image.")
@option(
    "--report",
    section=RECORDS,
    type=PATH,
    metavar="FILE.html|csv",
    help="Save a page to review the results, or a table of them.",
)
@option(
    "--history", section=RECORDS, type=PATH, metavar="FILE.csv", help="Save a row for each iteration. Uses no tiles."
)
@option("--save-kernel", section=RECORDS, type=PATH, metavar="FILE", help="Save the kernel or field, for other frames.")
@option(
    "--save-config", section=RECORDS, type=PATH, metavar="FILE.yaml", help="Save settings that give the same pixels."
)
@option("--quiet", section=RECORDS, is_flag=True, help="Print only warnings and errors.")
def restore(inputs: tuple[Path, ...], as_json: bool, quiet: bool, **options: Any) -> None:
    """Deblur images. An INPUT is a file, a folder, or - for stdin.

    With no kernel, the blur is estimated from each image. Other settings, too, are chosen from the image
    unless they show a default.

    \b
      deblur restore shaky.jpg
      deblur restore photo.jpg --kernel disk:radius=9 --preview look.png
      deblur restore photos/ -o sharp/ --report sharp/review.html
      deblur restore stack.tif --kernel psf.tif --noise-model poisson
      deblur restore blurred.png -c paper.yaml --reference sharp.png
    """
    from deblur.jobs.planning.wildcard import check_output_is_meant
    from deblur.jobs.running.run import plan_run

    run = plan_run(inputs, options, warn)
    request, planned, batch = run.plan.request, run.jobs, run.plan.is_batch
    if not batch and not planned[0].skipped:
        check_output_is_meant(typed_words(), planned[0].source, planned[0].target, request.max_pixels)
    reporter = Reporter(request.settings, as_json, quiet, brief=batch, stdout_is_taken=str(planned[0].target) == "-")
    doing = "estimating the blur" if request.estimates else "preparing"
    start, records, unshown = time.perf_counter(), {}, deque(planned)
    with (
        notices(quiet),
        progress_line(doing, quiet, "image" if batch else "step", len(planned) if batch else None) as progress,
        closing(run.outcomes(None if batch else progress)) as outcomes,
    ):
        for job, record in outcomes:
            records[job] = record
            if batch:
                progress(len(records), len(planned))
            while unshown and unshown[0] in records:  # in the inputs' order, whichever ends first
                reporter.show(records[unshown.popleft()])
    if batch:
        reporter.sum_up(records.values(), time.perf_counter() - start)
    if any(record.error for record in records.values()):
        sys.exit(1)
