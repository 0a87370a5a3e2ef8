"""What `--report` saves. A report describes all the runs that named it, and is kept up to date as pictures finish."""

from __future__ import annotations

import itertools
import os
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Generic

from deblur.errors import DeblurError
from deblur.io.atomic import is_stream, write_bytes
from deblur.jobs.pipes import PIPE
from deblur.jobs.planning.guard import real_name
from deblur.jobs.planning.plan import Job
from deblur.jobs.planning.text_files import decoded
from deblur.jobs.planning.unfinished import is_finished
from deblur.jobs.record import Record
from deblur.jobs.report.entries import Content, Entry, ReportFormat, SavedReport, spelled_from, working_folder
from deblur.jobs.report.table import Table

# Rewriting the whole report after each picture would take quadratic time. It may use these seconds and this share of
# the run's time. Beyond that, entries are appended.
_REWRITING_SECONDS, _REWRITING_SHARE = 0.1, 0.01

Key = tuple[str, str]  # This is "output" and a file's real name, or "input" and one if there is no output.


def open_report(
    path: Path, is_page: bool, jobs: Sequence[Job], options: Sequence[str], warn: Callable[[str], None]
) -> Report[Any]:
    """`options` are the words of the command line that decide the pixels."""
    if is_page:
        from deblur.jobs.report.page.writer import Page

        return Report(path, Page(path, options), jobs, warn)
    return Report(path, Table(path), jobs, warn)


class Report(Generic[Content]):
    """Merges the records of a run into an earlier report, with one entry for each output."""

    def __init__(
        self, path: Path, kind: ReportFormat[Content], jobs: Sequence[Job], warn: Callable[[str], None]
    ) -> None:
        self._path, self._kind, self._warn = path, kind, warn
        self._is_stream = is_stream(path)
        stored = self._read()
        self._needs_backup = not stored.is_whole
        self._directory = working_folder(stored, path, jobs)
        self._earlier: dict[Key, Entry[Content]] = {}
        self._without_output: dict[str, list[Key]] = defaultdict(list)
        for number, entry in enumerate(stored.entries):
            self._remember(number, entry)
        self._claims = {job: self._claimed_by(job) for job in jobs}
        self._order = self._ordered(jobs)
        self._new: dict[Job, Entry[Content]] = {}
        self._placeholders = {job: self._placeholder(job) for job in jobs}
        self._positions: dict[Job, int] | None = None  # It is None while there is no sound file to append to.
        self._started, self._rewriting = time.monotonic(), 0.0
        self._trouble: DeblurError | None = None

    def add(self, job: Job, record: Record) -> bool:
        """Return whether the record is saved. A failure is raised by `close`, so that the restorations go on."""
        try:
            entry = self._new[job] = self._entry(job, record)
            if self._is_stream or (job.skipped and entry is self._previous(job)):
                return True
            allowed = _REWRITING_SECONDS + _REWRITING_SHARE * (time.monotonic() - self._started)
            if self._positions is None or self._rewriting < allowed:
                self._write(is_running=True)
            else:
                self._kind.append(entry, self._positions.get(job, -1))
        except DeblurError as error:
            self._trouble, self._positions = error, None
            return False
        return True

    def close(self) -> None:
        if self._new:
            self._write(is_running=False)
        if self._trouble:
            raise self._trouble

    def _read(self) -> SavedReport[Content]:
        if self._is_stream or not self._path.exists():
            return SavedReport()
        try:
            return self._kind.read(decoded(self._path.read_bytes()))
        except OSError as error:
            raise DeblurError(f"cannot read {self._path}: {error.strerror}") from None

    def _key(self, role: str, name: str) -> Key:
        return role, real_name(self._directory / name)

    def _remember(self, number: int, entry: Entry[Content]) -> None:
        """Of two entries for one picture, which a killed run may leave, the later one counts."""
        if not entry.input:  # The user added this row.
            self._earlier["other", str(number)] = entry
            return
        key = failure = self._key("input", entry.input)
        if entry.output and entry.output != str(PIPE):
            key = self._key("output", entry.output)
            self._earlier.pop(failure, None)
        self._earlier[key] = entry
        if key == failure or not os.path.lexists(key[1]):
            self._without_output[failure[1]].append(key)

    def _claimed_by(self, job: Job) -> list[Key]:
        """The entries that a job replaces: that of its output, and those of its input that have no output now."""
        source = self._key("input", spelled_from(self._directory, job.source))[1]
        keys = [("output", real_name(job.target)), *self._without_output.get(source, ())]
        return [key for key in dict.fromkeys(keys) if key in self._earlier]

    def _ordered(self, jobs: Sequence[Job]) -> list[Key | Job]:
        """Entries of other runs keep their places. The jobs fill the other places and then the end, in their order."""
        claimed, waiting = {key for keys in self._claims.values() for key in keys}, iter(jobs)
        places = [next(waiting, None) if key in claimed else key for key in self._earlier]
        return [*filter(None, places), *waiting]

    def _previous(self, job: Job) -> Entry[Content] | None:
        return self._earlier[self._claims[job][0]] if self._claims[job] else None

    def _still_true(self, job: Job) -> Entry[Content] | None:
        """The earlier entry of a job's output, if that output is still as the entry describes it."""
        entry = self._earlier.get(("output", real_name(job.target)))
        return entry if entry and is_finished(job.target) and self._kind.describes(entry.content, job.target) else None

    def _entry(self, job: Job, record: Record) -> Entry[Content]:
        if record.status != "restored" and (kept := self._still_true(job)):
            if record.error is None:
                return kept
            return replace(kept, content=self._kind.with_error(kept.content, f"a later run failed: {record.error}"))
        previous = self._previous(job)
        content = self._kind.content_of(job, record, previous.content if previous else None, self._directory)
        output = spelled_from(self._directory, job.target) if record.output else None
        return Entry(spelled_from(self._directory, job.source), output, content)

    def _placeholder(self, job: Job) -> Entry[Content] | None:
        """What stands for a job until its record comes."""
        if kept := self._still_true(job):
            return kept
        content = self._kind.placeholder(job, self._directory)
        return Entry(spelled_from(self._directory, job.source), None, content) if content else self._previous(job)

    def _write(self, is_running: bool) -> None:
        start = time.monotonic()
        if self._needs_backup:
            self._back_up()
        entries: list[Entry[Content]] = []
        positions = {}
        for place in self._order:
            if not isinstance(place, Job):
                entries.append(self._earlier[place])
            elif entry := self._new.get(place) or self._placeholders[place]:
                positions[place] = len(entries)
                entries.append(entry)
        self._kind.write(entries, self._directory, is_running)
        self._positions = positions
        self._rewriting += time.monotonic() - start

    def _back_up(self) -> None:
        names = (Path(f"{self._path}{f'.{number}' if number > 1 else ''}.bak") for number in itertools.count(1))
        backup = next(name for name in names if not os.path.lexists(name))
        write_bytes(backup, self._path.read_bytes())
        self._needs_backup = False
        self._warn(f"{self._path} was damaged or was not a report; what it held is kept in {backup}")
