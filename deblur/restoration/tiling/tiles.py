"""Cutting a frame into overlapping tiles that fit the cache, and blending the restored tiles.

Each tile is solved as an image with open borders, and is less accurate near those borders. So a tile reads an overlap
beyond its own part of the frame, and discards the outer part of it. In the strip that two neighbours both keep, they
are cross-faded linearly.
"""

import math
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from deblur.estimate.scene import Window
from deblur.model.blurs import Blur
from deblur.model.canvas import open_grid
from deblur.restoration.prepare.levels import stored_as

# A span is a tile's extent along one axis: its entries of `Tile.read`, `Tile.kept` and `Tile.fade_widths`.
_Span = tuple[slice, slice, tuple[int, int]]


@dataclass(frozen=True)
class Tile:
    """Where one tile lies in its frame. Each attribute has one entry for each spatial axis.

    Attributes:
        read: The window of the frame that is solved, including the overlap.
        kept: The smaller window that goes into the output, including the strips shared with neighbours.
        fade_widths: The widths of those strips in pixels, at the start and the end of the axis. They are 0 at the
            frame's border.
    """

    read: Window
    kept: Window
    fade_widths: tuple[tuple[int, int], ...]

    @property
    def centre(self) -> list[float]:
        """The (y, x) of the tile's middle in the frame, measured between the middles of its shared strips.

        Under a blur that varies, the tile is solved with the kernel at this point.
        """
        axes = zip(self.kept[-2:], self.fade_widths[-2:], strict=True)
        return [(part.start + part.stop - 1 + (fade_in - fade_out) / 2) / 2 for part, (fade_in, fade_out) in axes]

    @property
    def size(self) -> int:
        """The number of kept pixels, up to the middles of the shared strips. All tiles' sizes sum to the frame's.

        It weights the tile's means in the totals, so that pixels shared with a neighbour count only once.
        """
        axes = zip(self.kept, self.fade_widths, strict=True)
        return math.prod(part.stop - part.start - sum(widths) // 2 for part, widths in axes)

    @property
    def kept_in_tile(self) -> Window:
        """The window `kept`, counted from the corner of `read` instead of the frame's.

        It crops the solved tile to the part that goes into the output.
        """
        pairs = zip(self.kept, self.read, strict=True)
        return tuple(slice(kept.start - read.start, kept.stop - read.start) for kept, read in pairs)

    def blend_into(self, pixels: np.ndarray, frame: np.ndarray) -> None:
        """Write the tile into the output, cross-fading it with the earlier tiles in the strips that they share.

        Args:
            pixels: The restored window `kept`, as (samples, *window's shape).
            frame: The output, as (samples, *frame's shape). It must already hold all the tiles that come before this
                one in the order of `cut_into_tiles`.
        """
        target = frame[:, *self.kept]
        # NumPy is slow to fill interleaved colours all at once, so the tile is blended first and copied by sample.
        blended = pixels.copy()
        remaining = [slice(None)] * len(self.kept)
        for axis, (fade_in, _) in enumerate(self.fade_widths):
            if fade_in:
                strip = (*remaining[:axis], slice(fade_in), *remaining[axis + 1 :])
                weight = self._blend_weight(strip)
                new, old = pixels[:, *strip], np.ascontiguousarray(target[:, *strip])
                # Where the weight is 1, `old` is uninitialised memory, which may hold NaN or infinity.
                with np.errstate(all="ignore"):
                    mixed = stored_as(old * (1 - weight) + new * weight, frame.dtype)
                blended[:, *strip] = np.where((weight == 1) | (old == new), new, mixed)
            remaining[axis] = slice(fade_in, None)
        for sample, values in zip(target, blended, strict=True):
            sample[...] = values

    def _blend_weight(self, strip: Window) -> np.ndarray:
        """Return the weight of this tile against what is already written, in a strip of its kept window.

        Each tile has a taper that rises and falls linearly across its shared strips. The weight is this tile's taper
        over the sum of it and the tapers of all earlier tiles, so the output is a running weighted mean.
        """
        taper, earlier_tapers = np.ones(()), np.zeros(())
        for kept, (fade_in, fade_out), part in zip(self.kept, self.fade_widths, strip, strict=True):
            positions = np.arange(kept.stop - kept.start) + 0.5
            rise = np.minimum(positions / max(fade_in, 0.5), 1)[part]
            fall = np.minimum(positions[::-1] / max(fade_out, 0.5), 1)[part]
            earlier_tapers = earlier_tapers[..., None] + taper[..., None] * (1 - rise)
            taper = taper[..., None] * rise * fall
        return np.asarray(taper / (taper + earlier_tapers))


def overlap(blur: Blur) -> tuple[int, ...]:
    """Return how many pixels a tile must read beyond its own part under `blur`, along each axis.

    That is how far in from an open border the solution still differs from that of the whole frame. It grows with
    the kernel's reach, which is the half-width that holds all but the share `lost` of its mass.
    """
    # A stack needs less, because the far part of a 3-D kernel is only faint haze.
    reaches_needed = 2 if blur.kernel.ndim == 2 else 1
    return tuple(reaches_needed * reach + 8 for reach in blur.reach(lost=0.02))


def automatic_tile_side(blur: Blur) -> int:
    """Return a tile's side in pixels: small enough for the cache, unless the overlap for `blur` would then dominate."""
    if blur.kernel.ndim == 3:
        return min(max(128, 7 * max(overlap(blur)[1:])), 256)
    return max(400, min(12 * max(overlap(blur)), 1024), 4 * max(overlap(blur)))


def fft_friendly_tile_side(shape: tuple[int, ...], blur: Blur) -> int:
    """Return the side, within an eighth of the automatic one, that makes the least FFT work.

    Each tile is solved on a grid that is rounded up to a fast FFT length, so a slightly different side can save many
    grid points over a frame of this `shape` under this `blur`.
    """
    axes = list(zip(shape, overlap(blur), blur.nodes, blur.reach(lost=1e-4), strict=True))

    def total_grid_points(side: int) -> int:
        """Return the number of points in the FFT grids of all the tiles, if they have this side."""
        return math.prod(
            sum(open_grid([read.stop - read.start], [reach])[0] for read, *_ in _spans(length, extra, kernels, side))
            for length, extra, kernels, reach in axes
        )

    automatic = automatic_tile_side(blur)
    return min(range(automatic * 7 // 8, automatic * 9 // 8 + 1, 10), key=total_grid_points)


def cut_into_tiles(shape: tuple[int, ...], blur: Blur, side: int) -> list[Tile]:
    """Cut a frame into overlapping tiles of nearly equal size.

    Args:
        shape: The frame's ([planes,] rows, columns).
        blur: The blur, which sets the overlap. A kernel field (a grid of kernels, `blur.nodes` along each axis) gets at
            least one tile for each of its kernels.
        side: The approximate side of a tile in pixels, without its overlap, or 0 for as few tiles as possible.

    Returns:
        The tiles, row by row, which is the order in which they must be blended.
    """
    spans_per_axis = [_spans(*axis, side) for axis in zip(shape, overlap(blur), blur.nodes, strict=True)]
    return [Tile(*zip(*spans, strict=True)) for spans in product(*spans_per_axis)]


def _spans(length: int, overlap_width: int, kernel_count: int, side: int) -> list[_Span]:
    """Divide one axis of `length` pixels into spans of about `side`, and at least one for each kernel along it."""
    needs_cutting = side and length > side + 2 * overlap_width
    count = max(kernel_count, round(length / side), math.ceil(length / side - 0.3)) if needs_cutting else kernel_count
    # Edges and fades are even, so that the refinement's blocks, which start at every second pixel, line up.
    edges = [*sorted({2 * (length * index // (2 * count)) for index in range(count)}), length]
    # Neighbours with different kernels differ more, so they get a longer fade and a wider overlap.
    blur_varies = kernel_count > 1
    half_fade = min(overlap_width * (2 if blur_varies else 1) // 2, int(np.diff(edges).min()) // 2) // 2 * 2
    overlap_width += half_fade // 2 if blur_varies else 0
    return [_span(start, stop, length, overlap_width, half_fade) for start, stop in pairwise(edges)]


def _span(start: int, stop: int, length: int, overlap_width: int, half_fade: int) -> _Span:
    """Widen the pixels from `start` to `stop` into a span, by the overlap and the fade, except at the frame's ends."""
    before = half_fade if start > 0 else 0
    after = half_fade if stop < length else 0
    read = slice(max(start - overlap_width, 0), min(stop + overlap_width, length))
    return read, slice(start - before, stop + after), (2 * before, 2 * after)
