"""Is this a field of stars? Then its detail is all brighter than its surroundings, and most of it is points."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from deblur.estimate.noise.background import MAD_TO_STD, roughness, spread_windows
from deblur.estimate.psf.points import Point, peaks, point_at
from deblur.estimate.scene import FrameReader
from deblur.model.canvas import inpainted
from deblur.model.filters import running_median

_SIDE, _MOST_ACROSS = 384, 4  # windows
_LEAST_SIDE = 24
_MOST_PEAKS = 60  # in a window
_ENOUGH = 60  # stars


@dataclass(frozen=True, eq=False)
class Star:
    point: Point
    light: np.ndarray  # the window that it lies in, with NaN for what is missing or clipped
    noise: float


@dataclass
class Sky:
    """What some windows of a frame show."""

    stars: list[Star] = field(default_factory=list)
    peaks: int = 0  # of any shape
    dark: int = 0  # pixels that are plainly darker than their surroundings
    bright: int = 0
    relief: float = 0.0  # of the ground, apart from its slope

    @property
    def is_star_field(self) -> bool:
        """In a photograph there is as much dark detail as bright. Dust in a galaxy brings it to about 0.4."""
        most_dark = min(0.05 + 0.05 * len(self.stars), 0.55)
        # Noise may hide a photograph's detail, but not its large shapes. Its glints do not tower over them.
        towers = any(star.point.height > 4 * self.relief for star in self.stars)
        return towers and 2 * len(self.stars) >= self.peaks and self.dark <= most_dark * self.bright

    @property
    def is_plainly_none(self) -> bool:
        return (self.peaks >= 30 and 4 * len(self.stars) < self.peaks) or self.dark > 0.8 * self.bright + 2000

    def look_at(self, colours: np.ndarray, ceiling: float) -> None:
        seen = np.isfinite(colours).all(axis=0)
        if min(seen.shape) < _LEAST_SIDE or seen[1:-1, 1:-1].mean() < 0.3:
            return
        light = inpainted(colours).mean(axis=0)
        noise = MAD_TO_STD * float(np.median(np.abs(roughness(light)[seen[1:-1, 1:-1]])))
        smooth = ndimage.gaussian_filter(light, 1.0)
        ground = running_median(smooth, 3, 3)
        detail = smooth - ground
        # Smoothing leaves 0.28 of white noise, and more of a resampled frame's. Beyond that, it is texture.
        scatter = min(MAD_TO_STD * float(np.median(np.abs(detail[seen]))), 1.5 * noise)
        if not scatter:  # no sky is without noise, but a drawing is
            return
        # A flat top has many peaks, and is one source.
        clipped = (colours >= ceiling).all(axis=0)
        detail[ndimage.binary_propagation(clipped, mask=clipped | (detail > 6 * scatter))] = 0
        found, above = peaks(detail, 12 * scatter, _MOST_PEAKS), np.where(seen, light - ground, 0)
        usable = np.where((colours < ceiling).all(axis=0), light, np.nan)
        points = {point.at: point for near in found if (point := point_at(above, near))}
        self.stars += [Star(point, usable, max(noise, scatter / 0.28)) for point in points.values()]
        self.peaks += len(found)
        self.relief = max(self.relief, _relief(ground[::4, ::4]))
        self.dark += int(np.count_nonzero(detail < -6 * scatter))
        self.bright += int(np.count_nonzero(detail > 6 * scatter))


def measure_sky(scene: FrameReader) -> Sky:
    """A photograph is dismissed after a window or two."""
    sky = Sky()
    for window in spread_windows(scene.shape, (_SIDE, _SIDE), _MOST_ACROSS):
        sky.look_at(scene.read(window), scene.ceiling)
        if len(sky.stars) >= _ENOUGH or sky.is_plainly_none:
            break
    return sky


def _relief(ground: np.ndarray) -> float:
    for axis in (0, 1):
        steps = np.arange(ground.shape[axis]).reshape((-1, 1) if axis == 0 else (1, -1))
        ground = ground - steps * np.median(np.diff(ground, axis=axis))
    return float(np.ptp(np.percentile(ground, [10, 90])))
