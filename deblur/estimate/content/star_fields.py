"""Find the stars in a 2-D frame, and decide whether it is a star field.

In a star field nearly all detail is brighter than its surroundings, and most peaks are point sources. A photograph has
as much dark detail as bright. A star field is restored as emission on a background, and its stars can give the point
spread function (PSF).
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from deblur.estimate.noise.flat_patches import measure_coloured_noise
from deblur.estimate.noise.robust import high_pass
from deblur.estimate.psf.points import PointSource, find_peaks, point_source_at
from deblur.estimate.scene import FrameReader, disjoint_windows
from deblur.model.canvas import inpainted
from deblur.model.filters import running_median
from deblur.model.kernels import MAD_TO_STD
from deblur.model.operators import frequencies

_WINDOW_SIDE = 384  # pixels
_MIN_WINDOW_SIDE = 24  # pixels; a smaller window is skipped
_MAX_WINDOWS_PER_AXIS = 4
_MAX_PEAKS_PER_WINDOW = 60
_ENOUGH_STARS = 60  # the search ends once it has this many
MANY_STARS = 25  # more than a photograph of lamps is likely to have
_FAINT, _BRIGHT = 0.35, 0.6  # shares of the highest star's height
_MIN_STRETCH = 1.2  # in a stretched picture, bright stars are this many times as wide as faint ones
_SMOOTHED_NOISE = 0.28  # the share of white noise's standard deviation that a Gaussian filter of one pixel leaves


@dataclass(frozen=True, eq=False)
class Star:
    """A point source, with the pixels that are needed to fit its profile.

    Attributes:
        source: Its position within `window`, its height and its width.
        window: The grey window that it lies in, background included, with NaN for missing and clipped pixels.
        noise: The standard deviation of that window's noise.
    """

    source: PointSource
    window: np.ndarray
    noise: float


@dataclass
class StarFieldEvidence:
    """The evidence for and against a star field, accumulated over windows of a frame.

    Attributes:
        stars: The peaks that are shaped like point sources.
        peak_count: The number of significant peaks of any shape.
        dark: The number of pixels that are significantly darker than the local background.
        bright: The number of pixels that are significantly brighter than it.
        background_range: The largest variation of the background within one window, apart from a linear gradient.
    """

    stars: list[Star] = field(default_factory=list)
    peak_count: int = 0
    dark: int = 0
    bright: int = 0
    background_range: float = 0.0

    @property
    def is_star_field(self) -> bool:
        """Whether at least half of the peaks are stars, dark detail is rare, and a star dwarfs the background."""
        # The ratio of dark to bright detail is about 1 in a photograph, and up to about 0.4 in a galaxy with dust.
        # The more stars there are, the higher it may be.
        max_dark_ratio = min(0.05 + 0.05 * len(self.stars), 0.55)
        # Noise may hide a photograph's fine detail, but not its large shapes, and its highlights are not much higher
        # than those.
        has_dominant_star = any(star.source.height > 4 * self.background_range for star in self.stars)
        # A stretch for display leaves no star far above a nebula, but no photograph has so many points.
        has_dominant_star |= len(self.stars) >= MANY_STARS and not self.has_scenery
        is_mostly_stars = 2 * len(self.stars) >= self.peak_count
        return has_dominant_star and is_mostly_stars and self.dark <= max_dark_ratio * self.bright

    @property
    def has_scenery(self) -> bool:
        """Whether there is so much dark detail that a picture made for display may be a photograph of lamps."""
        # Crowded stars raise the local background, so that the sky between them counts as dark.
        is_crowded = len(self.stars) >= max(2 * MANY_STARS, 0.9 * self.peak_count)
        return self.dark > (0.25 if is_crowded else 0.08) * self.bright

    @property
    def is_ruled_out(self) -> bool:
        """Whether so few peaks are stars, or so much detail is dark, that no more windows need be read."""
        has_few_stars = self.peak_count >= 30 and 4 * len(self.stars) < self.peak_count
        return has_few_stars or self.dark > 0.8 * self.bright + 2000

    def add_window(self, pixels: np.ndarray, ceiling: float, max_height: float = np.inf) -> None:
        """Add a window's stars and counts to the evidence, unless it is tiny, mostly missing, or free of noise.

        Args:
            pixels: An array of shape (samples, rows, columns), with NaN for missing pixels.
            ceiling: The saturation level.
            max_height: Higher peaks are passed over.
        """
        valid = np.isfinite(pixels).all(axis=0)
        if min(valid.shape) < _MIN_WINDOW_SIDE or valid[1:-1, 1:-1].mean() < 0.3:
            return
        grey = inpainted(pixels).mean(axis=0)
        noise = MAD_TO_STD * float(np.median(np.abs(high_pass(grey)[valid[1:-1, 1:-1]])))
        smooth = ndimage.gaussian_filter(grey, 1.0)
        # Dark and bright detail are to be compared, so the background must run through the middle of the values, as a
        # running median does. An estimate from the darkest parts would make all detail look bright.
        background = running_median(smooth, 3, 3)
        detail = smooth - background
        # Smoothing leaves more of coloured noise than of white noise, so what is left is measured. What the noise's
        # spectrum does not explain is taken to be texture.
        most_noise = max(1.5 * noise, _smoothed_coloured_noise(np.where(valid, grey, np.nan)))
        detail_noise = min(MAD_TO_STD * float(np.median(np.abs(detail[valid]))), most_noise)
        if not detail_noise:  # A real sky always has noise, so this is a drawing.
            return
        # The flat top of a saturated source would count as many peaks, so such sources are removed whole.
        clipped = (pixels >= ceiling).all(axis=0)
        detail[ndimage.binary_propagation(clipped, mask=clipped | (detail > 6 * detail_noise))] = 0

        peaks = find_peaks(detail, 12 * detail_noise, _MAX_PEAKS_PER_WINDOW, max_height)
        emission = np.where(valid, grey - background, 0)
        # Two peaks can lead to the same source, so sources are keyed by their brightest pixel.
        sources = {source.peak: source for peak in peaks if (source := point_source_at(emission, peak))}
        unclipped = np.where((pixels < ceiling).all(axis=0), grey, np.nan)
        star_noise = max(noise, detail_noise / _SMOOTHED_NOISE)
        self.stars += [Star(source, unclipped, star_noise) for source in sources.values()]
        self.peak_count += len(peaks)
        self.background_range = max(self.background_range, _detrended_range(background[::4, ::4]))
        self.dark += int(np.count_nonzero(detail < -6 * detail_noise))
        self.bright += int(np.count_nonzero(detail > 6 * detail_noise))


def _smoothed_coloured_noise(grey: np.ndarray) -> float:
    """Return the standard deviation that a Gaussian filter of one pixel leaves of the coloured noise in `grey`."""
    table = measure_coloured_noise([grey])
    if table is None:
        return 0.0
    squared_frequency = sum(each**2 for each in frequencies((len(table), len(table))))
    return float(np.sqrt(np.mean(table * np.exp(-4 * np.pi**2 * squared_frequency))))


def search_for_stars(reader: FrameReader, max_height: float = np.inf) -> StarFieldEvidence:
    """Search the 2-D frame of `reader` for stars up to `max_height`, from the centre outwards, and return the evidence.

    The search ends once it has enough stars or has ruled out a star field. For a photograph that takes a window or two.
    """
    evidence = StarFieldEvidence()
    for window in disjoint_windows(reader.shape, (_WINDOW_SIDE, _WINDOW_SIDE), _MAX_WINDOWS_PER_AXIS):
        evidence.add_window(reader.read(window), reader.ceiling, max_height)
        if len(evidence.stars) >= _ENOUGH_STARS or evidence.is_ruled_out:
            break
    return evidence


def faint_stars_if_stretched(reader: FrameReader, sky: StarFieldEvidence) -> list[Star]:
    """Return a frame's faint stars if it has been stretched for display, and otherwise none.

    In linear data all stars are equally wide. A stretch compresses the peaks of the bright ones, which `sky` holds, and
    so widens them. Only the faint ones then show the PSF.
    """
    highest = max((star.source.height for star in sky.stars), default=0)
    bright = [star.source.width for star in sky.stars if star.source.height > _BRIGHT * highest]
    # The heights of unstretched stars span decades, so that few are near the highest.
    if len(bright) < max(5, len(sky.stars) / 4):
        return []
    faint = search_for_stars(reader, _FAINT * highest).stars
    is_stretched = len(faint) >= 3 and np.median(bright) > _MIN_STRETCH * np.median(
        [each.source.width for each in faint]
    )
    return faint if is_stretched else []


def _detrended_range(background: np.ndarray) -> float:
    """Return a plane's range from the 10th to the 90th percentile, after its median slope along each axis is removed.

    A sky may have a linear gradient, so that must not count as the large shapes of a photograph.
    """
    for axis in (0, 1):
        coordinates = np.arange(background.shape[axis]).reshape((-1, 1) if axis == 0 else (1, -1))
        background = background - coordinates * np.median(np.diff(background, axis=axis))
    return float(np.ptp(np.percentile(background, [10, 90])))
