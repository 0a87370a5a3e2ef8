"""Cutting a large image into overlapping tiles that fit the cache."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from deblur.estimate.scene import Window
from deblur.model.kernels import kernel_reach


@dataclass(frozen=True)
class Tile:
    read: Window  # in the image
    kept: Window  # in the image

    @property
    def kept_within(self) -> Window:
        pairs = zip(self.kept, self.read, strict=True)
        return tuple(slice(kept.start - read.start, kept.stop - read.start) for kept, read in pairs)


def overlap(kernel: np.ndarray) -> tuple[int, ...]:
    """How far in from an open border the result still differs from that of the whole image."""
    return tuple(2 * far + 8 for far in kernel_reach(kernel, lost=0.02))


def automatic_tile(kernel: np.ndarray) -> int:
    """Small enough for the cache, unless the overlap would then take most of the time."""
    if kernel.ndim == 3:
        return min(max(128, 4 * max(overlap(kernel)[1:])), 256)
    return max(400, min(12 * max(overlap(kernel)), 1024), 4 * max(overlap(kernel)))


def cut(shape: tuple[int, ...], kernel: np.ndarray, side: int) -> list[Tile]:
    """Tiles of nearly equal size whose kept parts cover the image once. A `side` of 0 gives one tile."""
    spans = []
    for length, extra in zip(shape, overlap(kernel), strict=True):
        count = (
            max(1, round(length / side), math.ceil(length / side - 0.3)) if side and length > side + 2 * extra else 1
        )
        edges = [2 * (length * index // (2 * count)) for index in range(count)]  # even, as the refinement's blocks are
        kept = [slice(start, stop) for start, stop in pairwise([*edges, length]) if stop > start]
        spans.append([(slice(max(part.start - extra, 0), min(part.stop + extra, length)), part) for part in kept])
    return [Tile(*zip(*each, strict=True)) for each in product(*spans)]
