"""Tables of numbers in text, as programs and spreadsheets save them."""

import csv
import re
from pathlib import Path

import numpy as np

from deblur.errors import SettingsError
from deblur.io.text import read_text

_MAX_BYTES = 1 << 26
_NUMBER = re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|nan|inf|infinity)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_PLANE = re.compile(r"#\s*plane\s+\d+\s*", re.IGNORECASE)
_PLANE_MARK = "# plane"

Row = tuple[int, list[str]]  # a line's number and its cells


def read_table(path: Path) -> np.ndarray:
    """A 2-D table, or a 3-D one whose planes each follow a line `# plane N`. Raises SettingsError."""
    lines, plane_starts = [], []
    for number, line in enumerate(read_text(path, _MAX_BYTES).split("\n"), 1):
        if _PLANE.fullmatch(line.strip(" ,;\t")):
            plane_starts.append(number)
        # A comment starts with "# ", so that a spreadsheet's #N/A is still seen.
        elif (line := re.sub(r"^\s*(#(?![A-Z/0]+[!?]|N/A)|%|//).*|\s#\s.*", "", line)).strip(' \t,;|"'):
            lines.append((number, line))
    try:
        rows = _rows(lines)
        table = _numbers(rows)
        return _planes(table, rows, plane_starts) if plane_starts else table
    except (ValueError, csv.Error) as error:
        raise SettingsError(f"{path}{', ' if str(error).startswith('line') else ': '}{error}") from error


def format_table(table: np.ndarray, separator: str) -> str:
    """Text that `read_table` gives back exactly."""
    if table.ndim == 3:
        return "".join(f"{_PLANE_MARK} {z}\n{format_table(plane, separator)}" for z, plane in enumerate(table))
    return "".join(separator.join(map(repr, row)) + "\n" for row in table.tolist())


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
    return rows


def _is_title(line: str) -> bool:
    """Whether a line is words. One that is mostly numbers is a row with a mistake, and must not be passed over."""
    parts = [part for part in re.split(r"""[\s,;|"'\[\]]+""", line) if part]
    numbers = [bool(_NUMBER.fullmatch(part)) for part in parts]
    if not any(numbers):
        return any(re.match(r"[^\W\d]", part) for part in parts) or not re.search(r"\d", line)
    is_sentence = re.search(r"[^\W\d_]{2}[:=]? +\S|^\W*[^\W\d_]+[:=]|\d +[^\W\d_]", line.strip())
    return (
        bool(is_sentence)
        and (not numbers[0] or 2 * sum(numbers) <= len(parts))
        and not (len(parts) > 2 and all(numbers[1:]) and ":" not in line)
    )


def _separator(lines: list[str]) -> str | None:
    """The character between cells, or None for spaces. A comma may be a decimal mark beside any other."""
    text = "\n".join(line.strip() for line in lines)
    if re.search(r";[^\n]", text):
        return ";"
    if "|" in text:
        return "|"
    if "\t" in text and not re.search(r",\s*\t|\t,", text):
        return "\t"
    spaces_alone = re.search(r"""[0-9"] +[-+0-9."]""", text)
    return "," if "," in text and not spaces_alone else None


def _cells(line: str, separator: str | None) -> list[str]:
    line = re.sub(r"^\s*\[+|\]+[,;]?\s*$|;\s*$", "", line)  # as NumPy and MATLAB print a row
    if separator is None:
        line = " ".join(line.split())
    cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _refuse_labels(rows: list[Row]) -> None:
    """Column numbers, as pandas writes them, would pass for a row of weights."""
    number, first = rows[0]
    labels = first[1:] if first[:1] == [""] else first
    counts_up = len(labels) > 2 and labels == [str(index) for index in range(len(labels))]
    if counts_up and len(rows) > 1 and any(not cell.isdigit() for _, cells in rows[1:] for cell in cells):
        raise ValueError(
            f"line {number}: 0, 1, 2, ... may be column numbers or weights; delete the line, or write 0.0 for 0"
        )


def _numbers(rows: list[Row]) -> np.ndarray:
    first_line, width = rows[0][0], len(rows[0][1])
    with_comma = [(number, cell) for number, cells in rows for cell in cells if "," in cell]
    if with_comma:
        number, cell = with_comma[0]
        if any("." in other for _, cells in rows for other in cells):
            raise ValueError(f"line {number}: {cell!r} has a comma, but the table also has decimal points; use one")
        if all(_GROUPED.fullmatch(other) for _, other in with_comma):
            raise ValueError(
                f"line {number}: the comma in {cell!r} may mark decimals or thousands; use a point or none"
            )
    table = []
    for number, cells in rows:
        values = [_number(cell, number, column) for column, cell in enumerate(cells, 1)]
        if len(values) != width:
            raise ValueError(f"line {number}: the row has {len(values)} numbers, but line {first_line} has {width}")
        table.append(values)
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
