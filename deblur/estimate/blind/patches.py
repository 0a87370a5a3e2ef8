"""Samples a frame as a lattice of grey patches, in which a blur that varies across the frame can be measured.

The patches cover a small frame completely, and are spread evenly over a large one. Each has a core, which is scored,
and a margin around it, which absorbs the boundary effects of deconvolution.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from deblur.estimate.blind.grey_image import GreyImage
from deblur.estimate.blind.window_selection import Box
from deblur.estimate.learned.network import CELL
from deblur.estimate.scene import FrameReader, grey_of
from deblur.model.filters import block_means

_MAX_OVERVIEW_PIXELS = 1_500_000  # The binned copy of the frame has at most this many pixels.
_STRIP_PIXELS = 1_000_000  # That copy is built from strips of about this many pixels, to save memory.


@dataclass(frozen=True, eq=False)
class Patch:
    """A small part of a frame, possibly downscaled.

    Attributes:
        centre: The (y, x) of the core's centre, in the frame's full-size pixels.
        corner: The (y, x) of the top left of `grey`, likewise.
        grey: The core with its margin.
        core_cells: The core, as slices into a map that has one value for each cell of `CELL` × `CELL` pixels of `grey`.
    """

    centre: tuple[float, float]
    corner: tuple[float, float]
    grey: GreyImage
    core_cells: Box


def read_patch(reader: FrameReader, window: Box, downscale: float) -> Patch:
    """Return one `window` of a frame, made smaller by `downscale`, as a patch that is all core."""
    grey = GreyImage.from_pixels(grey_of(reader.read(window))).downscaled(downscale)
    y, x = (span.start + (side * downscale - 1) / 2 for span, side in zip(window, grey.values.shape, strict=True))
    return Patch((y, x), (window[0].start, window[1].start), grey, (slice(None), slice(None)))


class PatchSampler:
    """Cuts patches at any scale from the 2-D frame that `reader` reads.

    Attributes:
        shape: The frame's height and width, in pixels.
    """

    def __init__(self, reader: FrameReader):
        self._reader = reader
        self.shape = reader.shape
        self._overview_binning = math.ceil(math.sqrt(math.prod(reader.shape) / _MAX_OVERVIEW_PIXELS))

    @cached_property
    def _overview(self) -> np.ndarray:
        """A binned grey copy of the whole frame, from which downscaled patches are cut without reading it again."""
        binning = self._overview_binning
        rows = max(_STRIP_PIXELS // self.shape[1] // binning, 1) * binning
        strips = (self._reader.read((slice(top, top + rows), slice(None))) for top in range(0, self.shape[0], rows))
        return np.concatenate([block_means(grey_of(strip), binning) for strip in strips])

    def sample(self, downscale: float, core_side: int, margin: int, max_count: int) -> list[Patch]:
        """Cut a lattice of patches from the frame.

        Args:
            downscale: The factor by which the frame is made smaller before the patches are cut.
            core_side: The approximate side of each core, in downscaled pixels.
            margin: The least width around each core, where the frame has room for it, in downscaled pixels.
            max_count: The largest number of patches.

        Returns:
            The patches, row by row, except those that are flat, mostly missing or very small. There may be none.
        """
        counts = [max(1, round(length / downscale / core_side)) for length in self.shape]
        while math.prod(counts) > max_count:
            counts[counts.index(max(counts))] -= 1
        binning = self._overview_binning if downscale >= self._overview_binning else 1
        row_spans, column_spans = (
            _spans_along_axis(length / downscale, count, core_side, margin)
            for length, count in zip(self.shape, counts, strict=True)
        )
        patches = []
        for (y, rows, core_rows), (x, columns, core_columns) in product(row_spans, column_spans):
            window = tuple(
                slice(int(start * downscale / binning), int(stop * downscale / binning))
                for start, stop in (rows, columns)
            )
            pixels = self._overview[window] if binning == self._overview_binning else grey_of(self._reader.read(window))
            grey = GreyImage.from_pixels(pixels).downscaled(downscale / binning)
            if grey.valid.mean() > 0.3 and min(grey.valid.shape) >= 4 * CELL and grey.contrast:
                centre, corner = (
                    (y * downscale - 0.5, x * downscale - 0.5),
                    (rows[0] * downscale, columns[0] * downscale),
                )
                patches.append(Patch(centre, corner, grey, (core_rows, core_columns)))
        return patches


def _spans_along_axis(
    length: float, count: int, core_side: int, margin: int
) -> list[tuple[float, tuple[int, int], slice]]:
    """Space `count` patches evenly along an axis of `length` pixels.

    Each entry holds the core's centre, the start and stop of the patch with its margin, and the core as a slice of the
    patch's cells. The leading margin is a whole number of cells, so that the core starts on a cell's boundary.
    """
    side = min(length / count, 1.3 * core_side)
    centres = np.linspace(side / 2, length - side / 2, count) if count > 1 else np.array([length / 2])
    spans = []
    for centre in centres.tolist():
        start, stop = int(centre - side / 2), int(centre + side / 2)
        margin_cells = min(math.ceil(margin / CELL), start // CELL)
        core_cells = slice(margin_cells, margin_cells + (stop - start) // CELL)
        spans.append((centre, (start - margin_cells * CELL, min(stop + margin, int(length))), core_cells))
    return spans
