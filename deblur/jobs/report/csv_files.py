"""Writes CSV files that are safe to open in a spreadsheet, which would run a cell such as `=1+1.png` as a formula."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from deblur.io.atomic import write_text


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> None:
    """Write a CSV file with a header, escaping any cell that looks like a formula.

    Args:
        path: The file to write.
        columns: The header, which also selects and orders the cells of each row.
        rows: The cells of each row, by column.
    """
    write_text(path, as_csv([columns, *([escape_formula(row[column]) for column in columns] for row in rows)]))


def as_csv(rows: Iterable[Iterable[object]]) -> str:
    """Return `rows` of cells as CSV text. Formulas are not escaped here."""
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def escape_formula(cell: object) -> object:
    """Return `cell`, with an apostrophe in front if it is text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _is_formula(cell) else cell


def unescape_formula(cell: str) -> str:
    """Return `cell` without the apostrophe that `escape_formula` may have added, to read a saved path back."""
    return cell[1:] if cell.startswith("'") and _is_formula(cell[1:]) else cell


def _is_formula(text: str) -> bool:
    """Return whether a spreadsheet would take `text` for a formula."""
    return text.lstrip().startswith(("=", "+", "-", "@"))
