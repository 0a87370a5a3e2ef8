"""The command `deblur compare`, which restores one image with several solvers or values of q and prints a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import click

from deblur.cli.messages import print_lines, printed_log, warn
from deblur.cli.options import PATH, SectionedCommand, max_pixels_option, option, setting_options
from deblur.cli.progress import progress_line

# This gives the heading and the number format of each column of the printed table. A text column has no format.
_COLUMNS = {
    "solver": ("solver", ""),
    "q": ("q", ".3g"),
    "snr_db": ("SNR (dB)", ".2f"),
    "residual": ("residual", ".3g"),
    "iterations": ("iterations", "d"),
    "seconds": ("time (s)", ".3f"),
}
_COMMON_OPTIONS = {
    "-o, --output FOLDER": "For the tables and figures",
    "-c, --config FILE": "Settings in a YAML file",
    "--kernel SPEC|FILE": "The blur, if you know it",
    "--reference FILE": "The sharp original, for SNR",
    "--solver NAME,...": "From ilr-admm, direct-admm and in-loop-admm",
    "--q NUMBER,...": "The exponents to try with each solver",
}


@click.command(cls=SectionedCommand, common=_COMMON_OPTIONS)
@click.argument("source", metavar="INPUT", type=PATH)
@option("-o", "--output", type=PATH, metavar="FOLDER", help="For the tables and figures.  [default: NAME.compared]")
@option("--reference", type=PATH, metavar="FILE", help="The sharp original, for SNR.")
@option(
    "--solver",
    "solvers",
    multiple=True,
    metavar="NAME,...",
    help="From ilr-admm, direct-admm and in-loop-admm.  [default: all three, unless there are several q]",
)
@option("--q", "exponents", multiple=True, metavar="NUMBER,...", help="The exponents to try with each solver.")
@setting_options(without=("solver", "q", "tile"))
@max_pixels_option
def compare(
    source: Path,
    output: Path | None,
    reference: Path | None,
    solvers: tuple[str, ...],
    exponents: tuple[str, ...],
    config: Path | None,
    **flags: object,
) -> None:
    """Restore one blurred image with several solvers or values of q.

    Prints a table, and writes table.csv, history.csv, pictures.png (side by side) and curves.png (SNR against
    iteration or, without a reference, the objective). The times leave out loading and measuring.

    \b
      deblur compare blurred.png -c paper.yaml --reference sharp.png
      deblur compare blurred.png --kernel disk:radius=4 --q 0.2,0.5,1 -o by-q
    """
    from deblur.jobs.request.loading import load_request
    from deblur.jobs.running.compare import compare_file, variants_of

    request = load_request(config, flags)
    variants = variants_of(solvers, exponents, request.settings)
    folder = output or source.parent / f"{source.stem}.compared"
    with printed_log(), progress_line("reading", unit="run") as progress:
        trials = compare_file(source, reference, folder, request, variants, progress)
    for warning in dict.fromkeys(warning for trial in trials for warning in trial.result.warnings):
        warn(f"{source}: {warning}")
    print_lines(*_format_table([trial.row() for trial in trials]))
    engines = dict.fromkeys(engine for trial in trials if (engine := trial.result.settings.get("engine")))
    print_lines(*(f"Timed on the {engine} engine" for engine in engines))
    print_lines(f"Tables and figures are in {folder}{'' if reference else ' (SNR needs --reference)'}")


def _format_table(rows: Sequence[Mapping[str, object]]) -> list[str]:
    """Return the lines of an aligned table of `rows`, with numbers flush right and without the empty columns."""
    columns = []
    for key, (heading, number_format) in _COLUMNS.items():
        if any(row[key] is not None for row in rows):
            cells = [heading, *("" if row[key] is None else format(row[key], number_format) for row in rows)]
            columns.append([format(cell, f"{'>' if number_format else '<'}{max(map(len, cells))}") for cell in cells])
    return ["  ".join(line) for line in zip(*columns, strict=True)]
