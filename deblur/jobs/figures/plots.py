"""Figures fit to print: pictures side by side, and curves against the iteration."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from deblur.io.atomic import atomic_path
from deblur.jobs.figures.display import black_and_white, make_display, shown_plane, thinned

Curves = Sequence[tuple[str, Sequence[float]]]

_DPI = 300
_PAGE = 7.0  # inches of text width
_STYLE = {
    "text.parse_math": False,  # a file's name may hold dollar signs
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.handlelength": 3.0,
}
# Okabe and Ito's colours, which colour-blind readers tell apart. The dashes do the same in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")


def draw_pictures(path: Path, title: str, pictures: Sequence[tuple[str, np.ndarray]], axes: str) -> None:
    """Captioned pictures of one shape, all with the same black and white. Of a stack, one plane is shown."""
    planes = [shown_plane(pixels, axes) for _, pixels in pictures]
    display = make_display(*black_and_white(planes[0], planes[-1]))
    columns = 2 if len(planes) == 4 else min(len(planes), 3)
    rows, width = math.ceil(len(planes) / columns), _PAGE / columns
    height = width * float(np.clip(planes[0].shape[0] / planes[0].shape[1], 0.2, 2))
    with _figure(path, title, _PAGE, rows * (height + 0.35) + 0.25) as figure:
        # A gap goes at the end of the first row, which keeps the results together after the originals.
        gap = rows * columns - len(planes)
        places = [*range(1, columns - gap + 1), *range(columns + 1, rows * columns + 1)]
        for place, (caption, _), plane in zip(places, pictures, planes, strict=True):
            panel = figure.add_subplot(rows, columns, place, title=_legible(caption))
            panel.imshow(np.asarray(display(thinned(plane, 3000)).convert("RGB")))
            panel.set_axis_off()


def draw_curves(path: Path, title: str, quantity: str, panels: Sequence[tuple[str, Curves]]) -> None:
    """Titled panels on one scale. They share a legend, so each lists the same curves in the same order."""
    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    with _figure(path, title, _PAGE if columns > 1 else 5.0, 2.4 * rows + 0.9) as figure:
        grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
        for panel, (heading, curves) in zip(grid.flat, panels, strict=False):
            for (_, values), colour, dashes in zip(curves, cycle(_COLOURS), cycle(_DASHES)):
                dot = "o" if len(values) == 1 else ""
                panel.plot(range(1, len(values) + 1), values, color=colour, linestyle=dashes, linewidth=1.3, marker=dot)
            panel.set(title=_legible(heading), xlabel="Iteration", ylabel=quantity)
            panel.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
            panel.grid(color="0.9", linewidth=0.6)
            panel.label_outer()
        labels = [_legible(label) for label, _ in panels[0][1]]
        across = max(1, min(4, int(11 * figure.get_figwidth()) // (max(map(len, labels)) + 6)))
        figure.legend(grid[0, 0].lines, labels, loc="outside lower center", ncols=across)


@contextmanager
def _figure(path: Path, title: str, width: float, height: float) -> Iterator[Figure]:
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # it is drawn as a box
        figure = Figure((width, height), layout="constrained")
        figure.suptitle(_legible(title))
        yield figure
        with atomic_path(path) as temporary:
            figure.savefig(temporary, format=path.suffix[1:], dpi=_DPI)


def _legible(text: str) -> str:
    """Undecodable bytes become escapes, and a line that would run off the page loses its middle."""
    lines = text.encode("utf-8", "backslashreplace").decode().split("\n")
    return "\n".join(line if len(line) <= 70 else f"{line[:34]}…{line[-34:]}" for line in lines)
