"""Format benchmark measurements as Markdown tables."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Measurement(NamedTuple):
    """One row of a table, as text: what was measured, and its value."""

    name: str
    measured: str


def quantity(name: str, value: float, unit: str, digits: int = 2) -> Measurement:
    """Return the row for a `value`, printed with `digits` decimals and its `unit`."""
    return Measurement(name, f"{value:.{digits}f}{unit}")


def duration(name: str, seconds: float) -> Measurement:
    """Return the row for a time, printed in milliseconds if it is under a second."""
    return Measurement(name, f"{seconds:.2f} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms")


def print_table(rows: Iterable[Sequence[str]], header: Sequence[str] = ("Figure", "Measured")) -> None:
    """Print `rows` of text cells as a Markdown table under `header`."""
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |", flush=True)
