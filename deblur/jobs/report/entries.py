"""What the two formats of report share: their entries, their interface, and the handling of relative paths.

An entry is a row of the CSV table or a card of the review page. A report can gather runs that were started in different
folders, so all its relative paths start from one working folder, which is that of the first run.
"""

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

_SAMPLED_ENTRIES = 20  # About this many entries are enough to find the folder that their paths start from.


@dataclass(frozen=True)
class Entry(Generic[Content]):
    """A report's entry for one picture. Relative paths start from the report's working folder.

    Attributes:
        input: The path of the input. It is empty in a row that the user added to a table.
        output: The path of the output, or None if the picture failed or is still waiting.
        content: The row or the card.
    """

    input: str
    output: str | None
    content: Content


@dataclass(frozen=True)
class SavedReport(Generic[Content]):
    """What was read from an earlier report.

    Attributes:
        entries: The entries that could be read, in order.
        directory: The path from the report's own folder to its working folder, if the report states it.
        is_whole: False if the file is damaged or is no report, so that writing the entries back would lose something.
    """

    entries: list[Entry[Content]] = field(default_factory=list)
    directory: str | None = None
    is_whole: bool = True


class ReportFormat(Protocol[Content]):
    """The operations of a table or a page. `Content` is its row or its card."""

    def read(self, text: str) -> SavedReport[Content]:
        """Parse the `text` of an earlier report, and return as much of it as can be read."""

    def content_of(self, job: Job, record: Record, earlier: Content | None, directory: Path) -> Content:
        """Make the content of a job's entry.

        Args:
            job: The job that has ended.
            record: Its result.
            earlier: The content that this replaces, if any.
            directory: The report's working folder.

        Returns:
            The new row or card.
        """

    def placeholder(self, job: Job, directory: Path) -> Content | None:
        """Return what to show for `job` until it ends, or None. `directory` is the report's working folder."""

    def describes(self, content: Content, output: Path) -> bool:
        """Return whether the earlier `content` is still true of the file `output`, as far as the format can check.

        If it is, a job that is skipped or fails can keep its earlier entry.
        """

    def holds_more(self, content: Content, replacement: Content) -> bool:
        """Return whether `content` has something that the user wrote, and that its `replacement` lacks."""

    def with_error(self, content: Content, error: str) -> Content:
        """Return `content` with the message `error`, to note a later failure on the entry of an intact output."""

    def write(self, entries: Sequence[Entry[Content]], directory: Path, is_running: bool) -> None:
        """Replace the whole report.

        Args:
            entries: All entries, in order.
            directory: The report's working folder.
            is_running: Whether more entries may follow in this run.
        """

    def append(self, entry: Entry[Content], position: int) -> None:
        """Add `entry` to the end of the file, which saves it without the cost of a `write`.

        It supersedes the entry at index `position` of the last `write`. `position` is -1 if its job had none there.
        """


def working_folder(saved: SavedReport[Content], report: Path, jobs: Sequence[Job]) -> Path:
    """Find the folder from which a report's relative paths start, which is where its first run was started.

    The report may not state that folder, or may have been moved. The stated folder is taken if any path leads to a file
    from there. Otherwise, the folders around the report and this run are tried, and the one from which most paths lead
    to files is taken.

    Args:
        saved: The earlier report.
        report: Its path.
        jobs: The jobs of this run.

    Returns:
        An absolute path. If no path leads to a file, it is the stated folder, or else the current one.
    """
    current, report_folder = Path.cwd(), report.parent.resolve()
    sample = saved.entries[:: max(1, len(saved.entries) // _SAMPLED_ENTRIES)]
    names = [name for entry in sample for name in (entry.input, entry.output) if name and not Path(name).is_absolute()]
    outputs = [entry.output for entry in sample if entry.output]
    recorded = [] if saved.directory is None else [(report_folder / saved.directory).resolve()]
    nearby = [report_folder, current, jobs[0].source.parent.resolve(), jobs[0].target.parent.resolve()]
    candidates = dict.fromkeys([*recorded, *(folder for place in nearby for folder in (place, *place.parents))])
    hits = {folder: sum(os.path.lexists(folder / name) for name in names) for folder in candidates}
    if recorded and hits[recorded[0]]:
        return recorded[0]
    # From the outputs' folder, an output can pass for the input of the same name. So outputs settle a tie.
    best = max(hits, key=lambda folder: (hits[folder], sum(os.path.lexists(folder / name) for name in outputs)))
    return best if hits[best] else next(iter(recorded), current)


def relative_folder(start: Path, folder: Path) -> str:
    """Return the path from the folder `start` to `folder`, relative if possible so that both can be moved together."""
    try:
        return os.path.relpath(folder.resolve(), start.resolve())
    except ValueError:  # The two are on different drives.
        return str(folder.resolve())


def path_as_typed_in(directory: Path, path: Path) -> str:
    """Return `path`, from this run, as it would be typed in `directory`. An absolute path and `-` stay as they are."""
    if path.is_absolute() or path == PIPE or directory == Path.cwd():
        return str(path)
    return str(Path(relative_folder(directory, path.parent), path.name))
