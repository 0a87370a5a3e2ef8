"""Points of light, as stars and beads are: bright, compact, and dark all round."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

_LEAST_NEIGHBOURS = 0.06  # of the peak. A hot pixel or a cosmic ray has less, as it came through no optics.
_MOST_ELONGATION = 3.0


@dataclass(frozen=True)
class Point:
    at: tuple[int, ...]  # its brightest pixel
    centre: tuple[float, ...]
    height: float
    width: float  # within the plane: of a disk with the area that is above half the height


def peaks(smooth: np.ndarray, least: float, most: int) -> list[tuple[int, ...]]:
    """The `most` highest local maxima above `least`."""
    places = np.argwhere((smooth == ndimage.maximum_filter(smooth, 5)) & (smooth > least))
    order = np.argsort(-smooth[tuple(places.T)], kind="stable")
    return [tuple(each) for each in places[order[:most]].tolist()]


def around(at: tuple[int, ...], reach: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(slice(max(middle - far, 0), middle + far + 1) for middle, far in zip(at, reach, strict=True))


def point_at(light: np.ndarray, near: tuple[int, ...], reach: int = 24) -> Point | None:
    """The point near a peak of `light`, whose background is 0. None if the peak is part of something else."""
    close = around(near, (1,) * light.ndim)
    top = np.unravel_index(np.argmax(light[close]), light[close].shape)
    at = tuple(int(part.start + step) for part, step in zip(close, top, strict=True))
    box = around(at, (reach,) * light.ndim)
    stamp, height = light[box], float(light[at])
    middle = tuple(place - part.start for place, part in zip(at, box, strict=True))
    if height <= 0:
        return None
    core, foot = (patch_at(stamp > share * height, middle) for share in (0.5, 0.25))
    core_area, foot_area = (int(each[middle[:-2]].sum()) for each in (core, foot))
    if stamp[foot].max() > height or foot_area > 3.5 * core_area + 6:
        return None
    if foot[..., [0, -1], :].any() or foot[..., [0, -1]].any():
        return None
    plane, (y, x) = stamp[middle[:-2]], middle[-2:]
    if min(plane[y - 1, x] + plane[y + 1, x], plane[y, x - 1] + plane[y, x + 1]) < 2 * _LEAST_NEIGHBOURS * height:
        return None
    outline = np.argwhere(foot[middle[:-2]])
    offsets = outline - outline.mean(axis=0)
    narrow, long = np.linalg.eigvalsh(offsets.T @ offsets / len(offsets) + np.eye(2) / 12)
    # An ellipse with these moments has the area 4π√(narrow·long). A letter or a hook fills much less of it.
    if long > _MOST_ELONGATION**2 * narrow or foot_area < 0.8 * 4 * np.pi * np.sqrt(narrow * long):
        return None
    weights = np.where(foot, stamp - 0.25 * height, 0)
    centre = tuple(float(c + part.start) for c, part in zip(ndimage.center_of_mass(weights), box, strict=True))
    return Point(at, centre, height, 2 * float(np.sqrt(core_area / np.pi)))


def patch_at(marked: np.ndarray, at: tuple[int | np.intp, ...]) -> np.ndarray:
    labels, _ = ndimage.label(marked, np.ones((3,) * marked.ndim))
    return np.asarray(labels == labels[at])


def alike(widths: np.ndarray, tolerance: float) -> np.ndarray:
    """Which belong to the narrowest large group of equal width. Galaxies, pairs and clumps are wider."""
    close = np.abs(np.log(widths[:, None] / widths)) <= tolerance
    sizes = close.sum(axis=1)
    large = np.flatnonzero(sizes >= 0.7 * sizes.max())
    first = close[large[np.argmin(widths[large])]]
    return np.asarray(np.abs(np.log(widths / np.median(widths[first]))) <= tolerance)


def faded_out(table: np.ndarray, noise: float | np.ndarray, least: float = 0.0) -> np.ndarray:
    """A noisy table with each part smoothed until it stands out of the noise, and 0 where it never does.

    A threshold alone would cut off faint wings, which may hold a third of the light. No smoothing brings out
    what is under `least`, the doubt about the table's zero.
    """
    result, left = np.zeros(table.shape), np.ones(table.shape, bool)
    for std, errors in ((0.7, 6), (1.4, 3.5), (2.8, 3), (5.6, 1.5)):
        stds = [min(std, side / 12) for side in table.shape]
        share = np.maximum(ndimage.gaussian_filter(left * 1.0, stds, mode="constant"), 1e-9)
        smooth = ndimage.gaussian_filter(table * left, stds, mode="constant") / share
        averaged = np.prod(np.maximum(2 * np.sqrt(np.pi) * np.array(stds), 1)) * share
        strong = left & (np.abs(smooth) > least + errors * noise / np.sqrt(np.maximum(averaged, 1)))
        result[strong] = (table if std < 1 else smooth)[strong]
        left &= ~strong
    return result
