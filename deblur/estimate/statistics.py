"""The image statistics on which the automatic settings rest: noise level, contrast, gradient and brightness.

They are measured once for each channel, in a few windows spread over a few of its frames, so their cost is bounded
however large the image is.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np

from deblur.estimate.noise.flat_patches import measure_coloured_noise
from deblur.estimate.noise.spectrum import Spectrum, measure_spectrum
from deblur.estimate.sampled_windows import SampledWindows, even_indices, sample_frames, thumbnail
from deblur.estimate.scene import FrameReader, disjoint_windows
from deblur.model.blurs import Blur
from deblur.model.canvas import inpainted

_MAX_FRAMES = 6
_LARGE_FRAME_PIXELS = 1_000_000  # pixels in a frame, from which the restoration takes shortcuts to save time
_MAX_RELATIVE_GRADIENT = 0.3  # root mean square gradient over contrast; few images exceed it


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
        self._windows_by_size: dict[tuple[int, ...], SampledWindows] = {}

    def with_blur(self, blur: Blur) -> "ImageStatistics":
        """Return the statistics of the same frames under another `blur`. They share what does not depend on it."""
        statistics = ImageStatistics(self.readers, blur, self._has_impulses, self.coloured_noise)
        statistics._windows_by_size = self._windows_by_size
        return statistics

    @cached_property
    def _sample(self) -> SampledWindows:
        """The windows that are measured. Each is several kernels wide, so that its spectrum resolves their nulls."""
        shape = self.readers[0].shape
        usual_sides, max_side = ((256, 256), 1024) if len(shape) == 2 else ((32, 96, 96), 128)
        # The reach is the kernel's half-width, here without the outermost 0.05 of its mass.
        sides = tuple(
            min(max(side, 10 * reach), max_side, length)
            for side, reach, length in zip(usual_sides, self.blur.reach(0.05), shape, strict=True)
        )
        if sides not in self._windows_by_size:
            self._windows_by_size[sides] = SampledWindows(self.readers, sides, self._has_impulses)
        return self._windows_by_size[sides]

    @cached_property
    def has_holes(self) -> bool:
        """Whether a thumbnail of any measured frame has missing pixels, which take more iterations to fill in."""
        return any(np.isnan(thumbnail(reader)[0]).any() for reader in self.readers)

    @property
    def channels(self) -> int:
        """The number of samples in a pixel, such as 3 for RGB, not counting any that is missing throughout."""
        return len(self._sample.colour[0])

    @property
    def windows(self) -> list[np.ndarray]:
        """The measured windows in grey."""
        return self._sample.grey

    @property
    def contrast(self) -> float:
        """The range of their values, without the extremes. It is always positive."""
        return self._sample.contrast

    @cached_property
    def spectrum(self) -> Spectrum:
        """The model of scene and noise that fits the windows' power spectrum.

        A blur that varies across the frame is represented by its kernels at up to 4 × 4 positions. `blur.nodes`
        is the number of different kernels that it has along each axis.
        """
        axes = zip(self.readers[0].shape[-2:], self.blur.nodes[-2:], strict=True)
        positions = product(*(even_indices(length, min(nodes, 4)) for length, nodes in axes))
        kernels = [self.blur.at(y, x) for y, x in positions]
        return measure_spectrum(self._sample.periodogram, kernels, self.coloured_noise)

    @property
    def has_coloured_noise(self) -> bool:
        """Whether `coloured_noise` was given, and helps to explain the spectrum under this blur."""
        return self.coloured_noise is not None and bool(np.any(self.spectrum.coloured))

    @cached_property
    def noise(self) -> float:
        """The noise's standard deviation: the spectrum's, corrected for missing and clipped pixels, which show none."""
        usable_share = self._sample.tapered_mean((each < self.ceiling).mean(axis=0) for each in self._sample.colour)
        return self.spectrum.noise / math.sqrt(max(usable_share, 0.25))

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
        mean = self._sample.tapered_mean(np.maximum(inpainted(each), 0).mean(axis=0) for each in self._sample.colour)
        return max(mean, 1e-4 * self.contrast)

    @cached_property
    def typical_brightness(self) -> float:
        """The geometric mean of the pixel values, each raised a little to keep its logarithm finite.

        In a sparse scene it is near the background level, where most of the visible noise is. So it scales the Poisson
        data term.
        """
        offset = self.brightness / 20
        logs = [np.log(np.maximum(each[np.isfinite(each)], 0) + offset) for each in self._sample.colour]
        return float(np.exp(np.mean(np.concatenate([*logs, [math.log(self.brightness)]]))))
