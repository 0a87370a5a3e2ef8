"""Print the reference page: `python docs/generate_reference.py > docs/reference.md`."""

import inspect
import textwrap
from collections.abc import Iterable, Iterator, Sequence

import click

from deblur.cli import main
from deblur.cli.options import default_text
from deblur.model.kernel_specs import FITTABLE, PARAMETERS
from deblur.settings import DECLARATIONS, GROUPS
from deblur.settings.flags import flag_of

INTRODUCTION = """\
# Reference

<!-- Generated: python docs/generate_reference.py > docs/reference.md -->

[Commands](#commands), [settings](#settings) and [kernels](#kernels). Folders, records and exit codes are in
[batches.md](batches.md).

For completion, put this in `~/.bashrc`, or its like with `zsh_source` or `fish_source` in that shell's file:

```text
eval "$(_DEBLUR_COMPLETE=bash_source deblur)"
```"""

SETTINGS = """\
A setting has one name: `alpha_max` in a config and in Python, `--alpha-max` as a flag. A flag beats the config,
which beats the default. `auto` gives the default back. A path in a config starts from the config's folder.
A config may also hold `depth`, as for `--depth`, and `format_version: 1`. `channels` has no flag: repeat
`--kernel` to give each channel its own."""

KERNELS = """\
A spec is `TYPE:key=value,...`, or `{type: TYPE, key: value}` in a config. Lengths are in pixels and may be
fractional. Angles are in degrees, anticlockwise from the horizontal, in the picture as displayed."""

KERNEL_FILES = """\
A kernel file is an image, an `.npy` array or a table of text (CSV, or separated by spaces), and is normalised to
sum to 1. A config can hold the table itself, as a list of rows. The centre is at index `size // 2` along each
axis, counting from 0: index 4 of both a 9×9 and an 8×8 kernel."""

# For these settings, None means that there is none, and not that one is chosen automatically.
NO_AUTOMATIC_VALUE = ("mask", "channels")

KERNEL_DESCRIPTIONS = {
    "auto": "Any shape, estimated from the image. `size` is the table's side, found too if left out.",
    "gaussian": "Give `std` or `fwhm`, or their `_x` and `_y` forms for an ellipse. A `_z` form, in planes, "
    "makes it 3-D. `size` cuts the table; without it, the table reaches 4 `std`.",
    "disk": "Defocus. Needs `radius`.",
    "motion": "Even movement along a line. Needs `length`.",
    "box": "Give `size`, or `width` and `height`.",
    "moffat": "A star seen through air. Needs `fwhm`; `beta` is 2.5 unless given.",
    "airy": "Diffraction at a round aperture. Give `radius`, that of the first dark ring, or `fwhm`.",
    "widefield": "A fluorescence microscope, with lengths in nm. See [stacks](stacks.md#a-psf-from-the-optics).",
    "confocal": "The same with a pinhole, in Airy units.",
}


def markdown_table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a Markdown table with the column `titles` and these `rows` of cells."""
    lines = [titles, ["---"] * len(titles), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def command_section(name: str) -> Iterator[str]:
    """Yield the Markdown blocks for the subcommand `name`: its usage, its help, its options and its settings."""
    command = main.get_command(click.Context(main), name)
    context = click.Context(command)
    yield f"### deblur {name}"
    yield f"`{' '.join(['deblur', name, *command.collect_usage_pieces(context)])}`"
    for paragraph in inspect.cleandoc(command.help).split("\n\n"):
        verbatim = paragraph.startswith("\b\n")
        yield f"```text\n{textwrap.dedent(paragraph[2:])}\n```" if verbatim else paragraph
    rows, settings = [], []
    for parameter in command.params:
        if not (isinstance(parameter, click.Option) and (row := parameter.get_help_record(context))):
            continue
        if getattr(parameter, "section", None) in GROUPS:
            settings.append(parameter.name)
        else:
            rows.append((f"`{row[0]}`", " ".join(row[1].split())))
    yield markdown_table(["Option", "Meaning"], rows)
    if set(DECLARATIONS) - set(settings) <= {"kernel", "channels"}:
        yield "It also takes every [setting](#settings)."
    elif settings:
        yield f"It also takes these [settings](#settings): {', '.join(f'`{flag_of(each)}`' for each in settings)}."


def page_blocks() -> Iterator[str]:
    """Yield the page's headings, paragraphs and tables in order: commands, then settings, then kernels."""
    yield from (INTRODUCTION, "## Commands")
    for name in main.list_commands(click.Context(main)):
        yield from command_section(name)
    yield from ("## Settings", SETTINGS)
    for group in GROUPS:
        yield f"### {group}"
        yield markdown_table(
            ["Setting", "Values", "Default", "Meaning"],
            [
                (
                    f"`{each.name}`",
                    str(each.parse),
                    "none" if each.name in NO_AUTOMATIC_VALUE else default_text(each),
                    each.help,
                )
                for each in DECLARATIONS.values()
                if each.group == group
            ],
        )
    yield from ("## Kernels", KERNELS)
    yield markdown_table(
        ["Type", "Parameters", "Meaning"],
        [
            (f"`{name}`", ", ".join(f"`{key}`" for key in keys), KERNEL_DESCRIPTIONS[name])
            for name, keys in PARAMETERS.items()
        ],
    )
    yield f"{', '.join(f'`{name}:auto`' for name in FITTABLE)} fit the parameters, and print them as a spec."
    yield KERNEL_FILES


if __name__ == "__main__":
    print("\n\n".join(page_blocks()))
