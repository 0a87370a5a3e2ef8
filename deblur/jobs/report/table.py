"""A report as CSV. It is read back even after a spreadsheet has saved it, and the user's own cells are kept."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

from deblur.io.atomic import is_stream, write_text
from deblur.jobs.planning.plan import Job
from deblur.jobs.record import Record
from deblur.jobs.report.appending import append_text
from deblur.jobs.report.csv_files import as_csv, inert, without_apostrophe
from deblur.jobs.report.entries import Entry, SavedReport, seen_from

_COLUMNS = tuple(Record("", None, "failed", outcome="failed").as_row())
_TEXT_COLUMNS = ("input", "output", "error", "warnings")
_DIRECTORY = "directory"
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+(e[-+]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    cells: dict[str, object]
    """The record's fields, ready to be written."""
    extras: Sequence[str] = ()
    """The cells of the columns that the user added."""


class Table:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._extra_columns: list[str] = []
        self._directory: list[str] = []  # It holds the cell of the column `directory`, if the table needs one.

    def read(self, text: str) -> SavedReport[Row]:
        text = re.sub(r"\Asep=.\r?\n", "", text)
        for delimiter in ",;\t":
            lines, is_whole = _parsed(text, delimiter)
            start = next((number for number, line in enumerate(lines) if _is_header(line)), None)
            if start is not None:
                break
        else:
            return SavedReport(is_whole=not text.strip())
        header, body = lines[start], lines[start + 1 :]
        names = [name.strip().lower() for name in header]
        # A spreadsheet may leave out the last line break and empty cells at the end, but `version` is never empty.
        if body and not text.endswith(("\n", "\r")) and "version" in names[len(body[-1]) :]:
            body, is_whole = body[:-1], False
        own = {name: names.index(name) for name in (*_COLUMNS, _DIRECTORY) if name in names}
        width = max(map(len, [header, *body]))
        header, *body = ([*line, *[""] * (width - len(line))] for line in (header, *body))
        extras = [index for index in range(width) if index not in own.values()]
        self._extra_columns = [header[index] for index in extras]
        entries = []
        for line in body:
            cells = {name: _normalised(name, line[index]) for name, index in own.items()}
            source, target = (without_apostrophe(line[own[name]]) for name in ("input", "output"))
            entries.append(Entry(source, target or None, Row(cells, [line[index] for index in extras])))
        directories = (without_apostrophe(line[own[_DIRECTORY]]) for line in body if _DIRECTORY in own)
        return SavedReport(entries, next(filter(None, directories), None), is_whole and start == 0)

    def content_of(self, job: Job, record: Record, earlier: Row | None, directory: Path) -> Row:
        return Row({name: inert(cell) for name, cell in record.as_row().items()}, earlier.extras if earlier else ())

    def placeholder(self, job: Job, directory: Path) -> None:
        return None

    def describes(self, content: Row, output: Path) -> bool:
        return True

    def with_error(self, content: Row, error: str) -> Row:
        return replace(content, cells=content.cells | {"error": error})

    def write(self, entries: Sequence[Entry[Row]], directory: Path, is_running: bool) -> None:
        # A later run finds the working folder by itself if the table lies in it or below it.
        is_implied = is_stream(self._path) or self._path.parent.resolve().is_relative_to(directory)
        is_needed = not is_implied and not all(Path(entry.input).is_absolute() for entry in entries)
        self._directory = [seen_from(self._path.parent, directory)] if is_needed else []
        header = [*_COLUMNS, *[_DIRECTORY] * is_needed, *self._extra_columns]
        write_text(self._path, as_csv([header, *map(self._line, entries)]))

    def append(self, entry: Entry[Row], position: int) -> None:
        append_text(self._path, as_csv([self._line(entry)]))

    def _line(self, entry: Entry[Row]) -> list[object]:
        cells = entry.content.cells | {"input": inert(entry.input), "output": inert(entry.output)}
        extras = [cell for _, cell in zip_longest(self._extra_columns, entry.content.extras)]
        return [*map(cells.get, _COLUMNS), *map(inert, self._directory), *extras]


def _is_header(line: list[str]) -> bool:
    return {"input", "output", "status"} <= {name.strip().lower() for name in line}


def _parsed(text: str, delimiter: str) -> tuple[list[list[str]], bool]:
    """The rows, and whether all could be read. A broken quote costs only its own line."""
    lines, rows, is_whole, start = io.StringIO(text, newline="").readlines(), [], True, 0
    limit = csv.field_size_limit(max(len(text), csv.field_size_limit()))  # The settings may hold a whole field.
    try:
        while start < len(lines):
            reader = csv.reader(map(lines.__getitem__, range(start, len(lines))), delimiter=delimiter, strict=True)
            try:
                row = next(reader)
            except csv.Error:
                is_whole, start = False, start + 1
                continue
            start += reader.line_num
            if any("\0" in cell for cell in row):  # A power cut can leave zeros in a file.
                is_whole = False
            elif any(row):
                rows.append(row)
    finally:
        csv.field_size_limit(limit)
    return rows, is_whole


def _normalised(column: str, cell: str) -> object:
    """Undo what a spreadsheet does to our cells: it drops the apostrophe, and may write decimal commas."""
    if column in _TEXT_COLUMNS:
        return inert(cell)
    return cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell
