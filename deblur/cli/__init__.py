"""The `deblur` command line, with a module for each subcommand. The work itself is done in `deblur.jobs`.

To keep `--help` and completion quick, a subcommand's module is imported only when it is named, and NumPy only when the
subcommand runs.
"""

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
# These environment variables set the number of threads in OpenMP and the BLAS libraries.
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class _LazyGroup(click.Group):
    """A Click group that imports each subcommand on demand, and reports every error in one line.

    Its methods override those of `click.Group`, which documents their parameters.
    """

    def list_commands(self, ctx: click.Context) -> list[str]:
        """Return the subcommands' names, in the order of the help."""
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        """Import and return the subcommand `cmd_name`, or return None if there is no such command."""
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"deblur.cli.{cmd_name}"), cmd_name)
        command.short_help = _COMMANDS[cmd_name]
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the help's list of subcommands. Unlike Click's own method, this does not import them."""
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        """Find the subcommand as Click does. For an unknown one, suggest a similar name, or `restore` for a path."""
        word = args[0]
        if word not in _COMMANDS and not word.startswith("-") and not ctx.resilient_parsing:
            from deblur.settings.parsers import suggestion

            is_path = os.path.exists(word)  # noqa: PTH110, as pathlib would slow --help
            hint = f"did you mean 'deblur restore {word}'?" if is_path else suggestion(word, _COMMANDS)
            ctx.fail(f"unknown command '{word}': {hint}")
        return super().resolve_command(ctx, args)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Parse as Click does, but report a wrong option in one line, without the usage text."""
        # The encoding of stdout may lack the letters of a file's name, as the code page of a Windows pipe does.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            return super().parse_args(ctx, args)
        except (click.NoSuchOption, click.BadOptionUsage) as error:
            from deblur.cli.exits import exit_with_error

            exit_with_error(error)

    def invoke(self, ctx: click.Context) -> object:
        """Run the subcommand with one BLAS thread, and turn its errors and signals into exit codes."""
        from deblur.cli.exits import one_line_errors

        # deblur divides the cores among its own threads. Those of BLAS would compete with them, and are slow to start.
        for name in _THREAD_LIMITS:
            os.environ.setdefault(name, "1")
        # This skips the garbage collection at exit, which takes 0.3 s once Numba is loaded.
        atexit.register(gc.freeze)
        with one_line_errors():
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
