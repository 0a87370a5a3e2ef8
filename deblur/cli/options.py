"""The options that the commands share, and help that lists options in sections.

The flags for the settings of a restoration are generated from the settings' declarations, so that a flag, its config
key and its Python keyword always agree.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import click

from deblur.settings import DECLARATIONS, GROUPS
from deblur.settings.declared import Declaration
from deblur.settings.flags import flag_of
from deblur.settings.parsers import Axes, Choice, Number, Region, Switch, ToneCurveSpec, VoxelSize

Decorator = Callable[[Callable[..., None]], Callable[..., None]]

# These are the titles of the help's sections, apart from those of the settings' groups.
MAIN_SECTION = "Options"
FILES_SECTION = "Files and folders"
RECORDS_SECTION = "Records"
_SECTIONS = (MAIN_SECTION, GROUPS[0], FILES_SECTION, RECORDS_SECTION, *GROUPS[1:])
_TYPED_WORDS = "deblur.typed_words"  # The command's raw arguments are kept under this key of Click's context.

# Click does not check that a file is readable, because its error would have the exit code of a wrong command line.
PATH = click.Path(readable=False, path_type=Path)
PATH_AS_TYPED = click.Path(readable=False, allow_dash=True)  # It stays text, and so keeps a closing slash.


class SectionOption(click.Option):
    """A Click option that the help lists under the title `section`."""

    def __init__(self, *args: Any, section: str = MAIN_SECTION, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.section = section


class SectionedCommand(click.Command):
    """A Click command with two helps: `--help` lists all options by section, and `-h` only the common ones.

    See `click.Command` for the parameters of the methods that this overrides.

    Args:
        *args: The arguments of `click.Command`.
        common: The rows of the short help: a description for each option, by its usage.
        **kwargs: The keywords of `click.Command`.
    """

    def __init__(self, *args: Any, common: Mapping[str, str], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._common = common
        self._short_help = click.Option(
            ["-h"], is_flag=True, is_eager=True, expose_value=False, callback=self._show_short_help, hidden=True
        )

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Keep the raw `args` for `typed_words`, and then parse them as Click does."""
        ctx.meta[_TYPED_WORDS] = tuple(args)
        return super().parse_args(ctx, args)

    def get_help_option_names(self, ctx: click.Context) -> list[str]:
        """Return only `--help`, because `-h` is a separate option here."""
        return ["--help"]

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        """Return the command's parameters, with `-h` added."""
        return [*super().get_params(ctx), self._short_help]

    def _show_short_help(self, ctx: click.Context, _: click.Parameter, requested: bool) -> None:
        """Print the short help and exit, if `-h` was given. Click calls this while parsing."""
        if not requested or ctx.resilient_parsing:
            return
        paragraphs = inspect.cleandoc(self.help or "").split("\n\n")
        formatter = ctx.make_formatter()
        self.format_usage(ctx, formatter)
        formatter.write_paragraph()
        with formatter.indentation():
            formatter.write_text(f"{paragraphs[0]}\n\n{paragraphs[-1]}")  # These are the summary and the examples.
        with formatter.section("Common options"):
            formatter.write_dl([*self._common.items(), ("--help", "Show every option")])
        click.echo(formatter.getvalue(), nl=False)
        ctx.exit()

    def sections(self, ctx: click.Context) -> dict[str, list[tuple[str, str]]]:
        """Return the usage and the description of each option in the context `ctx`, by the title of its section."""
        rows: dict[str, list[tuple[str, str]]] = {title: [] for title in _SECTIONS}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                rows.setdefault(getattr(parameter, "section", MAIN_SECTION), []).append(row)
        return {title: section_rows for title, section_rows in rows.items() if section_rows}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the options to the full help, section by section."""
        for title, rows in self.sections(ctx).items():
            with formatter.section(title):
                formatter.write_dl(rows, col_max=26)


def typed_words() -> tuple[str, ...]:
    """Return the running command's arguments, in the order in which the shell gave them.

    The order shows whether a wildcard, as in `-o *.png`, has made one of the user's pictures the output.
    """
    return tuple(click.get_current_context().meta[_TYPED_WORDS])


def option(*names: str, section: str = MAIN_SECTION, **details: Any) -> Decorator:
    """Return a decorator that adds an option to a command, like `click.option`.

    Args:
        *names: The option's flags, and optionally the name of its parameter.
        section: The title under which the help lists it.
        **details: The keywords of `click.option`.
    """
    return click.option(*names, cls=SectionOption, section=section, **details)


def _completer(words: tuple[str, ...]) -> Callable[[click.Context, click.Parameter, str], list[str]]:
    """Return a shell-completion callback that offers those of `words` that begin with what was typed.

    `click.Choice` would also check the value. That is left to the setting, so that a flag and a config agree.
    """
    return lambda ctx, param, typed: [word for word in words if word.startswith(typed)]


def _setting_option(declared: Declaration) -> Decorator:
    """Return the decorator that adds a setting's flag, with a placeholder in the help that suits its kind of value."""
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
        details |= {"shell_complete": _completer(parse.options), "metavar": "|".join(parse.options)}
    elif isinstance(parse, ToneCurveSpec):
        details["metavar"] = "srgb|linear|GAMMA"
    elif isinstance(parse, Region | VoxelSize):
        details["metavar"] = str(parse)
    elif isinstance(parse, Axes):
        details["metavar"] = "LETTERS"
    elif isinstance(parse, Number) and parse.whole:
        details["metavar"] = "N"
    if declared.default:
        text += f"  [default: {default_text(declared)}]"
    return option(flag, declared.name, help=text, **details)


def default_text(declared: Declaration) -> str:
    """Return the default of the setting `declared` as the help shows it, such as "on", "auto" or "1"."""
    if isinstance(declared.default, bool):
        return "on" if declared.default else "off"
    return "auto" if declared.default is None else str(declared.default).removesuffix(".0")


def setting_options(only: Collection[str] | None = None, without: Collection[str] = ()) -> Decorator:
    """Return a decorator that adds `-c` and a flag for each setting, whose values are meant for `load_request`.

    Args:
        only: The names of the settings that get a flag, or None for all. `channels` never has one.
        without: The names of settings to leave out.
    """

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        """Add the flags in reverse, because Click lists the last one added first."""
        for name, declared in reversed(DECLARATIONS.items()):
            if name != "channels" and name not in without and (only is None or name in only):
                command = _setting_option(declared)(command)
        return config_option(command)

    return decorate


config_option = option("-c", "--config", type=PATH, metavar="FILE", help="Settings in a YAML file. A flag beats it.")
depth_option = option(
    "--depth",
    section=FILES_SECTION,
    shell_complete=_completer(("8", "16", "float", "counts")),
    metavar="8|16|float|counts",
    help="The output's type. counts, and float in FITS, is floats on the input's scale.  [default: the input's]",
)
max_pixels_option = option(
    "--max-pixels",
    section=FILES_SECTION,
    metavar="N",
    help="Refuse a file that claims more pixels than this.  [default: 2e9]",
)
