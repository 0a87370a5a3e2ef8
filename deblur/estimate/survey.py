"""One look at the whole image, through a few windows, for every automatic choice."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import product

import numpy as np

from deblur.estimate.impulses import without_impulses
from deblur.estimate.scene import Scene, Window
from deblur.estimate.spectrum import Spectrum, hann_taper, measure_spectrum
from deblur.model.canvas import filled, solid_part
from deblur.model.kernels import kernel_reach, make_kernel
from deblur.model.operators import Convolution

_MOST_WINDOWS = 24
_MOST_VALUES = 3_000_000
_MOST_SCENES = 6


def _spread(count: int, most: int) -> list[int]:
    """Up to `most` of `count` indices, evenly."""
    taken = min(count, most)
    return [(2 * index + 1) * count // (2 * taken) for index in range(taken)]


def _windows(shape: tuple[int, ...], sides: Sequence[int], most: int) -> list[Window]:
    """Windows that overlap by half at most, on as even a lattice as `most` allows."""
    counts = [1 + round(2 * (length - side) / side) for length, side in zip(shape, sides, strict=True)]
    room = [length - side for length, side in zip(shape, sides, strict=True)]
    while math.prod(counts) > most:
        counts[counts.index(max(counts))] -= 1
    starts = [
        [(2 * index + 1) * spare // (2 * count) for index in range(count)]
        if spare > count * side or count == 1
        else [index * spare // (count - 1) for index in range(count)]
        for spare, count, side in zip(room, counts, sides, strict=True)
    ]
    return [tuple(slice(at, at + side) for at, side in zip(corner, sides, strict=True)) for corner in product(*starts)]


def _away_from_holes(unusable: np.ndarray) -> np.ndarray | float:
    """Fades from 1 to 0 around patches of missing or clipped pixels, unless that would leave too little."""
    holes = solid_part(unusable)
    if not holes.any():
        return 1.0
    bell = make_kernel("gaussian:std=4" if holes.ndim == 2 else "gaussian:std=3,std_z=1")
    smooth = Convolution(bell, holes.shape, np.float32).matvec
    nearby = smooth(holes.astype(np.float32)) > 0.005
    fade = np.clip(1 - smooth(nearby.astype(np.float32)), 0, 1) ** 2
    return fade if np.mean(fade**2) > 0.1 else 1.0


class Survey:
    """Each measurement is made when it is first asked for, so a job with explicit settings pays for none."""

    def __init__(self, scenes: Sequence[Scene], kernel: np.ndarray, has_impulses: bool = False):
        self._scenes = [scenes[index] for index in _spread(len(scenes), _MOST_SCENES)]
        self._has_impulses = has_impulses
        self.kernel = kernel
        self.ceiling = scenes[0].ceiling

    @cached_property
    def _colour_windows(self) -> list[np.ndarray]:
        shape = self._scenes[0].shape
        usual, largest = ((256, 256), 1024) if len(shape) == 2 else ((32, 96, 96), 128)
        # A window must be several kernels wide to show the kernel's nulls.
        wanted = [
            min(max(side, 10 * far), largest) for side, far in zip(usual, kernel_reach(self.kernel, 0.05), strict=True)
        ]
        sides = [min(side, length) for side, length in zip(wanted, shape, strict=True)]
        most = max(1, min(_MOST_WINDOWS, _MOST_VALUES // math.prod(sides)) // len(self._scenes))
        read = [scene.read(window) for scene in self._scenes for window in _windows(shape, sides, most)]
        if self._has_impulses:
            read = [without_impulses(each) for each in read]
        # Missing and clipped pixels show no noise, and their outlines are not blurred.
        usable = np.array([np.mean(each < self.ceiling) for each in read])
        enough = min(usable.max(), max(0.9 * usable.max(), float(np.median(usable))))
        return [each for each, share in zip(read, usable, strict=True) if share >= enough]

    @property
    def channels(self) -> int:
        return len(self._colour_windows[0])

    @cached_property
    def windows(self) -> list[np.ndarray]:
        """Brightness, scaled so that white noise keeps its size."""
        return [each.sum(axis=0) / math.sqrt(len(each)) for each in self._colour_windows]

    @cached_property
    def _tapers(self) -> list[np.ndarray]:
        hann = hann_taper(self.windows[0].shape)
        return [
            hann * _away_from_holes(np.asarray(~(each < self.ceiling).all(axis=0))) for each in self._colour_windows
        ]

    def _mean(self, values: Iterable[np.ndarray]) -> float:
        """Weighted as the spectrum is."""
        total = sum(np.sum(each * taper**2) for each, taper in zip(values, self._tapers, strict=True))
        return float(total / sum(np.sum(taper**2) for taper in self._tapers))

    @cached_property
    def spectrum(self) -> Spectrum:
        return measure_spectrum([filled(each[None])[0] for each in self.windows], self._tapers, self.kernel)

    @cached_property
    def noise(self) -> float:
        seen = self._mean((each < self.ceiling).mean(axis=0) for each in self._colour_windows)
        return self.spectrum.noise / math.sqrt(max(seen, 0.25))

    @cached_property
    def contrast(self) -> float:
        """From dark to bright, outliers aside. Never zero."""
        values = np.concatenate([each.ravel()[::3] for each in self.windows])
        values = values[np.isfinite(values)]
        if not values.size:
            return 1.0
        lowest, dark, bright, highest = np.percentile(values, [0, 0.5, 99.5, 100])
        return float(max(bright - dark, (highest - lowest) / 50)) or 1.0

    @cached_property
    def gradient(self) -> float:
        """The root mean square gradient of the sharp scene. It is extrapolated, so it is kept within reason."""
        return min(max(self.spectrum.gradient, 1e-3 * self.contrast), 0.3 * self.contrast)

    @cached_property
    def brightness(self) -> float:
        """The mean pixel. Above zero."""
        light = self._mean(np.maximum(filled(each), 0).mean(axis=0) for each in self._colour_windows)
        return max(light, 1e-4 * self.contrast)
