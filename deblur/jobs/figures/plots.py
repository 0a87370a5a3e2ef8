"""Matplotlib figures for print: pictures side by side, and curves against the iteration.

`deblur compare` and the experiments that reproduce the paper use them.
"""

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
from deblur.jobs.figures.display import display_range, make_renderer, shown_plane, subsampled

Curves = Sequence[tuple[str, Sequence[float]]]  # Each curve is a label and a value for each iteration.

_DPI = 300
_PAGE_WIDTH = 7.0  # This is the width of a page's text, in inches.
_STYLE = {
    "text.parse_math": False,  # A file's name may hold dollar signs.
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.handlelength": 3.0,
}
# These are Okabe and Ito's colours, which colour-blind readers can distinguish. The dashes do the same in grey print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")


def draw_pictures(path: Path, title: str, pictures: Sequence[tuple[str, np.ndarray]], axes: str) -> None:
    """Save a figure of captioned images, all with the same black and white levels.

    Args:
        path: The file to write, whose suffix sets the format.
        title: The heading of the figure.
        pictures: A caption and the pixels for each panel. All images have one shape. Of a stack, one plane is shown.
        axes: The letters of the images' axes, such as "YX".
    """
    planes = [shown_plane(pixels, axes) for _, pixels in pictures]
    render = make_renderer(*display_range(planes[0], planes[-1]))
    columns = 2 if len(planes) == 4 else min(len(planes), 3)
    rows = math.ceil(len(planes) / columns)
    width = _PAGE_WIDTH / columns  # A panel's width and height are in inches.
    height = width * float(np.clip(planes[0].shape[0] / planes[0].shape[1], 0.2, 2))
    # Each row gets 0.35 inches more for its captions, and the figure 0.25 more for its title.
    with _figure(path, title, _PAGE_WIDTH, rows * (height + 0.35) + 0.25) as figure:
        # Any empty places go at the end of the first row, which keeps the results together after the originals.
        gap = rows * columns - len(planes)
        places = [*range(1, columns - gap + 1), *range(columns + 1, rows * columns + 1)]
        for place, (caption, _), plane in zip(places, pictures, planes, strict=True):
            panel = figure.add_subplot(rows, columns, place, title=_drawable_text(caption))
            # At `_DPI`, a page is narrower than 3000 pixels, so a larger plane is subsampled to save time.
            panel.imshow(np.asarray(render(subsampled(plane, 3000)).convert("RGB")))
            panel.set_axis_off()


def draw_curves(path: Path, title: str, quantity: str, panels: Sequence[tuple[str, Curves]]) -> None:
    """Save a figure of curves against the iteration, in panels that share their scales and one legend.

    Args:
        path: The file to write, whose suffix sets the format.
        title: The heading of the figure.
        quantity: The label of the vertical axis.
        panels: A heading and the curves for each panel. The legend is taken from the first, so all must list the same
            curves in the same order.
    """
    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    # A row is 2.4 inches high, and the title and the legend get 0.9 more.
    with _figure(path, title, _PAGE_WIDTH if columns > 1 else 5.0, 2.4 * rows + 0.9) as figure:
        grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
        for panel, (heading, curves) in zip(grid.flat, panels, strict=False):
            for (_, values), colour, dashes in zip(curves, cycle(_COLOURS), cycle(_DASHES)):
                marker = "o" if len(values) == 1 else ""
                panel.plot(
                    range(1, len(values) + 1), values, color=colour, linestyle=dashes, linewidth=1.3, marker=marker
                )
            panel.set(title=_drawable_text(heading), xlabel="Iteration", ylabel=quantity)
            panel.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
            panel.grid(color="0.9", linewidth=0.6)
            panel.label_outer()
        labels = [_drawable_text(label) for label, _ in panels[0][1]]
        # About 11 characters fit in an inch, and each entry needs the room of 6 more for its line.
        legend_columns = max(1, min(4, int(11 * figure.get_figwidth()) // (max(map(len, labels)) + 6)))
        figure.legend(grid[0, 0].lines, labels, loc="outside lower center", ncols=legend_columns)


@contextmanager
def _figure(path: Path, title: str, width: float, height: float) -> Iterator[Figure]:
    """Yield a titled figure whose size is in inches, and save it to `path` when the block ends."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A missing character is drawn as a box.
        figure = Figure((width, height), layout="constrained")
        figure.suptitle(_drawable_text(title))
        yield figure
        with atomic_path(path) as temporary:
            figure.savefig(temporary, format=path.suffix[1:], dpi=_DPI)


def _drawable_text(text: str) -> str:
    """Escape the undecodable bytes in `text`, and cut the middle out of any line that would run off the page."""
    lines = text.encode("utf-8", "backslashreplace").decode().split("\n")
    return "\n".join(line if len(line) <= 70 else f"{line[:34]}…{line[-34:]}" for line in lines)
