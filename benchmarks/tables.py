"""Markdown tables of figures and their bars."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Figure(NamedTuple):
    name: str
    measured: str
    bar: str = ""
    verdict: str = ""


def verdict(met: bool) -> str:
    return "ok" if met else "SHORT"


def at_least(name: str, value: float, bar: float, unit: str, digits: int = 2) -> Figure:
    return Figure(name, f"{value:.{digits}f}{unit}", f"≥ {bar:g}{unit}", verdict(value >= bar))


def at_most(name: str, value: float, bar: float, unit: str, digits: int = 2) -> Figure:
    return Figure(name, f"{value:.{digits}f}{unit}", f"≤ {bar:g}{unit}", verdict(value <= bar))


def above(name: str, value: float, bar: float, unit: str) -> Figure:
    return Figure(name, f"{value:.2f}{unit}", f"> {bar:g}{unit}", verdict(value > bar))


def duration(name: str, seconds: float) -> Figure:
    return Figure(name, f"{seconds:.2f} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms")


def print_table(
    rows: Iterable[Sequence[str]], header: Sequence[str] = ("Figure", "Measured", "Bar", "Verdict")
) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |", flush=True)
