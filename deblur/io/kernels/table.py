"""Tables of numbers in text, as programs and spreadsheets save them."""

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

_MAX_CHARACTERS = 1 << 26
_LONGEST_LINE = 1 << 20
_MOST_ROWS = 1 << 18  # in all planes
_MOST_TITLES = 1000
_TOO_LARGE = f"the table is too large (above {_MAX_CHARACTERS >> 20} MB or {_MOST_ROWS:,} rows)"
_NUMBER = re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|nan|inf|infinity)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[,.][0-9]{3}")
# No-break space, the minus sign, and full-width forms.
_PLAIN = {0xA0: " ", 0x2212: "-", 0x3000: " "} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
_MISSING_VALUE = re.compile(r"\b(n/?a|null|none)\b|#[A-Z/0]+[!?]", re.IGNORECASE)
_PLANE = re.compile(r"#\s*plane\s+\d+\s*", re.IGNORECASE)

Row = tuple[int, list[str]]  # a line's number and its cells


def read_table(path: Path) -> np.ndarray:
    """A 2-D table, or a 3-D one whose planes each follow a line `# plane N`. Raises SettingsError."""
    lines, plane_starts = [], []
    for number, line in enumerate(_lines_of(path), 1):
        if _PLANE.fullmatch(line.strip(" ,;\t")):
            plane_starts.append(number)
        # A comment starts with "# ", so that a spreadsheet's #N/A is still seen.
        elif (line := re.sub(r"^\s*(#(?![A-Z/0]+[!?]|N/A)|%|//).*|\s#\s.*", "", line)).strip(' \t,;|"'):
            lines.append((number, line))
        # These limits apply while reading, as a row in memory takes many times the room of its text.
        if max(len(lines), len(plane_starts)) > _MOST_ROWS:
            raise SettingsError(f"{path}: {_TOO_LARGE}")
        if len(lines) > (MAX_SIDE + _MOST_TITLES) * max(len(plane_starts), 1):
            raise SettingsError(f"{path}, line {number}: the table is too large (above {MAX_SIDE} rows in a plane)")
    try:
        rows = _rows(lines)
        table = _numbers(rows)
        return _planes(table, rows, plane_starts) if plane_starts else table
    except (ValueError, csv.Error) as error:
        raise SettingsError(f"{path}{', ' if str(error).startswith('line') else ': '}{error}") from error


def format_table(table: np.ndarray, separator: str) -> str:
    """Text that `read_table` gives back exactly. Raises ValueError if it would be too large to be read."""
    if table.size // table.shape[-1] > _MOST_ROWS:
        raise ValueError(_TOO_LARGE)
    parts, length = [], 0
    for z, plane in enumerate(table if table.ndim == 3 else [table]):
        rows = "".join(separator.join(map(repr, row.tolist())) + "\n" for row in plane)
        parts.append(f"# plane {z}\n{rows}" if table.ndim == 3 else rows)
        if (length := length + len(parts[-1])) > _MAX_CHARACTERS:
            raise ValueError(_TOO_LARGE)
    return "".join(parts)


def _lines_of(path: Path) -> Iterator[str]:
    length = 0
    for block in read_blocks(path, _LONGEST_LINE):
        if (length := length + len(block)) > _MAX_CHARACTERS:
            raise SettingsError(f"{path}: {_TOO_LARGE}")
        yield from (line.removesuffix("\n") for line in io.StringIO(block.translate(_PLAIN)))


def _rows(lines: list[tuple[int, str]]) -> list[Row]:
    """The cells of the lines that hold the table, without titles and empty columns at the sides."""
    if not lines:
        raise ValueError("it holds no numbers")
    separator = _separator([line for _, line in lines if not _is_title(line)])
    rows = [(number, _cells(line, separator)) for number, line in lines]
    titles = next((index for index, (_, line) in enumerate(lines) if not _is_title(line)), None)
    if titles is None:
        raise ValueError("it holds no table of numbers")
    rows = rows[titles:]
    margin = min(next((index for index, cell in enumerate(cells) if cell), 0) for _, cells in rows)
    for _, cells in rows:
        del cells[:margin]
        while cells and not cells[-1]:
            cells.pop()
    _refuse_labels(rows)
    _refuse_unclear_marks(rows, separator)
    return rows


