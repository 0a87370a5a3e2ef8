"""The whole frame, through patches. Those of a small frame cover it; those of a large one are a sample."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from deblur.estimate.blind.grey_image import Grey
from deblur.estimate.blind.log_spectrum import LogSpectrum
from deblur.estimate.blind.region import Box
from deblur.estimate.judge import CELL, Judge
from deblur.estimate.scene import FrameReader, grey_of
from deblur.model.filters import block_means

_OVERVIEW = 1_500_000  # pixels
_STRIP = 1_000_000


@dataclass(frozen=True, eq=False)
class Patch:
    centre: tuple[float, float]  # in the frame's own pixels
    grey: Grey
    cells: Box  # the judge's cells that are its own, and not margin


class Patchwork:
    def __init__(self, scene: FrameReader):
        self._scene, self.shape = scene, scene.shape
        self._factor = math.ceil(math.sqrt(math.prod(scene.shape) / _OVERVIEW))

    @cached_property
    def _overview(self) -> np.ndarray:
        rows = max(_STRIP // self.shape[1] // self._factor, 1) * self._factor
        strips = (self._scene.read((slice(top, top + rows), slice(None))) for top in range(0, self.shape[0], rows))
        return np.concatenate([block_means(grey_of(strip), self._factor) for strip in strips])

    def patches(self, zoom: float, core: int, margin: int, most: int) -> list[Patch]:
        """At a size `zoom` times smaller, where each is about `core` pixels wide with a `margin` around it."""
        counts = [max(1, round(length / zoom / core)) for length in self.shape]
        while math.prod(counts) > most:
            counts[counts.index(max(counts))] -= 1
        factor = self._factor if zoom >= self._factor else 1
        spans = [_spans(length / zoom, count, core, margin) for length, count in zip(self.shape, counts, strict=True)]
        patches = []
        for (y, rows, own_rows), (x, columns, own_columns) in product(spans[0], spans[1]):
            window = tuple(
                slice(int(first * zoom / factor), int(last * zoom / factor)) for first, last in (rows, columns)
            )
            pixels = self._overview[window] if factor == self._factor else grey_of(self._scene.read(window))
            grey = Grey.of(pixels).shrunk(zoom / factor)
            if grey.seen.mean() > 0.3 and min(grey.seen.shape) >= 4 * CELL and grey.contrast:
                patches.append(Patch((y * zoom - 0.5, x * zoom - 0.5), grey, (own_rows, own_columns)))
        return patches


def _spans(length: float, count: int, core: int, margin: int) -> list[tuple[float, tuple[int, int], slice]]:
    side = min(length / count, 1.3 * core)
    centres = np.linspace(side / 2, length - side / 2, count) if count > 1 else np.array([length / 2])
    spans = []
    for centre in centres.tolist():
        start, stop = int(centre - side / 2), int(centre + side / 2)
        before = min(math.ceil(margin / CELL), start // CELL)
        cells = slice(before, before + (stop - start) // CELL)
        spans.append((centre, (start - before * CELL, min(stop + margin, int(length))), cells))
    return spans


KernelAt = Callable[[float, float], np.ndarray]


class _Seat:
    """A patch before both witnesses."""

    def __init__(self, patch: Patch, tolerance: float, compiled: bool):
        self.patch, self.judge = patch, Judge(patch.grey.pixels, tolerance, math.inf, compiled)
        self._spectrum: LogSpectrum | None = None

    def edges(self, kernel_at: KernelAt) -> float:
        return float(self.judge.gains(kernel_at(*self.patch.centre))[self.patch.cells].mean())

    def spectrum(self, kernel_at: KernelAt) -> float:
        self._spectrum = self._spectrum or LogSpectrum(self.patch.grey.standardised().pixels, turns=24)
        return self._spectrum.gain(kernel_at(*self.patch.centre))


class Panel:
    """The judge and the spectrum, in each patch."""

    def __init__(self, patches: list[Patch], tolerance: float, pool: Executor, compiled: bool):
        self._seats, self._pool = [_Seat(each, tolerance, compiled) for each in patches], pool

    @property
    def patches(self) -> list[Patch]:
        return [seat.patch for seat in self._seats]

    @property
    def centres(self) -> np.ndarray:
        return np.array([each.centre for each in self.patches])

    @property
    def detail(self) -> list[np.ndarray]:
        return [seat.judge.detail[seat.patch.cells] for seat in self._seats]

    def of(self, indices: list[int]) -> "Panel":
        some = copy(self)
        some._seats = [self._seats[index] for index in indices]
        return some

    def gains(self, kernel_at: KernelAt) -> np.ndarray:
        return np.array(list(self._pool.map(lambda seat: seat.edges(kernel_at), self._seats)))

    def spectrum_gains(self, kernel_at: KernelAt) -> np.ndarray:
        return np.array(list(self._pool.map(lambda seat: seat.spectrum(kernel_at), self._seats)))
