"""The image statistics on which the automatic settings rest: noise level, contrast, gradient and brightness.

They are measured once for each channel, in a few windows spread over a few of its frames, so their cost is bounded
however large the image is.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import product
from typing import TypeVar

import numpy as np

from deblur.estimate.noise.flat_patches import measure_coloured_noise
from deblur.estimate.noise.impulses import without_impulses
from deblur.estimate.noise.spectrum import Spectrum, hann_taper, measure_spectrum
from deblur.estimate.scene import FrameReader, Window, disjoint_windows
from deblur.model.blurs import Blur
from deblur.model.canvas import inpainted
from deblur.model.filters import interior
from deblur.model.kernels import make_kernel
from deblur.model.operators import Convolution

_MAX_WINDOWS = 24  # over all frames
_MAX_PIXELS = 3_000_000  # over all windows
_MAX_FRAMES = 6
_LARGE_FRAME_PIXELS = 1_000_000  # pixels in a frame, from which the restoration takes shortcuts to save time
_MAX_RELATIVE_GRADIENT = 0.3  # root mean square gradient over contrast; few images exceed it
_THUMBNAIL_SIDE = 128  # pixels, at most
_MIN_CONTRAST = 1e-9  # as a share of full scale; the square of a noise level far below this is 0 in float32

AnyReader = TypeVar("AnyReader", bound=FrameReader)


def _even_indices(length: int, max_count: int) -> list[int]:
    """Return up to `max_count` indices below `length`, at the centres of equal intervals."""
    count = min(length, max_count)
    return [(2 * index + 1) * length // (2 * count) for index in range(count)]


def _thumbnail(reader: FrameReader) -> tuple[np.ndarray, list[int]]:
    """Return a subsampled copy of the whole frame, and the step between its pixels along each axis."""
    steps = [math.ceil(length / _THUMBNAIL_SIDE) for length in reader.shape]
    return reader.read(tuple(slice(None, None, step) for step in steps)), steps


def _valid_bounding_box(reader: FrameReader) -> Window | None:
    """Return the box around the pixels that are not missing, as far as a thumbnail shows, or None if all are."""
    values, steps = _thumbnail(reader)
    valid = np.nonzero(np.isfinite(values).any(axis=0))
    if not valid[0].size:
        return None
    return tuple(
        slice(int(indices.min()) * step, int(indices.max()) * step + 1)
        for indices, step in zip(valid, steps, strict=True)
    )


def sample_frames(readers: Sequence[AnyReader], max_count: int) -> list[AnyReader]:
    """Return up to `max_count` of `readers`, evenly spaced. Wholly missing frames are skipped, unless all are so."""
    chosen = [readers[index] for index in _even_indices(len(readers), max_count)]
    if len(chosen) == len(readers) == 1 or all(map(_valid_bounding_box, chosen)):
        return chosen
    readers = list(filter(_valid_bounding_box, readers)) or readers
    return [readers[index] for index in _even_indices(len(readers), max_count)]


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


def coloured_noise_in(readers: Sequence[FrameReader]) -> np.ndarray | None:
    """Return the power of the noise that is not white in 2-D frames, or None if none is found.

    It is a table of `model.power_spectra`, for the same grey as `ImageStatistics.windows`.
    """
    reader = sample_frames(readers, 1)[0]
    windows = (reader.read(window) for window in disjoint_windows(reader.shape, (192, 192), 3))
    return measure_coloured_noise(
        [np.where(each < reader.ceiling, each, np.nan).sum(axis=0) / math.sqrt(len(each)) for each in windows]
    )


class ImageStatistics:
    """Measurements of one blurred channel, in the units of its readers (full scale is 1).

    Each is computed on first use, so a restoration with explicit settings does not spend time on them.

    Args:
        readers: All frames of the channel, which have one shape.
        blur: The channel's blur.
        has_impulses: Whether impulse noise is to be removed from the windows before they are measured.
        coloured_noise: What `coloured_noise_in` gives for the frames, or None to take their noise as white.

    Attributes:
        readers: The few frames that are measured.
        blur: The channel's blur.
        kernel: The blur's kernel at the centre of the frame.
        ceiling: The saturation level, or infinity.
        is_large: Whether a frame has so many pixels that shortcuts are worth taking.
    """

    def __init__(
        self,
        readers: Sequence[FrameReader],
        blur: Blur,
        has_impulses: bool = False,
        coloured_noise: np.ndarray | None = None,
    ):
        self.readers = sample_frames(readers, _MAX_FRAMES)
        self._has_impulses = has_impulses
        self.coloured_noise = coloured_noise
        self.blur = blur
        self.kernel = blur.kernel
        self.ceiling = readers[0].ceiling
        self.is_large = math.prod(readers[0].shape) >= _LARGE_FRAME_PIXELS

    def _read_windows(self, readers: list[FrameReader], box: Window) -> list[np.ndarray]:
        """Read the same lattice of windows, which lies within `box`, from each frame."""
        shape = tuple(span.stop - span.start for span in box)
        usual_sides, max_side = ((256, 256), 1024) if len(shape) == 2 else ((32, 96, 96), 128)
        # A window must be several kernels wide for its spectrum to resolve the kernel's nulls. The reach is the
        # kernel's half-width, here without the outermost 0.05 of its mass.
        sides = [
            min(max(side, 10 * reach), max_side, length)
            for side, reach, length in zip(usual_sides, self.blur.reach(0.05), shape, strict=True)
        ]
        per_frame = max(1, min(_MAX_WINDOWS, _MAX_PIXELS // math.prod(sides)) // len(readers))
        windows = [
            tuple(
                slice(outer.start + inner.start, outer.start + inner.stop)
                for outer, inner in zip(box, window, strict=True)
            )
            for window in window_lattice(shape, sides, per_frame)
        ]
        return [reader.read(window) for reader in readers for window in windows]

    @cached_property
    def _colour_windows(self) -> list[np.ndarray]:
        """The (samples, *shape) windows that are measured: those with the fewest missing and clipped pixels."""
        first = self.readers[0]
        windows = self._read_windows(self.readers, tuple(slice(0, length) for length in first.shape))
        mostly_missing = all(np.isfinite(each).any(axis=0).mean() < 0.25 for each in windows)
        if mostly_missing and (box := _valid_bounding_box(first)):
            # The valid pixels form an island that the lattice has all but missed.
            windows = self._read_windows([first], box)
        has_data = np.any([np.isfinite(each).reshape(len(each), -1).any(axis=1) for each in windows], axis=0)
        if has_data.any() and not has_data.all():
            # A sample that is missing throughout would make the sum over samples NaN everywhere.
            windows = [each[has_data] for each in windows]
        if self._has_impulses:
            windows = [without_impulses(each) for each in windows]
        # Missing and clipped pixels show no noise, and their outlines are not blurred.
        usable_shares = np.array([np.mean(each < self.ceiling) for each in windows])
        min_share = min(usable_shares.max(), max(0.9 * usable_shares.max(), float(np.median(usable_shares))))
        return [window for window, share in zip(windows, usable_shares, strict=True) if share >= min_share]

    @cached_property
    def has_holes(self) -> bool:
        """Whether a thumbnail of any measured frame has missing pixels, which take more iterations to fill in."""
        return any(np.isnan(_thumbnail(reader)[0]).any() for reader in self.readers)

    @property
    def channels(self) -> int:
        """The number of samples in a pixel, such as 3 for RGB, not counting any that is missing throughout."""
        return len(self._colour_windows[0])

    @cached_property
    def windows(self) -> list[np.ndarray]:
        """The measured windows in grey: the sum of the n samples over √n, so that white noise keeps its level."""
        return [each.sum(axis=0) / math.sqrt(len(each)) for each in self._colour_windows]

    @cached_property
    def _tapers(self) -> list[np.ndarray]:
        """For each window, a Hann taper that also fades out around missing and clipped patches."""
        hann = hann_taper(self.windows[0].shape)
        return [
            _taper_around_holes(hann, np.asarray(~(each < self.ceiling).all(axis=0))) for each in self._colour_windows
        ]

    def _tapered_mean(self, values: Iterable[np.ndarray]) -> float:
        """Return the mean of one array per window, weighting pixels by the squared tapers as the spectrum does."""
        total = sum(np.sum(each * taper**2) for each, taper in zip(values, self._tapers, strict=True))
        return float(total / sum(np.sum(taper**2) for taper in self._tapers))

    @cached_property
    def spectrum(self) -> Spectrum:
        """The model of scene and noise that fits the windows' power spectrum.

        A blur that varies across the frame is represented by its kernels at up to 4 × 4 positions. `blur.nodes`
        is the number of different kernels that it has along each axis.
        """
        axes = zip(self.readers[0].shape[-2:], self.blur.nodes[-2:], strict=True)
        positions = product(*(_even_indices(length, min(nodes, 4)) for length, nodes in axes))
        kernels = [self.blur.at(y, x) for y, x in positions]
        windows = [inpainted(each[None])[0] for each in self.windows]
        return measure_spectrum(windows, self._tapers, kernels, self.coloured_noise)

    @property
    def has_coloured_noise(self) -> bool:
        """Whether `coloured_noise` was given, and helps to explain the spectrum under this blur."""
        return self.coloured_noise is not None and bool(np.any(self.spectrum.coloured))

    @cached_property
    def noise(self) -> float:
        """The noise's standard deviation: the spectrum's, corrected for missing and clipped pixels, which show none."""
        usable_share = self._tapered_mean((each < self.ceiling).mean(axis=0) for each in self._colour_windows)
        return self.spectrum.noise / math.sqrt(max(usable_share, 0.25))

    @cached_property
    def contrast(self) -> float:
        """The range of the grey windows, from the 0.5th percentile to the 99.5th. It is always positive.

        It is at least a fiftieth of the full range, which matters for a sparse scene, and is 1 for a constant image.
        """
        values = np.concatenate([each.ravel()[::3] for each in self.windows])
        values = values[np.isfinite(values)]
        if not values.size:
            return 1.0
        lowest, dark, bright, highest = np.percentile(values, [0, 0.5, 99.5, 100])
        return float(max(bright - dark, (highest - lowest) / 50, _MIN_CONTRAST)) if highest > lowest else 1.0

    @cached_property
    def gradient(self) -> float:
        """The root mean square gradient of the sharp scene, per pixel. It is always positive."""
        gradient = max(self.spectrum.gradient, 1e-3 * self.contrast)
        # The spectral fit mistakes coloured error for fine detail, so the gradient is capped where there is such error.
        # A stack is exempt, because its haze lowers the contrast so far that the true gradient can exceed the cap.
        error = max(self.spectrum.noise, 1e-4 * self.contrast)
        is_capped = self.kernel.ndim == 2 and error > 1.5 * self.spectrum.white_noise
        return min(gradient, _MAX_RELATIVE_GRADIENT * self.contrast) if is_capped else gradient

    @property
    def kernel_error(self) -> float:
        """The lowest noise level to assume: no kernel is exact, and its error grows with the scene's gradient."""
        return 0.025 * min(self.gradient, _MAX_RELATIVE_GRADIENT * self.contrast / 2)

    @cached_property
    def brightness(self) -> float:
        """The mean pixel value, with negative values counted as zero. It is always positive."""
        mean = self._tapered_mean(np.maximum(inpainted(each), 0).mean(axis=0) for each in self._colour_windows)
        return max(mean, 1e-4 * self.contrast)

    @cached_property
    def typical_brightness(self) -> float:
        """The geometric mean of the pixel values, each raised a little to keep its logarithm finite.

        In a sparse scene it is near the background level, where most of the visible noise is. So it scales the Poisson
        data term.
        """
        offset = self.brightness / 20
        logs = [np.log(np.maximum(each[np.isfinite(each)], 0) + offset) for each in self._colour_windows]
        return float(np.exp(np.mean(np.concatenate([*logs, [math.log(self.brightness)]]))))