def _is_title(line: str) -> bool:
    """Whether a line is words. One that is mostly numbers is a row with a mistake, and must not be passed over."""
    parts = [part for part in re.split(r"""[\s,;|"'\[\]]+""", line) if part]
    numbers = [bool(_NUMBER.fullmatch(part)) for part in parts]
    if not any(numbers):
        is_words = any(re.match(r"[^\W\d]", part) for part in parts) or not re.search(r"\d", line)
        return is_words and not _MISSING_VALUE.search(line)
    if re.match(r"\W*[^\W\d][\w ]*[:=]", line):  # "size: 9 9"
        return True
    is_phrase = re.search(r"[^\W\d_]{2} +\S", line)
    return bool(is_phrase) and 2 * sum(numbers) <= len(parts) and not numbers[0] and not _MISSING_VALUE.search(line)


def _separator(lines: list[str]) -> str | None:
    """The character between cells, or None for spaces. A comma may be a decimal mark beside any other."""
    text = "\n".join(line.strip() for line in lines)
    if re.search(r";[^\n]", text):
        return ";"
    if "|" in text:
        return "|"
    spaces_alone = re.search(r"""[0-9."] +[-+0-9."]""", text)
    if "\t" in text and not spaces_alone and not re.search(r",\s*\t|\t,", text):
        return "\t"
    return "," if "," in text and not spaces_alone else None


def _cells(line: str, separator: str | None) -> list[str]:
    line = re.sub(r"^\s*\[+|\]+[,;]?\s*$|;\s*$", "", line)  # as NumPy and MATLAB print a row
    if separator is None:
        line = " ".join(line.split())
    cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    if len(cells) - cells.count("") > MAX_SIDE:
        raise ValueError(f"the table is too large (above {MAX_SIDE} columns)")
    return [sys.intern(cell.strip()) for cell in cells]  # Equal cells then share their memory.


def _refuse_labels(rows: list[Row]) -> None:
    """Column numbers, as pandas writes them, would pass for a row of weights."""
    number, first = rows[0]
    labels = first[1:] if first[:1] == [""] else first
    counts_up = len(labels) > 2 and labels == [str(index) for index in range(len(labels))]
    if counts_up and len(rows) > 1 and any(not cell.isdigit() for _, cells in rows[1:] for cell in cells):
        raise ValueError(
            f"line {number}: 0, 1, 2, ... may be column numbers or weights; delete the line, or write 0.0 for 0"
        )


def _refuse_unclear_marks(rows: list[Row], separator: str | None) -> None:
    """Commas and points mark decimals in one country, and thousands or cells in another."""
    commas, points = ([(line, cell) for line, cells in rows for cell in cells if mark in cell] for mark in ",.")
    if commas and points:
        line, cell = commas[0]
        raise ValueError(f"line {line}: {cell!r} has a comma, but the table also has decimal points; use one kind")
    suspects = commas or (points if separator == ";" else [])
    if suspects and all(_GROUPED.fullmatch(cell) for _, cell in suspects):
        line, cell = suspects[0]
        raise ValueError(f"line {line}: the mark in {cell!r} may be for decimals or thousands; add a digit or drop it")
    is_pair = separator == "," and not (commas or points) and all(len(cells) == 2 for _, cells in rows)
    if is_pair and all(cells[0] == "0" for _, cells in rows):
        raise ValueError(
            f"line {rows[0][0]}: the comma may mark decimals or part two columns; use points or semicolons"
        )


def _numbers(rows: list[Row]) -> np.ndarray:
    first_line, width = rows[0][0], len(rows[0][1])
    table = []
    for number, cells in rows:
        values = [_number(cell, number, column) for column, cell in enumerate(cells, 1)]
        if len(values) != width:
            raise ValueError(f"line {number}: the row has {len(values)} numbers, but line {first_line} has {width}")
        table.append(np.array(values))
    return np.array(table)


def _number(cell: str, line: int, column: int) -> float:
    text = cell.replace(",", ".")
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"line {line}: " + (f"{cell[:40]!r} is not a number" if cell else f"column {column} is empty"))
    return float(text)


def _planes(table: np.ndarray, rows: list[Row], starts: list[int]) -> np.ndarray:
    firsts = np.searchsorted([number for number, _ in rows], starts)
    heights = np.diff([*firsts, len(rows)])
    for start, height in zip(starts, heights, strict=True):
        if height * len(starts) != len(rows):
            raise ValueError(f"line {start}: the planes do not all have the same number of rows")
    return table.reshape(len(starts), heights[0], -1)
