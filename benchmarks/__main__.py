"""Run the benchmarks, and print their tables in Markdown."""

import platform
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import click

from deblur import DeblurError
from deblur.parallel import usable_cores

_QUALITY_SECTIONS = ("quality", "sensors", "light", "blind", "photographs", "tiles")
SECTIONS = (*_QUALITY_SECTIONS, "paper", "large", "wide", "folders", "stacks", "tv", "startup", "cores", "estimate")


def describe_machine() -> str:
    """Return a line that names the processor, the core count, the system and the versions of the main packages."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    processor = next((line.partition(":")[2].strip() for line in lines if "model name" in line), platform.machine())
    versions = [f"Python {platform.python_version()}"]
    for package in ("tvq-deblur", "numpy", "scipy", "numba", "scikit-image", "sporco"):
        try:
            versions.append(f"{package} {version(package)}")
        except PackageNotFoundError:
            versions.append(f"no {package}")
    return f"{processor}, {usable_cores()} cores, {platform.system()}; {', '.join(versions)}."


@click.command(help=f"Run every SECTION, or those named: {', '.join(SECTIONS)}.")
@click.argument("sections", nargs=-1, type=click.Choice(SECTIONS), metavar="[SECTION]...")
@click.option(
    "--images",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Sharp pictures for the sections quality and photographs, in place of the samples.",
)
@click.option(
    "--released",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="The deblur command of the last release, to time the stack and the folders against.",
)
def main(sections: tuple[str, ...], images: Path | None, released: Path | None) -> None:
    """Describe the machine, and then import and run the module of each requested section."""
    options = {name: {"folder": images} for name in ("quality", "photographs")}
    options |= {name: {"released": released} for name in ("stacks", "folders")}
    click.echo(describe_machine())
    for name in sections or SECTIONS:
        click.echo(f"\n## {name}\n")
        try:
            import_module(f"benchmarks.{name}").main(**options.get(name, {}))
        except DeblurError as error:
            raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
