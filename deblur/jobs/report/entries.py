"""The entries of a report, whether they are a table's rows or a page's cards, and the files that they refer to."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, Protocol, TypeVar

from deblur.jobs.pipes import PIPE
from deblur.jobs.planning.plan import Job
from deblur.jobs.record import Record

Content = TypeVar("Content")

_SAMPLE = 20  # This many entries are enough to find the folder that their paths start from.


@dataclass(frozen=True)
class Entry(Generic[Content]):
    """What a report says of one picture. Relative paths start from the report's working folder."""

    input: str
    output: str | None
    """It is None if the picture failed."""
    content: Content


@dataclass(frozen=True)
class SavedReport(Generic[Content]):
    """What was read from an earlier report."""

    entries: list[Entry[Content]] = field(default_factory=list)
    directory: str | None = None
    """The working folder as seen from the report's own, if the report states it."""
    is_whole: bool = True
    """It is false if the file is damaged or is no report, so that writing the entries back would lose something."""


class ReportFormat(Protocol[Content]):
    """A kind of report. In each method, `directory` is the working folder."""

    def read(self, text: str) -> SavedReport[Content]: ...

    def content_of(self, job: Job, record: Record, earlier: Content | None, directory: Path) -> Content: ...

    def placeholder(self, job: Job, directory: Path) -> Content | None:
        """What to show of a picture that the run has not reached, if anything."""

    def describes(self, content: Content, output: Path) -> bool:
        """Whether an earlier entry is still true of its output, as far as the report can tell."""

    def with_error(self, content: Content, error: str) -> Content: ...

    def write(self, entries: Sequence[Entry[Content]], directory: Path, is_running: bool) -> None:
        """Replace the whole report."""

    def append(self, entry: Entry[Content], position: int) -> None:
        """Add an entry cheaply to the end of what `write` left. It overrides the one at `position` in that list."""


def working_folder(stored: SavedReport[Content], report: Path, jobs: Sequence[Job]) -> Path:
    """The folder that the first run was started in, which the relative paths of a report start from.

    The report may not state it, or may have been moved. So it is the likely folder where most paths lead to files.
    """
    here, home = Path.cwd(), report.parent.resolve()
    sample = stored.entries[:: max(1, len(stored.entries) // _SAMPLE)]
    names = [name for entry in sample for name in (entry.input, entry.output) if name and not Path(name).is_absolute()]
    stated = [] if stored.directory is None else [(home / stored.directory).resolve()]
    near = [home, here, jobs[0].source.parent.resolve(), jobs[0].target.parent.resolve()]
    likely = dict.fromkeys([*stated, *(folder for place in near for folder in (place, *place.parents))])
    found = {folder: sum(os.path.lexists(folder / name) for name in names) for folder in likely}
    if stated and found[stated[0]]:
        return stated[0]
    best = max(found, key=found.__getitem__)
    return best if found[best] else next(iter(stated), here)


def seen_from(start: Path, folder: Path) -> str:
    """The path from one folder to another, which is relative if possible so that the two can be moved together."""
    try:
        return os.path.relpath(folder.resolve(), start.resolve())
    except ValueError:  # The two are on different drives.
        return str(folder.resolve())


def spelled_from(directory: Path, path: Path) -> str:
    """A path of this run as it would have been typed in `directory`."""
    if path.is_absolute() or path == PIPE or directory == Path.cwd():
        return str(path)
    return str(Path(seen_from(directory, path.parent), path.name))
