"""The CSV format of `--report`, with a row for each picture.

A table can be read back even after a spreadsheet has saved it, and the rows and columns that the user added are kept.
"""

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
from deblur.jobs.report.csv_files import as_csv, escape_formula, unescape_formula
from deblur.jobs.report.entries import Entry, SavedReport, relative_folder

_COLUMNS = tuple(Record("", None, "failed", outcome="failed").as_row())
_TEXT_COLUMNS = ("input", "output", "error", "warnings")
_DIRECTORY = "directory"  # This optional column gives the working folder, from which the relative paths start.
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+(e[-+]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    """The content of one row.

    Attributes:
        cells: The record's fields by column, with formulas escaped.
        user_cells: The cells of the columns that the user added.
    """

    cells: dict[str, object]
    user_cells: Sequence[str] = ()


class Table:
    """Reads and writes the CSV report at `path`. It implements `ReportFormat`, through which runs are merged."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._user_columns: list[str] = []
        self._directory_cells: list[str] = []  # It holds the cell of the column `directory`, if the table needs one.

    def read(self, text: str) -> SavedReport[Row]:
        """Parse an earlier table from `text`, with any usual delimiter, and note the columns that the user added."""
        text = re.sub(r"\Asep=.\r?\n", "", text)  # A spreadsheet may name the delimiter in a first line.
        for delimiter in ",;\t":
            lines, is_whole = _parse_rows(text, delimiter)
            header_index = next((number for number, line in enumerate(lines) if _is_header(line)), None)
            if header_index is not None:
                break
        else:
            return SavedReport(is_whole=not text.strip())
        header, body = lines[header_index], lines[header_index + 1 :]
        names = [name.strip().lower() for name in header]
        # A spreadsheet may leave out the last line break and empty cells at the end, but `version` is never empty.
        # So a last row that ends before that column was cut short, and is dropped.
        if body and not text.endswith(("\n", "\r")) and "version" in names[len(body[-1]) :]:
            body = body[:-1]
            is_whole = False
        index_of = {name: names.index(name) for name in (*_COLUMNS, _DIRECTORY) if name in names}
        width = max(map(len, [header, *body]))
        header, *body = ([*line, *[""] * (width - len(line))] for line in (header, *body))
        user_indices = [index for index in range(width) if index not in index_of.values()]
        self._user_columns = [header[index] for index in user_indices]
        entries = []
        for line in body:
            cells = {name: _normalised(name, line[index]) for name, index in index_of.items()}
            source, target = (unescape_formula(line[index_of[name]]) for name in ("input", "output"))
            entries.append(Entry(source, target or None, Row(cells, [line[index] for index in user_indices])))
        directories = (unescape_formula(line[index_of[_DIRECTORY]]) for line in body if _DIRECTORY in index_of)
        return SavedReport(entries, next(filter(None, directories), None), is_whole and header_index == 0)

    def content_of(self, job: Job, record: Record, earlier: Row | None, directory: Path) -> Row:
        """Return the row of `record`, with the user's cells from the `earlier` row.

        `job` and `directory` are not needed here. See `ReportFormat.content_of`.
        """
        cells = {name: escape_formula(cell) for name, cell in record.as_row().items()}
        return Row(cells, earlier.user_cells if earlier else ())

    def placeholder(self, job: Job, directory: Path) -> None:
        """Return None for any `job` and `directory`, because a table has no rows for jobs that are still waiting."""

    def describes(self, content: Row, output: Path) -> bool:
        """Return True, because the row `content` holds no checksum by which a change to `output` could be detected."""
        return True

    def holds_more(self, content: Row, replacement: Row) -> bool:
        """Return whether the user wrote the row `content`, which then has no version, or cells that are not kept."""
        has_other_cells = any(content.user_cells) and content.user_cells != replacement.user_cells
        return has_other_cells or not content.cells.get("version")

    def with_error(self, content: Row, error: str) -> Row:
        """Return the row `content` with `error` in its error cell, to note that a later run on its picture failed."""
        return replace(content, cells=content.cells | {"error": error})

    def write(self, entries: Sequence[Entry[Row]], directory: Path, is_running: bool) -> None:
        """Write all `entries`, with a column for the working folder `directory` only if a later run will need it.

        `is_running` is ignored, because a table looks the same during a run and after it.
        """
        # A later run finds the working folder by itself if the table lies in it or below it.
        is_implied = is_stream(self._path) or self._path.parent.resolve().is_relative_to(directory)
        is_needed = not is_implied and not all(Path(entry.input).is_absolute() for entry in entries)
        self._directory_cells = [relative_folder(self._path.parent, directory)] if is_needed else []
        header = [*_COLUMNS, *[_DIRECTORY] * is_needed, *self._user_columns]
        write_text(self._path, as_csv([header, *map(self._cells_of, entries)]))

    def append(self, entry: Entry[Row], position: int) -> None:
        """Add the row of `entry` at the end. `position` is not needed, because a picture's last row counts."""
        append_text(self._path, as_csv([self._cells_of(entry)]))

    def _cells_of(self, entry: Entry[Row]) -> list[object]:
        """Return an entry's cells in the order of the header: the record's, the working folder, and the user's."""
        cells = entry.content.cells | {"input": escape_formula(entry.input), "output": escape_formula(entry.output)}
        user_cells = [cell for _, cell in zip_longest(self._user_columns, entry.content.user_cells)]
        return [*map(cells.get, _COLUMNS), *map(escape_formula, self._directory_cells), *user_cells]


def _is_header(line: list[str]) -> bool:
    """Return whether a row has the column names by which a report is recognised."""
    return {"input", "output", "status"} <= {name.strip().lower() for name in line}


def _parse_rows(text: str, delimiter: str) -> tuple[list[list[str]], bool]:
    """Return the non-empty rows of CSV `text`, and whether all could be read. A broken quote loses only its line."""
    lines = io.StringIO(text, newline="").readlines()
    rows = []
    is_whole = True
    start = 0
    # The limit on a cell's length is raised for the moment, because the settings may hold a whole kernel field.
    limit = csv.field_size_limit(max(len(text), csv.field_size_limit()))
    try:
        while start < len(lines):
            reader = csv.reader(map(lines.__getitem__, range(start, len(lines))), delimiter=delimiter, strict=True)
            try:
                row = next(reader)
            except csv.Error:
                is_whole = False
                start += 1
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
    """Undo a spreadsheet's changes to a cell: restore the apostrophe before a formula, and the decimal point."""
    if column in _TEXT_COLUMNS:
        return escape_formula(cell)
    return cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell
