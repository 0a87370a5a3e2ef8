"""Cutting a large image into overlapping tiles that fit the cache."""

import math
from dataclasses import dataclass
from itertools import pairwise, product

from deblur.estimate.scene import Window
from deblur.model.blurs import Blur


@dataclass(frozen=True)
class Tile:
    read: Window  # in the image
    kept: Window  # in the image

    @property
    def centre(self) -> list[float]:
        return [(part.start + part.stop - 1) / 2 for part in self.kept[-2:]]

    @property
    def kept_within(self) -> Window:
        pairs = zip(self.kept, self.read, strict=True)
        return tuple(slice(kept.start - read.start, kept.stop - read.start) for kept, read in pairs)


def overlap(blur: Blur) -> tuple[int, ...]:
    """How far in from an open border the result still differs from that of the whole image."""
    return tuple(2 * far + 8 for far in blur.reach(lost=0.02))


def automatic_tile(blur: Blur) -> int:
    """Small enough for the cache, unless the overlap would then take most of the time."""
    if blur.kernel.ndim == 3:
        return min(max(128, 4 * max(overlap(blur)[1:])), 256)
    return max(400, min(12 * max(overlap(blur)), 1024), 4 * max(overlap(blur)))


def cut(shape: tuple[int, ...], blur: Blur, side: int) -> list[Tile]:
    """Tiles of nearly equal size whose kept parts cover the image once. A `side` of 0 gives one tile."""
    spans = []
    for length, extra in zip(shape, overlap(blur), strict=True):
        count = (
            max(1, round(length / side), math.ceil(length / side - 0.3)) if side and length > side + 2 * extra else 1
        )
        edges = [2 * (length * index // (2 * count)) for index in range(count)]  # even, as the refinement's blocks are
        kept = [slice(start, stop) for start, stop in pairwise([*edges, length]) if stop > start]
        spans.append([(slice(max(part.start - extra, 0), min(part.stop + extra, length)), part) for part in kept])
    return [Tile(*zip(*each, strict=True)) for each in product(*spans)]
