"""Read and write a kernel as a text table, in the forms that programs and spreadsheets save.

Cells may be separated by commas, semicolons, tabs, bars or spaces. Decimal commas, title lines, comments, and the
brackets that NumPy and MATLAB print are understood. A table that could be read in two ways is refused with its line
number, because a misread kernel would silently give a wrong restoration.
"""

import csv
import io
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from deblur.errors import SettingsError
from deblur.io.text import read_blocks
from deblur.model.kernel_shapes import MAX_SIDE

# These limits bound the memory that reading takes. Line lengths are in characters, and rows count over all planes.
_MAX_CHARACTERS = 1 << 26
_LONGEST_LINE = 1 << 20
_MAX_ROWS = 1 << 18
_MAX_TITLE_LINES = 1000
_TOO_LARGE = f"the table is too large (above {_MAX_CHARACTERS >> 20} MB or {_MAX_ROWS:,} rows)"
_NUMBER = re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|nan|inf|infinity)", re.IGNORECASE)
# In a number such as 1,500 or 1.500, the mark may separate either decimals or thousands.
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[,.][0-9]{3}")
# This table translates the no-break space, the minus sign and the full-width forms to ASCII.
_TO_ASCII = {0xA0: " ", 0x2212: "-", 0x3000: " "} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
# Programs write these for a missing value: N/A, null, or a spreadsheet's error such as #DIV/0!.
_MISSING_VALUE = re.compile(r"\b(n/?a|null|none)\b|#[A-Z/0]+[!?]", re.IGNORECASE)
# A comment is a line that starts with #, % or //, or the rest of a line after " # ". A spreadsheet's error such as
# #N/A is not a comment, so that it is reported instead of skipped.
_COMMENT = re.compile(r"^\s*(#(?![A-Z/0]+[!?]|N/A)|%|//).*|\s#\s.*")
_PLANE_HEADING = re.compile(r"#\s*plane\s+\d+\s*", re.IGNORECASE)

# A row is a line's number in the file, and the text of its cells.
Row = tuple[int, list[str]]


def read_table(path: Path) -> np.ndarray:
    """Read a table of numbers from a text file.

    Args:
        path: The file, with one row on each line. In a 3-D table, each plane follows a line `# plane N`.

    Returns:
        A float64 array of shape (rows, columns) or (planes, rows, columns).

    Raises:
        SettingsError: The file is unreadable, too large, malformed or ambiguous.
    """
    lines, plane_starts = [], []
    for number, line in enumerate(_read_lines(path), 1):
        if _PLANE_HEADING.fullmatch(line.strip(" ,;\t")):
            plane_starts.append(number)
        elif (line := _COMMENT.sub("", line)).strip(' \t,;|"'):
            lines.append((number, line))
        # These limits apply while reading, as a row in memory takes many times the room of its text.
        if max(len(lines), len(plane_starts)) > _MAX_ROWS:
            raise SettingsError(f"{path}: {_TOO_LARGE}")
        if len(lines) > (MAX_SIDE + _MAX_TITLE_LINES) * max(len(plane_starts), 1):
            raise SettingsError(f"{path}, line {number}: the table is too large (above {MAX_SIDE} rows in a plane)")
    try:
        rows = _split_rows(lines)
        table = _parse_rows(rows)
        return _split_planes(table, rows, plane_starts) if plane_starts else table
    except (ValueError, csv.Error) as error:
        raise SettingsError(f"{path}{', ' if str(error).startswith('line') else ': '}{error}") from error


def format_table(table: np.ndarray, separator: str) -> str:
    """Format an array as text that `read_table` reads back exactly.

    Args:
        table: A 2-D or 3-D array.
        separator: The character between cells.

    Returns:
        One line for each row, with `# plane N` before each plane of a 3-D array.

    Raises:
        ValueError: The text would be too large for `read_table`.
    """
    if table.size // table.shape[-1] > _MAX_ROWS:
        raise ValueError(_TOO_LARGE)
    parts, length = [], 0
    for z, plane in enumerate(table if table.ndim == 3 else [table]):
        rows = "".join(separator.join(map(repr, row.tolist())) + "\n" for row in plane)
        parts.append(f"# plane {z}\n{rows}" if table.ndim == 3 else rows)
        if (length := length + len(parts[-1])) > _MAX_CHARACTERS:
            raise ValueError(_TOO_LARGE)
    return "".join(parts)


def _read_lines(path: Path) -> Iterator[str]:
    """Yield the file's lines with look-alike characters translated to ASCII, and refuse a file that is too long."""
    length = 0
    for block in read_blocks(path, _LONGEST_LINE):
        if (length := length + len(block)) > _MAX_CHARACTERS:
            raise SettingsError(f"{path}: {_TOO_LARGE}")
        yield from (line.removesuffix("\n") for line in io.StringIO(block.translate(_TO_ASCII)))


def _split_rows(lines: list[tuple[int, str]]) -> list[Row]:
    """Split numbered lines into cells, dropping leading titles and empty columns at the sides. Refuse ambiguity."""
    if not lines:
        raise ValueError("it holds no numbers")
    separator = _detect_separator([line for _, line in lines if not _is_title(line)])
    rows = [(number, _split_cells(line, separator)) for number, line in lines]
    title_count = next((index for index, (_, line) in enumerate(lines) if not _is_title(line)), None)
    if title_count is None:
        raise ValueError("it holds no table of numbers")
    rows = rows[title_count:]
    empty_columns = min(next((index for index, cell in enumerate(cells) if cell), 0) for _, cells in rows)
    for _, cells in rows:
        del cells[:empty_columns]
        while cells and not cells[-1]:
            cells.pop()
    _refuse_column_numbers(rows)
    _refuse_ambiguous_marks(rows, separator)
    return rows


