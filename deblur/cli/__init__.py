"""The `deblur` command. A subcommand's module loads when it is named, and NumPy only when it runs."""

from __future__ import annotations

import atexit
import gc
import io
import os
import sys
from importlib import import_module

import click

from deblur import __version__

_COMMANDS = {
    "restore": "Deblur images, or folders of them.",
    "kernel": "Write out a kernel, or estimate one from an image.",
    "blur": "Blur an image and add noise, to make a test case.",
    "compare": "Compare solvers, or values of q, on one image.",
}
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"deblur.cli.{cmd_name}"), cmd_name)
        command.short_help = _COMMANDS[cmd_name]
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        word = args[0]
        if word not in _COMMANDS and not word.startswith("-") and not ctx.resilient_parsing:
            from deblur.settings.parsers import suggestion

            is_path = os.path.exists(word)  # noqa: PTH110, as pathlib would slow --help
            hint = f"did you mean 'deblur restore {word}'?" if is_path else suggestion(word, _COMMANDS)
            ctx.fail(f"unknown command '{word}': {hint}")
        return super().resolve_command(ctx, args)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if isinstance(sys.stdout, io.TextIOWrapper):  # whose code page, as in a Windows pipe, may lack a name's letters
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            return super().parse_args(ctx, args)
        except (click.NoSuchOption, click.BadOptionUsage) as error:
            from deblur.cli.exits import leave

            leave(error)

    def invoke(self, ctx: click.Context) -> object:
        from deblur.cli.exits import plain_exits

        # We share out the cores ourselves. Thread pools in BLAS would only compete, and are slow to start.
        for name in _THREAD_LIMITS:
            os.environ.setdefault(name, "1")
        atexit.register(gc.freeze)  # spares the last collection, which takes 0.3 s once Numba is loaded
        with plain_exits():
            return super().invoke(ctx)


@click.group(
    "deblur", cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, message="deblur %(version)s")
def main() -> None:
    """Deblur photographs and scientific images, without tuning.

    \b
      deblur restore shaky.jpg
      deblur restore photo.jpg --kernel disk:radius=9
      deblur restore photos/ -o sharp/

    `deblur COMMAND -h` shows a command's common options, and --help all of them.
    """
