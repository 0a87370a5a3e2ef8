"""Reads the kernel of camera shake from the trails that point lights leave in a night photograph.

The blurred image of a point light is the kernel itself (compare Hu, Cho, Wang and Yang, 2014). Any one bright streak
could be an object in the scene, so several streaks must have the same shape before they are accepted as trails.

The similarity of two shapes is the peak of their normalised cross-correlation, from 0 to 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from deblur.estimate.blind.support import elongation, recentred, similarity_matrix

_MAX_WIDTH = 11  # This is the width of the thickest trail, in pixels.
_MAX_REACH = 100  # A streak is followed this far from its peak, in pixels.
_OUTLINE_THRESHOLD = 0.12  # A streak ends where it falls to this fraction of its peak.
_MIN_AREA = 12  # A streak covers at least this many pixels.
_MAX_PEAKS = 80  # At most this many peaks are examined.
_MAX_STREAKS = 24  # At most this many streaks are compared.
_MIN_ELONGATION = 1.25  # A rounder shape is not taken for a movement. A disk has an elongation of 1.
_CLUSTER_SIMILARITY = 0.75  # Streaks more similar than this to the most typical one form its cluster.
# At least `_MIN_MATCHES` streaks, counting the most typical one, must have `_MATCH_SIMILARITY` to it.
_MIN_MATCHES = 4
_MATCH_SIMILARITY = 0.87
# The trails' median peak must exceed this multiple of the image's median. A railing that catches the sun is dimmer.
_MIN_BRIGHTNESS = 6


@dataclass(frozen=True, eq=False)
class Trails:
    """The trails of the point lights in an image.

    Attributes:
        kernel: The thinnest trail, centred and summing to 1. It comes from the smallest light, so it is the closest to
            the true kernel.
        mask: Boolean, of the image's shape. It marks every bright streak that was examined, matching or not.
    """

    kernel: np.ndarray
    mask: np.ndarray


def find_trails(intensity: np.ndarray) -> Trails | None:
    """Look for bright, elongated streaks that share one shape.

    Args:
        intensity: A 2-D image in linear intensity, with black at 0 and white at 1, and without NaN.

    Returns:
        The trails, or None if too few streaks match, or if they are too dim or too round.
    """
    streaks, mask = _find_streaks(intensity)
    if len(streaks) < _MIN_MATCHES:
        return None
    similarities = similarity_matrix(streaks)
    typicality = np.sum(np.maximum(similarities - _CLUSTER_SIMILARITY, 0) ** 2, axis=1)
    to_most_typical = similarities[np.argmax(typicality)]
    cluster = [
        streak for streak, similarity in zip(streaks, to_most_typical, strict=True) if similarity > _CLUSTER_SIMILARITY
    ]
    # Among kernels that sum to 1, the one with the largest Σk² covers the fewest pixels.
    thinnest = max((streak / streak.sum() for streak in cluster), key=lambda kernel: np.sum(kernel**2))
    are_point_lights = np.median([streak.max() for streak in cluster]) > _MIN_BRIGHTNESS * np.median(intensity)
    too_few_match = np.sort(to_most_typical)[-_MIN_MATCHES] < _MATCH_SIMILARITY
    if not are_point_lights or too_few_match or elongation(thinnest) < _MIN_ELONGATION:
        return None
    return Trails(recentred(thinnest.astype(np.float64)), mask)


def _find_streaks(intensity: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Cut out the thin, isolated marks that are much brighter than their background, using a top-hat transform.

    It returns the marks with the background subtracted, brightest first, and a mask of all the marks examined. The
    mask includes those that were rejected for being too small, touching another, or leaving their search window.
    """
    background = ndimage.grey_opening(intensity, _MAX_WIDTH + 4)
    top_hat = intensity - background
    smoothed = ndimage.uniform_filter(top_hat, 3)
    is_peak = (smoothed > 2 * background + 0.03) & (smoothed == ndimage.maximum_filter(smoothed, 15))
    peaks = np.argwhere(is_peak)[np.argsort(-smoothed[is_peak], kind="stable")]
    reach = min(min(intensity.shape) // 4, _MAX_REACH)
    mask = np.zeros(intensity.shape, bool)
    streaks: list[np.ndarray] = []
    peaks_examined = 0
    for y, x in peaks.tolist():
        if mask[y, x]:
            continue
        peaks_examined += 1
        top, left = max(y - reach, 0), max(x - reach, 0)
        window = np.s_[top : y + reach + 1, left : x + reach + 1]
        labels, _ = ndimage.label(smoothed[window] > _OUTLINE_THRESHOLD * smoothed[y, x], np.ones((3, 3)))
        component = labels == labels[y - top, x - left]
        overlaps_another = mask[window][component].any()
        touches_border = component[1:-1, 1:-1].sum() != component.sum()
        mask[window] |= component
        if not overlaps_another and not touches_border and component.sum() >= _MIN_AREA:
            rows, columns = ndimage.find_objects(component.astype(np.int8))[0]
            bounds = np.s_[top + rows.start : top + rows.stop, left + columns.start : left + columns.stop]
            streaks.append(top_hat[bounds] * component[rows, columns])
        if peaks_examined == _MAX_PEAKS:
            break
    return streaks[:_MAX_STREAKS], mask
