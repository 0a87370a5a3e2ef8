"""Keeps the report of `--report` up to date as jobs end, and merges it with the report of earlier runs.

A report has one entry for each output, from all the runs that named it. A new record replaces the earlier entry of its
output, and the other entries keep their places. The same logic serves the CSV table and the review page.
"""

from __future__ import annotations

import itertools
import os
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Generic

from deblur.errors import DeblurError
from deblur.io.atomic import is_stream, write_bytes
from deblur.jobs.pipes import PIPE
from deblur.jobs.planning.guard import real_name
from deblur.jobs.planning.plan import Job
from deblur.jobs.planning.text_files import decode_text
from deblur.jobs.planning.unfinished import is_finished
from deblur.jobs.record import Record
from deblur.jobs.report.entries import Content, Entry, ReportFormat, SavedReport, path_as_typed_in, working_folder
from deblur.jobs.report.table import Table

# Rewriting the whole report after each picture would take quadratic time. So rewriting may use this many seconds in
# all, plus this share of the run's time so far. Beyond that, entries are appended.
_REWRITING_SECONDS = 0.1
_REWRITING_SHARE = 0.01

# An earlier entry is identified by ("output", its output's real name), by ("input", its input's real name) if it has no
# output file, or by ("other", its index) if the user added it. A real name is an absolute path with links resolved.
Key = tuple[str, str]


def open_report(
    path: Path, is_page: bool, jobs: Sequence[Job], options: Mapping[str, object], warn: Callable[[str], None]
) -> Report[Any]:
    """Open the report of a run, and read the earlier one at the same path if there is one.

    Args:
        path: The report's file.
        is_page: Whether it is an HTML review page, and not a CSV table.
        jobs: All jobs of the run, in order.
        options: The values of the flags that affect the pixels, by name, for the commands that a page shows.
        warn: A function that shows the user a warning.

    Returns:
        The report, which must be closed at the end of the run.
    """
    if is_page:
        from deblur.jobs.report.page.writer import Page

        return Report(path, Page(path, options), jobs, warn)
    return Report(path, Table(path), jobs, warn)


