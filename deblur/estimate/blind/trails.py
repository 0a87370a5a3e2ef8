"""Lamps draw the kernel in the picture (compare Hu, Cho, Wang and Yang, 2014). Several must agree on its shape."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from deblur.estimate.blind.support import cosines, reframed, slenderness

_WIDEST = 11  # pixels across a trail
_LONGEST_REACH = 100
_FAINTEST = 0.12  # of a trail's peak
_MOST_TRAILS, _MOST_PEAKS = 24, 80
_LEAST_PIXELS = 12
LIKE_THE_TRAILS = 0.5  # a cosine
_SLENDER = 1.25
_LEAST_KIN = 4
_AGREEMENT, _KINSHIP = 0.87, 0.75  # cosines with the most typical trail: of that many, and of any of its kind
_LEAST_BRIGHTNESS = 6  # over the scene's median; a railing that catches the sun has less


@dataclass(frozen=True, eq=False)
class Trails:
    kernel: np.ndarray  # the thinnest, which comes from the smallest lamp
    pixels: np.ndarray  # of all lamps and their trails

    def likeness(self, kernel: np.ndarray) -> float:
        return float(cosines([self.kernel, kernel])[0, 1])

    def resembles(self, kernel: np.ndarray) -> bool:
        return self.likeness(kernel) > LIKE_THE_TRAILS and slenderness(kernel) > _SLENDER


def trails_in(light: np.ndarray) -> Trails | None:
    found, pixels = _streaks(light)
    if len(found) < _LEAST_KIN:
        return None
    likeness = cosines(found)
    typical = likeness[np.argmax(np.sum(np.maximum(likeness - _KINSHIP, 0) ** 2, axis=1))]
    kin = [each for each, cosine in zip(found, typical, strict=True) if cosine > _KINSHIP]
    thinnest = max((streak / streak.sum() for streak in kin), key=lambda kernel: np.sum(kernel**2))
    are_lamps = np.median([each.max() for each in kin]) > _LEAST_BRIGHTNESS * np.median(light)
    if not are_lamps or np.sort(typical)[-_LEAST_KIN] < _AGREEMENT or slenderness(thinnest) < _SLENDER:
        return None
    return Trails(reframed(thinnest.astype(np.float64)), pixels)


def _streaks(light: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Thin, separate marks that are much brighter than their ground, from the brightest down; and all such pixels."""
    ground = ndimage.grey_opening(light, _WIDEST + 4)
    above = light - ground
    smooth = ndimage.uniform_filter(above, 3)
    is_peak = (smooth > 2 * ground + 0.03) & (smooth == ndimage.maximum_filter(smooth, 15))
    peaks = np.argwhere(is_peak)[np.argsort(-smooth[is_peak], kind="stable")]
    reach, taken = min(min(light.shape) // 4, _LONGEST_REACH), np.zeros(light.shape, bool)
    streaks: list[np.ndarray] = []
    tried = 0
    for y, x in peaks.tolist():
        if taken[y, x]:
            continue
        tried += 1
        top, left = max(y - reach, 0), max(x - reach, 0)
        near = np.s_[top : y + reach + 1, left : x + reach + 1]
        labels, _ = ndimage.label(smooth[near] > _FAINTEST * smooth[y, x], np.ones((3, 3)))
        own = labels == labels[y - top, x - left]
        is_alone = not taken[near][own].any() and own[1:-1, 1:-1].sum() == own.sum()
        taken[near] |= own
        if is_alone and own.sum() >= _LEAST_PIXELS:
            rows, columns = ndimage.find_objects(own.astype(np.int8))[0]
            window = np.s_[top + rows.start : top + rows.stop, left + columns.start : left + columns.stop]
            streaks.append(above[window] * own[rows, columns])
        if tried == _MOST_PEAKS:
            break
    return streaks[:_MOST_TRAILS], taken
