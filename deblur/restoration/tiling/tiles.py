"""Cutting a large image into overlapping tiles that fit the cache, and blending their results."""

import math
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from deblur.estimate.scene import Window
from deblur.model.blurs import Blur
from deblur.model.canvas import open_grid
from deblur.restoration.prepare.levels import stored_as


@dataclass(frozen=True)
class Tile:
    read: Window  # in the image
    kept: Window  # in the image, with the strips that it shares with its neighbours
    shared: tuple[tuple[int, int], ...]  # the widths of those strips, at the start and the end of each axis

    @property
    def centre(self) -> list[float]:
        spans = zip(self.kept[-2:], self.shared[-2:], strict=True)
        return [(part.start + part.stop - 1 + (first - last) / 2) / 2 for part, (first, last) in spans]

    @property
    def size(self) -> int:
        """Its pixels, with half of those that it shares."""
        return math.prod(
            part.stop - part.start - sum(ends) // 2 for part, ends in zip(self.kept, self.shared, strict=True)
        )

    @property
    def kept_within(self) -> Window:
        pairs = zip(self.kept, self.read, strict=True)
        return tuple(slice(kept.start - read.start, kept.stop - read.start) for kept, read in pairs)

    def lay(self, pixels: np.ndarray, frame: np.ndarray) -> None:
        """Blend the kept pixels into a (samples, *shape) frame that holds all the tiles before this one."""
        target, rest = frame[:, *self.kept], [slice(None)] * len(self.kept)
        for axis, (first, _) in enumerate(self.shared):
            if first:
                strip = (*rest[:axis], slice(first), *rest[axis + 1 :])
                share, new, old = self._share(strip), pixels[:, *strip], target[:, *strip]
                with np.errstate(all="ignore"):  # where `share` is 1, `old` is not yet written
                    mixed = stored_as(old * (1 - share) + new * share, frame.dtype)
                target[:, *strip] = np.where((share == 1) | (old == new), new, mixed)
            rest[axis] = slice(first, None)
        target[:, *rest] = pixels[:, *rest]

    def _share(self, part: Window) -> np.ndarray:
        """This tile's window, over the sum of it and of the windows of all earlier tiles."""
        own, earlier = np.ones(()), np.zeros(())
        for kept, (first, last), wanted in zip(self.kept, self.shared, part, strict=True):
            places = np.arange(kept.stop - kept.start) + 0.5
            rise, fall = (
                np.minimum(at / max(width, 0.5), 1)[wanted] for at, width in ((places, first), (places[::-1], last))
            )
            own, earlier = own[..., None] * rise * fall, earlier[..., None] + own[..., None] * (1 - rise)
        return np.asarray(own / (own + earlier))


def overlap(blur: Blur) -> tuple[int, ...]:
    """How far in from an open border the result still differs from that of the whole image."""
    # In a stack, what reaches far is faint haze.
    return tuple((2 if blur.kernel.ndim == 2 else 1) * far + 8 for far in blur.reach(lost=0.02))


def automatic_tile(blur: Blur) -> int:
    """Small enough for the cache, unless the overlap would then take most of the time."""
    if blur.kernel.ndim == 3:
        return min(max(128, 7 * max(overlap(blur)[1:])), 256)
    return max(400, min(12 * max(overlap(blur)), 1024), 4 * max(overlap(blur)))


def snug_tile(shape: tuple[int, ...], blur: Blur) -> int:
    """The size near the automatic one whose grids, rounded up to fast lengths, have the fewest points in all."""
    axes = list(zip(shape, overlap(blur), blur.nodes, blur.reach(lost=1e-4), strict=True))

    def points(side: int) -> int:
        return math.prod(
            sum(open_grid([read.stop - read.start], [far])[0] for read, *_ in _spans(length, extra, nodes, side))
            for length, extra, nodes, far in axes
        )

    usual = automatic_tile(blur)
    return min(range(usual * 7 // 8, usual * 9 // 8 + 1, 10), key=points)


def cut(shape: tuple[int, ...], blur: Blur, side: int) -> list[Tile]:
    """Tiles of nearly equal size, row by row, and at least one for each kernel. A `side` of 0 asks for no more."""
    spans = [_spans(*axis, side) for axis in zip(shape, overlap(blur), blur.nodes, strict=True)]
    return [Tile(*zip(*each, strict=True)) for each in product(*spans)]


def _spans(length: int, extra: int, nodes: int, side: int) -> list[tuple[slice, slice, tuple[int, int]]]:
    is_long = side and length > side + 2 * extra
    count = max(nodes, round(length / side), math.ceil(length / side - 0.3)) if is_long else nodes
    # Even, as the refinement's blocks are.
    edges = [*sorted({2 * (length * index // (2 * count)) for index in range(count)}), length]
    # Neighbours with different kernels disagree more, and take longer to fade into each other.
    fade = min(extra * (2 if nodes > 1 else 1) // 2, int(np.diff(edges).min()) // 2) // 2 * 2
    extra += fade // 2 if nodes > 1 else 0
    return [_span(start, stop, length, extra, fade) for start, stop in pairwise(edges)]


def _span(start: int, stop: int, length: int, extra: int, fade: int) -> tuple[slice, slice, tuple[int, int]]:
    before, after = fade * (start > 0), fade * (stop < length)
    read = slice(max(start - extra, 0), min(stop + extra, length))
    return read, slice(start - before, stop + after), (2 * before, 2 * after)
