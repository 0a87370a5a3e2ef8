"""One PSF from a field of beads."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from deblur.estimate.psf.points import Point, alike, around, faded_out, patch_at, peaks, point_at
from deblur.model.kernels import fwhm_per_axis

_MOST_PEAKS, _MOST_BEADS = 200, 40
_REACH = 12  # in widths of the core
_ROUNDS = 3


def distilled(light: np.ndarray, noise: float, doubt: float) -> tuple[np.ndarray, int] | None:
    """The PSF, and how many beads went into it. None if `light`, whose background is 0, does not show several."""
    smooth = ndimage.gaussian_filter(light, 0.8)
    found = (point_at(light, near) for near in peaks(smooth, max(4 * noise, 0.005 * smooth.max()), _MOST_PEAKS))
    points = list({point.at: point for point in found if point}.values())
    if len(points) < 2:
        return None
    widths = np.array(
        [fwhm_per_axis(light[around(point.at, (2 + round(point.width),) * light.ndim)]) for point in points]
    )
    typical = np.median(widths, axis=0)
    points, widths = _apart(points, widths, typical)
    # Two points in a small plane are a double image, and no field.
    if len(points) < (2 if light.ndim == 3 else 5):
        return None
    fit = alike(np.sqrt(widths[:, -2:].prod(axis=1)), 0.25) & [_is_whole(light, point, typical) for point in points]
    if not fit.any():
        return None
    chosen = [point for point, fits in zip(points, fit, strict=True) if fits][:_MOST_BEADS]
    return _common_shape(light, noise, doubt, points, chosen, typical), len(chosen)


def _apart(points: list[Point], widths: np.ndarray, typical: np.ndarray) -> tuple[list[Point], np.ndarray]:
    """Without the rings and side lobes of brighter ones."""
    kept: list[int] = []
    for index, point in enumerate(points):
        distances = [(np.subtract(point.centre, points[other].centre) / typical)[-2:] for other in kept]
        if all(
            np.hypot(*each) > (3 if point.height < 0.3 * points[other].height else 1)
            for each, other in zip(distances, kept, strict=True)
        ):
            kept.append(index)
    return [points[index] for index in kept], widths[kept]


def _is_whole(light: np.ndarray, point: Point, widths: np.ndarray) -> bool:
    """Neither cut by a face of the stack, nor saturated."""
    core = light[around(point.at, (1,) * light.ndim)]
    inside = np.all((np.array(point.at) >= widths) & (np.array(point.at) < np.array(light.shape) - widths))
    return bool(inside and np.count_nonzero(core == core.max()) < 3)


def _common_shape(
    light: np.ndarray, noise: float, doubt: float, points: list[Point], chosen: list[Point], widths: np.ndarray
) -> np.ndarray:
    """The weighted mean of the chosen beads. Each round takes the neighbours' light away with the last one's PSF."""
    reach = tuple(int(min(_REACH * width, (side - 1) // 2)) for width, side in zip(widths, light.shape, strict=True))
    shape = tuple(2 * far + 1 for far in reach)
    padding = [(far, far) for far in reach]
    observed, seen = np.pad(light, padding), np.pad(np.ones(light.shape, bool), padding)
    boxes = {p: tuple(slice(at, at + side) for at, side in zip(p.at, shape, strict=True)) for p in points}
    offsets = {p: np.where(widths >= 1.8, np.subtract(p.centre, p.at), 0) for p in points}
    core = around(reach, tuple(int(np.ceil(width / 2)) for width in widths))
    amounts = {p: float(observed[boxes[p]][core].sum()) for p in points}
    distance = sum(((at - far) / w) ** 2 for at, far, w in zip(np.indices(shape), reach, widths, strict=True))
    psf, model = np.zeros(shape), np.zeros(observed.shape)
    for done in range(_ROUNDS):
        total, weight = np.zeros(shape), np.zeros(shape)
        for point in chosen:
            box, amount = boxes[point], amounts[point]
            others = model[box] - amount * _moved(psf, offsets[point])
            precision = seen[box] / (1 + (others / noise) ** 2)  # a neighbour's light is only roughly known
            total += amount * precision * _moved((observed[box] - others) * seen[box], -offsets[point])
            weight += amount**2 * precision
        scatter = noise / np.sqrt(np.maximum(weight, 1e-6 * weight.max()))
        mean = total / np.maximum(weight, 1e-6 * weight.max())
        # The cores first, or each neighbour would enter the mean as a ghost.
        psf = one_point(mean * (done > 0 or distance <= 9), scatter, doubt / max(amounts.values()))
        model[...] = 0
        for point in points:
            model[boxes[point]] += amounts[point] * _moved(psf, offsets[point])
    return psf


def one_point(light: np.ndarray, noise: float | np.ndarray, doubt: float) -> np.ndarray:
    """The brightest point with its wings, and without the noise or specks around it."""
    faded = np.maximum(faded_out(light, noise, doubt), 0)
    return np.where(
        patch_at(ndimage.maximum_filter(faded, 3) > 0, np.unravel_index(np.argmax(faded), faded.shape)), faded, 0
    )


def _moved(values: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """By a fraction of a voxel, with Keys' cubic."""
    for axis, step in enumerate(shift):
        if abs(step) > 0.02:
            d = np.abs(np.arange(-2, 3) - step)
            taps = np.where(d < 1, (1.5 * d - 2.5) * d**2 + 1, np.where(d < 2, ((2.5 - 0.5 * d) * d - 4) * d + 2, 0))
            values = ndimage.convolve1d(values, taps, axis, mode="nearest")
    return values
