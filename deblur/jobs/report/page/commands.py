"""The shell command on a card of the review page, and what the page's script needs in order to change it."""

from __future__ import annotations

import os
import shlex
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from deblur.jobs.pipes import PIPE
from deblur.jobs.planning.plan import Job
from deblur.jobs.report.entries import relative_folder
from deblur.model.kernels import is_estimated
from deblur.settings.flags import as_arguments

_ADJUSTABLE = ("region", "strength")  # The reader can change these settings on the page.


@dataclass(frozen=True)
class Controls:
    """A card's command in parts, so that the page can change its region and strength. The index stores these fields.

    Attributes:
        head: The command up to the flags that can be changed.
        flags: The quoted value of each of those flags that the run was given, by the setting's name.
        tail: The rest of the command.
        region: The region that the run used, from a flag or a config, if any.
        takes_region: Whether a region would have an effect, which it has only on a kernel that is estimated.
        strength: The strength that the run used, or None if it would have no effect because sigma is given.
    """

    head: str
    flags: Mapping[str, str]
    tail: str
    region: tuple[int, int, int, int] | None
    takes_region: bool
    strength: float | None

    @property
    def command(self) -> str:
        """The whole command, as it repeats the run."""
        return " ".join([self.head, *as_arguments(self.flags)]) + self.tail


def controls_of(job: Job, options: Mapping[str, object], page: Path, directory: Path) -> Controls:
    """Build the shell command that repeats one job and updates its card.

    Args:
        job: The job to repeat.
        options: The values of the flags that affect the pixels, by name.
        page: The review page's file.
        directory: The report's working folder, in which the command is to be run.

    Returns:
        The command's parts, for PowerShell on Windows and for a POSIX shell elsewhere. If this run was started in
        another folder, the command changes to that folder for its duration.
    """
    fixed = {name: value for name, value in options.items() if name not in _ADJUSTABLE}
    paths = {"reference": job.reference and _argument(job.reference), "report": _argument(page)}
    words = ["deblur", "restore", _argument(job.source), "-o", _argument(job.target), *as_arguments(fixed | paths)]
    head, tail = " ".join(map(_quoted, words)), ""
    if directory != Path.cwd():
        run_folder = _quoted(_argument(Path(relative_folder(directory, Path.cwd()))))
        start, tail = (f"pushd {run_folder};", "; popd") if sys.platform == "win32" else (f"(cd {run_folder} &&", ")")
        head = f"{start} {head}"
    flags = {name: _quoted(str(options[name])) for name in _ADJUSTABLE if options.get(name) is not None}
    settings = job.request.settings
    channels = settings.channel_settings()
    takes_region = any(is_estimated(each.kernel) for each in channels)
    strength = None if all(each.states_objective for each in channels) else settings.strength
    return Controls(head, flags, tail, settings.region, takes_region, strength)


def _argument(path: Path) -> str:
    """Return `path` as an argument, with `./` in front if it could be mistaken for a flag."""
    return f"./{path}" if str(path).startswith("-") and path != PIPE else str(path)


def _quoted(word: str) -> str:
    """Quote one word of a command for this system's shell."""
    if sys.platform == "win32":  # PowerShell doubles a quote inside quotes.
        return word if shlex.quote(word) == word else "'" + word.replace("'", "''") + "'"
    if word.isprintable():
        return shlex.quote(word)
    # Line breaks and undecodable bytes would not survive the page and the clipboard, so they become escapes in $'...'.
    escaped = (
        chr(byte) if 32 <= byte < 127 and byte not in b"'\\!" else f"\\x{byte:02x}" for byte in os.fsencode(word)
    )
    return f"$'{''.join(escaped)}'"