def _is_title(line: str) -> bool:
    """Return whether a line is descriptive text, such as a title or column names, and not a row of the table.

    A line that is mostly numbers, or that marks a missing value, is a row with a mistake and must not be skipped.
    """
    parts = [part for part in re.split(r"""[\s,;|"'\[\]]+""", line) if part]
    is_number = [bool(_NUMBER.fullmatch(part)) for part in parts]
    if not any(is_number):
        is_words = any(re.match(r"[^\W\d]", part) for part in parts) or not re.search(r"\d", line)
        return is_words and not _MISSING_VALUE.search(line)
    # A label followed by numbers, as in "size: 9 9", is a title.
    if re.match(r"\W*[^\W\d][\w ]*[:=]", line):
        return True
    is_phrase = re.search(r"[^\W\d_]{2} +\S", line)
    return bool(is_phrase) and 2 * sum(is_number) <= len(parts) and not is_number[0] and not _MISSING_VALUE.search(line)


def _detect_separator(lines: list[str]) -> str | None:
    """Return the character between cells, or None for white space.

    The comma is tried last, because beside any other separator it may be a decimal mark.
    """
    text = "\n".join(line.strip() for line in lines)
    if re.search(r";[^\n]", text):
        return ";"
    if "|" in text:
        return "|"
    has_space_separators = re.search(r"""[0-9."] +[-+0-9."]""", text)
    if "\t" in text and not has_space_separators and not re.search(r",\s*\t|\t,", text):
        return "\t"
    return "," if "," in text and not has_space_separators else None


def _split_cells(line: str, separator: str | None) -> list[str]:
    """Split one line at `separator`, or at white space if that is None, honouring CSV quotes."""
    # NumPy and MATLAB print brackets around a row, and a comma or a semicolon after it.
    line = re.sub(r"^\s*\[+|\]+[,;]?\s*$|;\s*$", "", line)
    if separator is None:
        line = " ".join(line.split())
    cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    if len(cells) - cells.count("") > MAX_SIDE:
        raise ValueError(f"the table is too large (above {MAX_SIDE} columns)")
    return [sys.intern(cell.strip()) for cell in cells]  # Interning lets equal cells share their memory.


def _refuse_column_numbers(rows: list[Row]) -> None:
    """Refuse a first row of 0, 1, 2, ... above rows that are not all plain digits.

    It may be the header that pandas writes, which would otherwise be read as a row of weights.
    """
    number, first = rows[0]
    labels = first[1:] if first[:1] == [""] else first
    counts_up = len(labels) > 2 and labels == [str(index) for index in range(len(labels))]
    if counts_up and len(rows) > 1 and any(not cell.isdigit() for _, cells in rows[1:] for cell in cells):
        raise ValueError(
            f"line {number}: 0, 1, 2, ... may be column numbers or weights; delete the line, or write 0.0 for 0"
        )


def _refuse_ambiguous_marks(rows: list[Row], separator: str | None) -> None:
    """Refuse a table whose commas or points can be read in two ways, as their meaning differs between countries.

    The cases are a mix of decimal commas and points; marks that could all separate thousands, as in 1,500; and lines
    such as 0,25, which could be one number or two.
    """
    commas, points = ([(line, cell) for line, cells in rows for cell in cells if mark in cell] for mark in ",.")
    if commas and points:
        line, cell = commas[0]
        raise ValueError(f"line {line}: {cell!r} has a comma, but the table also has decimal points; use one kind")
    suspects = commas or (points if separator == ";" else [])
    if suspects and all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in suspects):
        line, cell = suspects[0]
        raise ValueError(f"line {line}: the mark in {cell!r} may be for decimals or thousands; add a digit or drop it")
    is_pair = separator == "," and not (commas or points) and all(len(cells) == 2 for _, cells in rows)
    if is_pair and all(cells[0] == "0" for _, cells in rows):
        raise ValueError(
            f"line {rows[0][0]}: the comma may mark decimals or part two columns; use points or semicolons"
        )


def _parse_rows(rows: list[Row]) -> np.ndarray:
    """Convert the cells to a 2-D array, and refuse rows of unequal length."""
    first_line, width = rows[0][0], len(rows[0][1])
    table = []
    for number, cells in rows:
        values = [_parse_cell(cell, number, column) for column, cell in enumerate(cells, 1)]
        if len(values) != width:
            raise ValueError(f"line {number}: the row has {len(values)} numbers, but line {first_line} has {width}")
        table.append(np.array(values))
    return np.array(table)


def _parse_cell(cell: str, line: int, column: int) -> float:
    """Convert a cell with a decimal point or comma to a float. `line` and `column` are for the error message."""
    text = cell.replace(",", ".")
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"line {line}: " + (f"{cell[:40]!r} is not a number" if cell else f"column {column} is empty"))
    return float(text)


def _split_planes(table: np.ndarray, rows: list[Row], starts: list[int]) -> np.ndarray:
    """Reshape a 2-D table into planes of equal height. `starts` has the line numbers of the `# plane N` headings."""
    first_rows = np.searchsorted([number for number, _ in rows], starts)
    heights = np.diff([*first_rows, len(rows)])
    for start, height in zip(starts, heights, strict=True):
        if height * len(starts) != len(rows):
            raise ValueError(f"line {start}: the planes do not all have the same number of rows")
    return table.reshape(len(starts), heights[0], -1)
