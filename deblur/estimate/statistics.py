"""One look at the whole image, through a few windows, for every automatic choice."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import product
from typing import TypeVar

import numpy as np

from deblur.estimate.noise.impulses import without_impulses
from deblur.estimate.noise.spectrum import Spectrum, hann_taper, measure_spectrum
from deblur.estimate.scene import FrameReader, Window
from deblur.model.blurs import Blur
from deblur.model.canvas import inpainted
from deblur.model.filters import interior
from deblur.model.kernels import make_kernel
from deblur.model.operators import Convolution

_MOST_WINDOWS = 24
_MOST_VALUES = 3_000_000
_MOST_SCENES = 6
_LARGE = 1_000_000  # pixels of a frame, from which time counts
_STEEPEST = 0.3  # gradient over contrast, which few pictures exceed
_GLANCE = 128  # pixels along each axis
_LEAST_CONTRAST = 1e-9  # of full scale; the square of a noise far below this is 0 in float32

AnyScene = TypeVar("AnyScene", bound=FrameReader)


def _spread(count: int, most: int) -> list[int]:
    """Up to `most` of `count` indices, evenly."""
    taken = min(count, most)
    return [(2 * index + 1) * count // (2 * taken) for index in range(taken)]


def _glance(scene: FrameReader) -> tuple[np.ndarray, list[int]]:
    """Some pixels from all over the scene, and how far apart they lie."""
    steps = [math.ceil(length / _GLANCE) for length in scene.shape]
    return scene.read(tuple(slice(None, None, step) for step in steps)), steps


def _data_box(scene: FrameReader) -> Window | None:
    """Around the pixels that a glance shows not to be missing."""
    values, steps = _glance(scene)
    seen = np.nonzero(np.isfinite(values).any(axis=0))
    if not seen[0].size:
        return None
    return tuple(slice(int(at.min()) * step, int(at.max()) * step + 1) for at, step in zip(seen, steps, strict=True))


def sample_frames(readers: Sequence[AnyScene], most: int) -> list[AnyScene]:
    """Up to `most` scenes, evenly spread, passing over those that are wholly missing."""
    chosen = [readers[index] for index in _spread(len(readers), most)]
    if len(chosen) == len(readers) == 1 or all(map(_data_box, chosen)):
        return chosen
    readers = list(filter(_data_box, readers)) or readers
    return [readers[index] for index in _spread(len(readers), most)]


def lattice(shape: tuple[int, ...], sides: Sequence[int], most: int) -> list[Window]:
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


def _away_from_holes(taper: np.ndarray, unusable: np.ndarray) -> np.ndarray:
    """The taper, faded to 0 around patches of missing or clipped pixels, unless that would leave too little."""
    holes = interior(unusable)
    if not holes.any():
        return taper
    bell = make_kernel("gaussian:std=4" if holes.ndim == 2 else "gaussian:std=3,std_z=1")
    smooth = Convolution(bell, holes.shape, np.float32).matvec
    nearby = smooth(holes.astype(np.float32)) > 0.005
    fade = np.clip(1 - smooth(nearby.astype(np.float32)), 0, 1) ** 2
    return taper * fade if np.mean(fade**2) > 0.1 else taper


class ImageStatistics:
    """Each measurement is made when it is first asked for, so a job with explicit settings pays for none."""

    def __init__(self, readers: Sequence[FrameReader], blur: Blur, has_impulses: bool = False):
        self.readers = sample_frames(readers, _MOST_SCENES)
        self._has_impulses = has_impulses
        self.blur, self.kernel = blur, blur.kernel
        self.ceiling = readers[0].ceiling
        self.is_large = math.prod(readers[0].shape) >= _LARGE

    def _read(self, readers: list[FrameReader], box: Window) -> list[np.ndarray]:
        """Windows within the same box of each scene."""
        shape = tuple(part.stop - part.start for part in box)
        usual, largest = ((256, 256), 1024) if len(shape) == 2 else ((32, 96, 96), 128)
        # A window must be several kernels wide to show the kernel's nulls.
        wanted = [min(max(side, 10 * far), largest) for side, far in zip(usual, self.blur.reach(0.05), strict=True)]
        sides = [min(side, length) for side, length in zip(wanted, shape, strict=True)]
        most = max(1, min(_MOST_WINDOWS, _MOST_VALUES // math.prod(sides)) // len(readers))
        windows = [
            tuple(slice(at.start + part.start, at.start + part.stop) for at, part in zip(box, window, strict=True))
            for window in lattice(shape, sides, most)
        ]
        return [scene.read(window) for scene in readers for window in windows]

    @cached_property
    def _colour_windows(self) -> list[np.ndarray]:
        first = self.readers[0]
        read = self._read(self.readers, tuple(slice(0, length) for length in first.shape))
        if all(np.isfinite(each).any(axis=0).mean() < 0.25 for each in read) and (box := _data_box(first)):
            read = self._read([first], box)  # an island of data, which the windows all but missed
        present = np.any([np.isfinite(each).reshape(len(each), -1).any(axis=1) for each in read], axis=0)
        if present.any() and not present.all():  # one missing colour would hide the brightness everywhere
            read = [each[present] for each in read]
        if self._has_impulses:
            read = [without_impulses(each) for each in read]
        # Missing and clipped pixels show no noise, and their outlines are not blurred.
        usable = np.array([np.mean(each < self.ceiling) for each in read])
        enough = min(usable.max(), max(0.9 * usable.max(), float(np.median(usable))))
        return [each for each, share in zip(read, usable, strict=True) if share >= enough]

    @cached_property
    def has_holes(self) -> bool:
        """Whether a glance shows missing pixels."""
        return any(np.isnan(_glance(scene)[0]).any() for scene in self.readers)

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
        return [_away_from_holes(hann, np.asarray(~(each < self.ceiling).all(axis=0))) for each in self._colour_windows]

    def _mean(self, values: Iterable[np.ndarray]) -> float:
        """Weighted as the spectrum is."""
        total = sum(np.sum(each * taper**2) for each, taper in zip(values, self._tapers, strict=True))
        return float(total / sum(np.sum(taper**2) for taper in self._tapers))

    @cached_property
    def spectrum(self) -> Spectrum:
        spans = zip(self.readers[0].shape[-2:], self.blur.nodes[-2:], strict=True)
        places = product(*(_spread(length, min(nodes, 4)) for length, nodes in spans))
        kernels = [self.blur.at(y, x) for y, x in places]
        return measure_spectrum([inpainted(each[None])[0] for each in self.windows], self._tapers, kernels)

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
        return float(max(bright - dark, (highest - lowest) / 50, _LEAST_CONTRAST)) if highest > lowest else 1.0

    @cached_property
    def gradient(self) -> float:
        """The root mean square gradient of the sharp scene. Never zero."""
        gradient = max(self.spectrum.gradient, 1e-3 * self.contrast)
        # Coloured error passes for fine detail. A stack's haze, though, truly hides gradients above its contrast.
        error = max(self.spectrum.noise, 1e-4 * self.contrast)
        misled = self.kernel.ndim == 2 and error > 1.5 * self.spectrum.white_noise
        return min(gradient, _STEEPEST * self.contrast) if misled else gradient

    @property
    def kernel_error(self) -> float:
        """The least noise to reckon with: no kernel is exact, and what it gets wrong grows with the edges."""
        return 0.025 * min(self.gradient, _STEEPEST * self.contrast / 2)

    @cached_property
    def brightness(self) -> float:
        """The mean pixel. Above zero."""
        light = self._mean(np.maximum(inpainted(each), 0).mean(axis=0) for each in self._colour_windows)
        return max(light, 1e-4 * self.contrast)

    @cached_property
    def typical_brightness(self) -> float:
        """The geometric mean. In a sparse scene it is near the background, where most of the noise is to be seen."""
        dimmest = self.brightness / 20
        logs = [np.log(np.maximum(each[np.isfinite(each)], 0) + dimmest) for each in self._colour_windows]
        return float(np.exp(np.mean(np.concatenate([*logs, [math.log(self.brightness)]]))))
