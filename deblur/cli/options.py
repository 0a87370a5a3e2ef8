"""Options that commands share, and help that shows them in groups."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import click

from deblur.settings import DECLARATIONS, GROUPS
from deblur.settings.declared import Declaration
from deblur.settings.flags import flag_of
from deblur.settings.parsers import Axes, Choice, Curve, Number, Region, Switch, Voxel

Decorator = Callable[[Callable[..., None]], Callable[..., None]]

FIRST = "Options"
FILES = "Files and folders"
RECORDS = "Records"
_SECTIONS = (FIRST, GROUPS[0], FILES, RECORDS, *GROUPS[1:])
_TYPED_WORDS = "deblur.typed_words"

# Whether a file can be read is told by the reader, with the right exit code.
PATH = click.Path(readable=False, path_type=Path)
PATH_AS_TYPED = click.Path(readable=False, allow_dash=True)  # keeps a closing slash


class SectionOption(click.Option):
    def __init__(self, *args: Any, section: str = FIRST, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.section = section


class SectionedCommand(click.Command):
    """A command whose help lists each option under its section. `-h` tells only of the `common` ones."""

    def __init__(self, *args: Any, common: Mapping[str, str], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._common = common
        self._short_help = click.Option(
            ["-h"], is_flag=True, is_eager=True, expose_value=False, callback=self._show_short_help, hidden=True
        )

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[_TYPED_WORDS] = tuple(args)
        return super().parse_args(ctx, args)

    def get_help_option_names(self, ctx: click.Context) -> list[str]:
        return ["--help"]

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        return [*super().get_params(ctx), self._short_help]

    def _show_short_help(self, ctx: click.Context, _: click.Parameter, requested: bool) -> None:
        if not requested or ctx.resilient_parsing:
            return
        paragraphs = inspect.cleandoc(self.help or "").split("\n\n")
        formatter = ctx.make_formatter()
        self.format_usage(ctx, formatter)
        formatter.write_paragraph()
        with formatter.indentation():
            formatter.write_text(f"{paragraphs[0]}\n\n{paragraphs[-1]}")  # the summary and the examples
        with formatter.section("Common options"):
            formatter.write_dl([*self._common.items(), ("--help", "Show every option")])
        click.echo(formatter.getvalue(), nl=False)
        ctx.exit()

    def sections(self, ctx: click.Context) -> dict[str, list[tuple[str, str]]]:
        rows: dict[str, list[tuple[str, str]]] = {title: [] for title in _SECTIONS}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                rows.setdefault(getattr(parameter, "section", FIRST), []).append(row)
        return {title: own for title, own in rows.items() if own}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, rows in self.sections(ctx).items():
            with formatter.section(title):
                formatter.write_dl(rows, col_max=26)


def typed_words() -> tuple[str, ...]:
    """The running command's arguments, in the order in which the shell gave them."""
    return tuple(click.get_current_context().meta[_TYPED_WORDS])


def option(*names: str, section: str = FIRST, **details: Any) -> Decorator:
    return click.option(*names, cls=SectionOption, section=section, **details)


def _completing(words: tuple[str, ...]) -> Callable[[click.Context, click.Parameter, str], list[str]]:
    """Not `click.Choice`: checking is left to the setting, so that flag and config agree."""
    return lambda ctx, param, typed: [word for word in words if word.startswith(typed)]


def _setting_option(declared: Declaration) -> Decorator:
    flag, parse, text = flag_of(declared.name), declared.parse, declared.help
    details: dict[str, Any] = {"section": declared.group, "default": None, "metavar": "NUMBER"}
    if declared.name == "kernel":
        text += " Repeat it to give each channel its own."
        details = {"multiple": True, "type": PATH_AS_TYPED, "metavar": "SPEC|FILE"}
    elif declared.name == "mask":
        details |= {"type": PATH_AS_TYPED, "metavar": "FILE"}
    elif isinstance(parse, Switch):
        flag, details["metavar"] = f"{flag}/--no-{flag[2:]}", None
    elif isinstance(parse, Choice):
        details |= {"shell_complete": _completing(parse.options), "metavar": "|".join(parse.options)}
    elif isinstance(parse, Curve):
        details["metavar"] = "srgb|linear|GAMMA"
    elif isinstance(parse, Region | Voxel):
        details["metavar"] = str(parse)
    elif isinstance(parse, Axes):
        details["metavar"] = "LETTERS"
    elif isinstance(parse, Number) and parse.whole:
        details["metavar"] = "N"
    if declared.default:
        text += f"  [default: {default_of(declared)}]"
    return option(flag, declared.name, help=text, **details)


def default_of(declared: Declaration) -> str:
    if isinstance(declared.default, bool):
        return "on" if declared.default else "off"
    return "auto" if declared.default is None else str(declared.default).removesuffix(".0")


def setting_options(only: Collection[str] | None = None, without: Collection[str] = ()) -> Decorator:
    """Add `-c` and a flag for each setting. The command hands `config` and the flags to `load_request`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for name, declared in reversed(DECLARATIONS.items()):
            if name != "channels" and name not in without and (only is None or name in only):
                command = _setting_option(declared)(command)
        return config_option(command)

    return decorate


config_option = option("-c", "--config", type=PATH, metavar="FILE", help="Settings in a YAML file. A flag beats it.")
depth_option = option(
    "--depth",
    section=FILES,
    shell_complete=_completing(("8", "16", "float", "counts")),
    metavar="8|16|float|counts",
    help="The output's type. counts, and float in FITS, is floats on the input's scale.  [default: the input's]",
)
max_pixels_option = option(
    "--max-pixels",
    section=FILES,
    metavar="N",
    help="Refuse a file that claims more pixels than this.  [default: 2e9]",
)
