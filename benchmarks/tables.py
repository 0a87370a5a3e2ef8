"""Format benchmark measurements as Markdown tables, and mark whether each one meets its target."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Measurement(NamedTuple):
    """One row of a table, as text: what was measured, its value, and the target and verdict if it has a target."""

    name: str
    measured: str
    target: str = ""
    verdict: str = ""


def verdict(met: bool) -> str:
    """Return the word that a table shows for a target that was or was not `met`."""
    return "ok" if met else "SHORT"


def at_least(name: str, value: float, target: float, unit: str, digits: int = 2) -> Measurement:
    """Return the row for a `value` that should be at least `target`, printed with `digits` decimals and its `unit`."""
    return Measurement(name, f"{value:.{digits}f}{unit}", f"≥ {target:g}{unit}", verdict(value >= target))


def at_most(name: str, value: float, target: float, unit: str, digits: int = 2) -> Measurement:
    """Return the row for a `value` that should be at most `target`, printed with `digits` decimals and its `unit`."""
    return Measurement(name, f"{value:.{digits}f}{unit}", f"≤ {target:g}{unit}", verdict(value <= target))


def above(name: str, value: float, target: float, unit: str) -> Measurement:
    """Return the row for a `value` that should exceed `target`, printed with its `unit`."""
    return Measurement(name, f"{value:.2f}{unit}", f"> {target:g}{unit}", verdict(value > target))


def duration(name: str, seconds: float) -> Measurement:
    """Return the row for a time that has no target, printed in milliseconds if it is under a second."""
    return Measurement(name, f"{seconds:.2f} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms")


def print_table(
    rows: Iterable[Sequence[str]], header: Sequence[str] = ("Figure", "Measured", "Bar", "Verdict")
) -> None:
    """Print `rows` of text cells as a Markdown table under `header`."""
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |", flush=True)