class Report(Generic[Content]):
    """Merges the records of a run into an earlier report, with one entry for each output.

    Args:
        path: The report's file. A stream, such as /dev/stdout, is not read, and is written once, at the end.
        report_format: The reader and writer of the table or the page.
        jobs: All jobs of the run, in order.
        warn: A function that shows the user a warning.
    """

    def __init__(
        self, path: Path, report_format: ReportFormat[Content], jobs: Sequence[Job], warn: Callable[[str], None]
    ) -> None:
        self._path = path
        self._format = report_format
        self._warn = warn
        self._is_stream = is_stream(path)
        saved = self._read()
        self._needs_backup = not saved.is_whole
        self._directory = working_folder(saved, path, jobs)
        self._earlier: dict[Key, Entry[Content]] = {}
        # This lists, by the input's real name, the earlier entries that failed or whose output no longer exists.
        self._without_output: dict[str, list[Key]] = defaultdict(list)
        for number, entry in enumerate(saved.entries):
            self._store_earlier_entry(number, entry)
        self._replaced_keys = {job: self._keys_replaced_by(job) for job in jobs}
        # A job takes over the user's cells from only the first of the entries that it replaces.
        for keys in self._replaced_keys.values():
            for key in keys[1:]:
                self._note_loss(self._earlier[key], self._earlier[keys[0]])
        self._order = self._merged_order(jobs)
        self._new_entries: dict[Job, Entry[Content]] = {}
        self._placeholders = {job: self._placeholder(job) for job in jobs}
        # This is each job's index in the file as last written. It is None while there is no intact file to append to.
        self._positions: dict[Job, int] | None = None
        self._started = time.monotonic()
        self._seconds_rewriting = 0.0
        self._write_error: DeblurError | None = None

    def add(self, job: Job, record: Record) -> bool:
        """Put the `record` of `job` in the report, by rewriting the file or, once that takes too long, by appending.

        Nothing is written for a skipped job whose earlier entry stays, nor to a stream, which waits for `close`.

        Returns:
            False if writing failed, so that the caller leaves the output marked as unfinished. The error is kept for
            `close` to raise, so that the restorations go on. For a stream, True does not mean that the record is saved.
        """
        try:
            entry = self._new_entries[job] = self._make_entry(job, record)
            if self._is_stream or (job.skipped and entry is self._previous_entry(job)):
                return True
            allowed_seconds = _REWRITING_SECONDS + _REWRITING_SHARE * (time.monotonic() - self._started)
            if self._positions is None or self._seconds_rewriting < allowed_seconds:
                self._write(is_running=True)
            else:
                # A page needs the position to put the appended card in the place of the job's placeholder. -1 stands
                # for a job that had no entry in the last write. That happens only in a table, which ignores positions.
                self._format.append(entry, self._positions.get(job, -1))
        except DeblurError as error:
            self._write_error = error
            self._positions = None
            return False
        return True

    def close(self) -> None:
        """Write the final report, unless it gained no entry, and raise the last error that `add` met, if any."""
        if self._new_entries:
            self._write(is_running=False)
        if self._write_error:
            raise self._write_error

    def _read(self) -> SavedReport[Content]:
        """Read the earlier report, or return an empty one if there is none."""
        if self._is_stream or not self._path.exists():
            return SavedReport()
        try:
            return self._format.read(decode_text(self._path.read_bytes()))
        except OSError as error:
            raise DeblurError(f"cannot read {self._path}: {error.strerror}") from None

    def _key(self, role: str, name: str) -> Key:
        """Return the key of the "input" or "output" file `name`, which starts from the report's working folder."""
        return role, real_name(self._directory / name)

    def _store_earlier_entry(self, number: int, entry: Entry[Content]) -> None:
        """Store the earlier report's entry with index `number` under its key.

        A killed run may leave two entries for one picture, of which the later counts. An entry with an output also
        supersedes an earlier failure of its input.
        """
        if not entry.input:  # The user added this row.
            self._earlier["other", str(number)] = entry
            return
        key = input_key = self._key("input", entry.input)
        if entry.output and entry.output != str(PIPE):
            key = self._key("output", entry.output)
            self._note_loss(self._earlier.pop(input_key, None), entry)
        self._note_loss(self._earlier.get(key), entry)
        self._earlier[key] = entry
        if key == input_key or not os.path.lexists(key[1]):
            self._without_output[input_key[1]].append(key)

    def _note_loss(self, dropped: Entry[Content] | None, replacement: Entry[Content]) -> None:
        """Have the file backed up before it is written, if the user's own text would go with the `dropped` entry."""
        self._needs_backup |= dropped is not None and self._format.holds_more(dropped.content, replacement.content)

    def _keys_replaced_by(self, job: Job) -> list[Key]:
        """Return the keys of the entries that `job` replaces: its output's, and its input's that lack an output."""
        source = self._key("input", path_as_typed_in(self._directory, job.source))[1]
        keys = [("output", real_name(job.target)), *self._without_output.get(source, ())]
        return [key for key in dict.fromkeys(keys) if key in self._earlier]

    def _merged_order(self, jobs: Sequence[Job]) -> list[Key | Job]:
        """Return the order of the merged report, as jobs and the keys of earlier entries.

        Entries that no job replaces keep their places. The jobs, in their own order, fill the other places and then
        follow at the end.
        """
        replaced = {key for keys in self._replaced_keys.values() for key in keys}
        waiting = iter(jobs)
        places = [next(waiting, None) if key in replaced else key for key in self._earlier]
        return [*filter(None, places), *waiting]

    def _previous_entry(self, job: Job) -> Entry[Content] | None:
        """Return the first of the earlier entries that `job` replaces, if there is one."""
        return self._earlier[self._replaced_keys[job][0]] if self._replaced_keys[job] else None

    def _valid_earlier_entry(self, job: Job) -> Entry[Content] | None:
        """Return the earlier entry of the job's output, if that output is finished and still matches the entry."""
        entry = self._earlier.get(("output", real_name(job.target)))
        if entry and is_finished(job.target) and self._format.describes(entry.content, job.target):
            return entry
        return None

    def _make_entry(self, job: Job, record: Record) -> Entry[Content]:
        """Make the entry of a job that has ended.

        If the job was skipped or failed and its earlier output is intact, the earlier entry stays, with a note of any
        failure.
        """
        if record.status != "restored" and (valid_entry := self._valid_earlier_entry(job)):
            if record.error is None:
                return valid_entry
            content = self._format.with_error(valid_entry.content, f"a later run failed: {record.error}")
            return replace(valid_entry, content=content)
        previous = self._previous_entry(job)
        content = self._format.content_of(job, record, previous.content if previous else None, self._directory)
        output = path_as_typed_in(self._directory, job.target) if record.output else None
        return Entry(path_as_typed_in(self._directory, job.source), output, content)

    def _placeholder(self, job: Job) -> Entry[Content] | None:
        """Return the entry to show until `job` ends: a valid earlier one, the format's, or else any earlier one."""
        if valid_entry := self._valid_earlier_entry(job):
            return valid_entry
        if content := self._format.placeholder(job, self._directory):
            return Entry(path_as_typed_in(self._directory, job.source), None, content)
        return self._previous_entry(job)

    def _write(self, is_running: bool) -> None:
        """Rewrite the whole report, and note each job's position for later appends and the time that it took."""
        start = time.monotonic()
        if self._needs_backup:
            self._back_up()
        entries: list[Entry[Content]] = []
        positions = {}
        for place in self._order:
            if not isinstance(place, Job):
                entries.append(self._earlier[place])
            elif entry := self._new_entries.get(place) or self._placeholders[place]:
                positions[place] = len(entries)
                entries.append(entry)
        self._format.write(entries, self._directory, is_running)
        self._positions = positions
        self._seconds_rewriting += time.monotonic() - start

    def _back_up(self) -> None:
        """Copy the file to the first free name of NAME.bak, NAME.2.bak and so on, and warn of it."""
        names = (Path(f"{self._path}{f'.{number}' if number > 1 else ''}.bak") for number in itertools.count(1))
        backup = next(name for name in names if not os.path.lexists(name))
        write_bytes(backup, self._path.read_bytes())
        self._needs_backup = False
        self._warn(f"{self._path} could not be merged without loss; what it held is kept in {backup}")
