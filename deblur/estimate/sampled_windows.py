"""Samples a few windows from a few frames, and measures in them all that does not depend on the blur."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import product
from typing import TypeVar

import numpy as np

from deblur.estimate.noise.impulses import without_impulses
from deblur.estimate.noise.spectrum import Periodogram, hann_taper
from deblur.estimate.scene import FrameReader, Window
from deblur.model.canvas import inpainted
from deblur.model.filters import interior
from deblur.model.kernels import make_kernel
from deblur.model.operators import Convolution

_MAX_WINDOWS = 24  # over all frames
_MAX_PIXELS = 3_000_000  # over all windows
_THUMBNAIL_SIDE = 128  # pixels, at most
_MIN_CONTRAST = 1e-9  # as a share of full scale; the square of a noise level far below this is 0 in float32

AnyReader = TypeVar("AnyReader", bound=FrameReader)


def even_indices(length: int, max_count: int) -> list[int]:
    """Return up to `max_count` indices below `length`, at the centres of equal intervals."""
    count = min(length, max_count)
    return [(2 * index + 1) * length // (2 * count) for index in range(count)]


def thumbnail(reader: FrameReader) -> tuple[np.ndarray, list[int]]:
    """Return a subsampled copy of the whole frame, and the step between its pixels along each axis."""
    steps = [math.ceil(length / _THUMBNAIL_SIDE) for length in reader.shape]
    return reader.read(tuple(slice(None, None, step) for step in steps)), steps


def _valid_bounding_box(reader: FrameReader) -> Window | None:
    """Return the box around the pixels that are not missing, as far as a thumbnail shows, or None if all are."""
    values, steps = thumbnail(reader)
    valid = np.nonzero(np.isfinite(values).any(axis=0))
    if not valid[0].size:
        return None
    return tuple(
        slice(int(indices.min()) * step, int(indices.max()) * step + 1)
        for indices, step in zip(valid, steps, strict=True)
    )


def sample_frames(readers: Sequence[AnyReader], max_count: int) -> list[AnyReader]:
    """Return up to `max_count` of `readers`, evenly spaced. Wholly missing frames are skipped, unless all are so."""
    chosen = [readers[index] for index in even_indices(len(readers), max_count)]
    if len(chosen) == len(readers) == 1 or all(map(_valid_bounding_box, chosen)):
        return chosen
    readers = list(filter(_valid_bounding_box, readers)) or readers
    return [readers[index] for index in even_indices(len(readers), max_count)]


def window_lattice(shape: tuple[int, ...], sides: Sequence[int], max_count: int) -> list[Window]:
    """Place equal windows on a regular lattice over a frame.

    Neighbouring windows overlap by about half. If that takes too many, the axis with the most is thinned first.

    Args:
        shape: The frame's size in pixels.
        sides: A window's size along each axis, which must not exceed the frame's.
        max_count: The largest number of windows in all.

    Returns:
        The windows, in row-major order.
    """
    last_starts = [length - side for length, side in zip(shape, sides, strict=True)]
    counts = [1 + round(2 * last / side) for last, side in zip(last_starts, sides, strict=True)]
    while math.prod(counts) > max_count:
        counts[counts.index(max(counts))] -= 1
    spans = []
    for last, count, side in zip(last_starts, counts, sides, strict=True):
        if last > count * side or count == 1:  # The windows are sparse, so each samples the middle of its interval.
            starts = [(2 * index + 1) * last // (2 * count) for index in range(count)]
        else:  # They run from one edge to the other.
            starts = [index * last // (count - 1) for index in range(count)]
        spans.append([slice(start, start + side) for start in starts])
    return list(product(*spans))


def _taper_around_holes(taper: np.ndarray, unusable: np.ndarray) -> np.ndarray:
    """Fade a taper smoothly to 0 around patches of `unusable` (missing or clipped) pixels.

    The sharp outlines of such patches would otherwise add power to the spectrum. The taper is returned unchanged if
    there are no patches, or if fading would leave too little of the window.
    """
    holes = interior(unusable)
    if not holes.any():
        return taper
    gaussian = make_kernel("gaussian:std=4" if holes.ndim == 2 else "gaussian:std=3,std_z=1")
    smooth = Convolution(gaussian, holes.shape, np.float32).matvec
    near_holes = smooth(holes.astype(np.float32)) > 0.005
    fade = np.clip(1 - smooth(near_holes.astype(np.float32)), 0, 1) ** 2
    return taper * fade if np.mean(fade**2) > 0.1 else taper


def _read_windows(readers: Sequence[FrameReader], box: Window, sides: Sequence[int]) -> list[np.ndarray]:
    """Read the same lattice of windows, which lies within `box` and has at most these `sides`, from each frame."""
    shape = tuple(span.stop - span.start for span in box)
    sides = list(map(min, sides, shape))
    per_frame = max(1, min(_MAX_WINDOWS, _MAX_PIXELS // math.prod(sides)) // len(readers))
    windows = [
        tuple(
            slice(outer.start + inner.start, outer.start + inner.stop) for outer, inner in zip(box, window, strict=True)
        )
        for window in window_lattice(shape, sides, per_frame)
    ]
    return [reader.read(window) for reader in readers for window in windows]


class SampledWindows:
    """The windows of some frames that have the fewest missing and clipped pixels.

    Args:
        readers: The frames, which have one shape.
        sides: The largest size of a window along each axis.
        has_impulses: Whether impulse noise is to be removed from the windows.

    Attributes:
        colour: The windows, as (samples, *shape).
        grey: The sum of each window's n samples over √n, so that white noise keeps its level.
    """

    def __init__(self, readers: Sequence[FrameReader], sides: Sequence[int], has_impulses: bool):
        first = readers[0]
        self._ceiling = first.ceiling
        windows = _read_windows(readers, tuple(slice(0, length) for length in first.shape), sides)
        mostly_missing = all(np.isfinite(each).any(axis=0).mean() < 0.25 for each in windows)
        if mostly_missing and (box := _valid_bounding_box(first)):
            # The valid pixels form an island that the lattice has all but missed.
            windows = _read_windows([first], box, sides)
        has_data = np.any([np.isfinite(each).reshape(len(each), -1).any(axis=1) for each in windows], axis=0)
        if has_data.any() and not has_data.all():
            # A sample that is missing throughout would make the sum over samples NaN everywhere.
            windows = [each[has_data] for each in windows]
        if has_impulses:
            windows = [without_impulses(each) for each in windows]
        # Missing and clipped pixels show no noise, and their outlines are not blurred.
        usable_shares = np.array([np.mean(each < self._ceiling) for each in windows])
        min_share = min(usable_shares.max(), max(0.9 * usable_shares.max(), float(np.median(usable_shares))))
        self.colour = [window for window, share in zip(windows, usable_shares, strict=True) if share >= min_share]
        self.grey = [each.sum(axis=0) / math.sqrt(len(each)) for each in self.colour]

    @cached_property
    def _tapers(self) -> list[np.ndarray]:
        """For each window, a Hann taper that also fades out around missing and clipped patches."""
        hann = hann_taper(self.grey[0].shape)
        return [_taper_around_holes(hann, np.asarray(~(each < self._ceiling).all(axis=0))) for each in self.colour]

    def tapered_mean(self, values: Iterable[np.ndarray]) -> float:
        """Return the mean of one array per window, weighting pixels by the squared tapers as the spectrum does."""
        total = sum(np.sum(each * taper**2) for each, taper in zip(values, self._tapers, strict=True))
        return float(total / sum(np.sum(taper**2) for taper in self._tapers))

    @cached_property
    def periodogram(self) -> Periodogram:
        """The mean power spectrum of the grey windows."""
        return Periodogram([inpainted(each[None])[0] for each in self.grey], self._tapers)

    @cached_property
    def contrast(self) -> float:
        """The range of the grey windows, from the 0.5th percentile to the 99.5th. It is always positive.

        It is at least a fiftieth of the full range, which matters for a sparse scene, and is 1 for a constant image.
        """
        values = np.concatenate([each.ravel()[::3] for each in self.grey])
        values = values[np.isfinite(values)]
        if not values.size:
            return 1.0
        lowest, dark, bright, highest = np.percentile(values, [0, 0.5, 99.5, 100])
        return float(max(bright - dark, (highest - lowest) / 50, _MIN_CONTRAST)) if highest > lowest else 1.0
