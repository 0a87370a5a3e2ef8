"""Measure the point spread function (PSF) of a planet or the Moon from its limb, the edge against the sky.

The limb is a true edge, whatever belts or craters lie inside it. At the depth d within it, limb darkening makes the
intensity proportional to d^p, where p is about 0 for the Moon and ½ for Jupiter. The profile across the limb is that
function, blurred by a Moffat PSF. It is fitted in each direction by itself, because the terminator is softer.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from deblur.estimate.scene import FrameReader, grey_of
from deblur.model.filters import block_means

_THUMBNAIL_SIDE = 256
_MAX_SIDE = 2048  # Of a larger body, a window of this side is read.
# The sky lines at least this share of the frame's border, and varies by less than the second of the body's brightness.
_MIN_SKY, _SKY_LEVEL = 0.6, 0.03
_OUTLINE_LEVEL = 0.2  # The outline is drawn at this share of the body's brightness.
_MIN_BODY_SHARE = 0.9  # Of all that is brighter, at least this share is one body. The rest may be its moons.
_MIN_RADIUS = 16  # pixels
_DIRECTIONS = 12
_MAX_MISFIT = 0.02  # A limb's profile fits to within this share of its height.
_WIDTH_TOLERANCE = 1.35  # The widths along a true limb differ by at most this factor.
_MIN_FWHM, _MAX_FWHM_PER_RADIUS = 2.0, 0.3  # A narrower limb is sharp, and a wider one is that of a soft object.
_MAX_BETA = 6  # Seeing and diffraction leave wings. A blur without them is left to the estimators for photographs.
_STEP = 0.5  # pixels between the samples of a profile


@dataclass(frozen=True)
class LimbFit:
    """The Moffat profile that fits a limb.

    Attributes:
        fwhm: Its full width at half maximum in pixels.
        beta: Its exponent.
        misfit: The root mean square residual, as a share of the limb's height.
    """

    fwhm: float
    beta: float
    misfit: float


def body_in(reader: FrameReader) -> np.ndarray | None:
    """Return a grey window around the one bright body on a black sky in a 2-D frame, or None if there is none."""
    step = math.ceil(max(reader.shape) / _THUMBNAIL_SIDE)
    if min(reader.shape) < 2 * _MIN_RADIUS * step:
        return None
    thumbnail = grey_of(reader.read((slice(None, None, step),) * 2))
    # A sky that was clipped to black may have been masked as padding.
    thumbnail = block_means(np.nan_to_num(thumbnail, nan=np.fmin.reduce(thumbnail, axis=None)), 2)
    border = np.concatenate([thumbnail[[0, -1]].ravel(), thumbnail[:, [0, -1]].ravel()])
    sky, brightest = np.quantile(border, _MIN_SKY / 2), np.quantile(thumbnail, 0.998)
    if not brightest > sky or np.mean(abs(border - sky) < _SKY_LEVEL * (brightest - sky)) < _MIN_SKY:
        return None
    if thumbnail.min() < sky - _OUTLINE_LEVEL * (brightest - sky):  # The sky is the darkest part.
        return None
    body = _largest_part(thumbnail > sky + _OUTLINE_LEVEL * (brightest - sky))
    if body is None:
        return None
    window = []
    for indices in np.nonzero(body):
        first, last = 2 * step * indices.min(), 2 * step * (indices.max() + 1)
        start = max(first - (last - first) // 3, 0)
        window.append(slice(start, min(last + (last - first) // 3, start + _MAX_SIDE)))
    grey = grey_of(reader.read(tuple(window)))
    return np.asarray(np.nan_to_num(grey, nan=sky))


def _largest_part(is_bright: np.ndarray) -> np.ndarray | None:
    """Return the largest connected part with its holes filled, unless the other parts have much area too."""
    labels, count = ndimage.label(is_bright)
    areas = np.bincount(labels.ravel())[1:]
    if not count or areas.max() < _MIN_BODY_SHARE * areas.sum():
        return None
    return np.asarray(ndimage.binary_fill_holes(labels == 1 + areas.argmax()))


def fit_limb(grey: np.ndarray) -> LimbFit | None:
    """Fit the PSF to the limb of the body in `grey`, whose values are proportional to intensity.

    The result is None unless the limb is blurred, and blurred alike in directions that span a third of a circle.
    """
    smooth = ndimage.gaussian_filter(grey, 1)
    sky, brightest = np.quantile(smooth, (0.05, 0.99))
    body = _largest_part(smooth > sky + _OUTLINE_LEVEL * (brightest - sky))
    if body is None or (radius := math.sqrt(body.sum() / math.pi)) < _MIN_RADIUS:
        return None
    outline = np.argwhere(body & ~ndimage.binary_erosion(body, border_value=1))
    if len(outline) < 4 * _DIRECTIONS:
        return None
    outline = outline[:: 1 + len(outline) // 1200].T
    rounded = ndimage.gaussian_filter(body.astype(np.float32), min(radius / 12, 6))
    normals = np.stack([each[*outline] for each in np.gradient(rounded)])
    normals /= np.hypot(*normals) + 1e-12
    # The outline's level over the slope there is about the blur's width.
    slope = np.median(np.hypot(*np.gradient(smooth))[*outline])
    reach = min(max(7 * _OUTLINE_LEVEL * (brightest - sky) / (slope + 1e-30), 8), radius / 2)
    depths = _STEP * np.arange(-round(reach / _STEP), round(0.7 * reach / _STEP))

    sectors = np.floor(np.arctan2(*normals) / (2 * np.pi) * _DIRECTIONS).astype(int) % _DIRECTIONS
    coefficients = ndimage.spline_filter(grey - sky)
    fits = {}
    for sector in np.flatnonzero(np.bincount(sectors) >= 4):
        profile = _mean_profile(coefficients, outline[:, sectors == sector], normals[:, sectors == sector], depths)
        if profile is not None and (fit := _fit_profile(profile, depths)):
            fits[sector] = fit
    # The limb is a group of equal width, in enough directions, with few that are narrower.
    for least in sorted(fit.fwhm for fit in fits.values())[:3]:
        group = {sector: fit for sector, fit in fits.items() if least <= fit.fwhm <= _WIDTH_TOLERANCE * least}
        if len({sector % (_DIRECTIONS // 2) for sector in group}) >= _DIRECTIONS // 3:
            limb = LimbFit(*np.median([(fit.fwhm, fit.beta, fit.misfit) for fit in group.values()], axis=0).tolist())
            return limb if _MIN_FWHM < limb.fwhm < _MAX_FWHM_PER_RADIUS * radius and limb.beta < _MAX_BETA else None
    return None


def _mean_profile(
    coefficients: np.ndarray, points: np.ndarray, normals: np.ndarray, depths: np.ndarray
) -> np.ndarray | None:
    """Return the mean profile along the inward `normals` of outline `points`, or None if too few lie inside the image.

    `coefficients` are those of the image's cubic spline. Each profile is scaled to a height of 1, and shifted so that
    its slope is centred where the others' are.
    """

    def sampled(shifts: np.ndarray) -> np.ndarray:
        """Return the (points, depths) profiles, each moved inwards by its shift."""
        places = points[..., None] + normals[..., None] * (depths + shifts[:, None])
        return np.asarray(ndimage.map_coordinates(coefficients, places, cval=np.nan, prefilter=False))

    slopes = np.diff(ndimage.gaussian_filter1d(sampled(np.zeros(points.shape[1])), len(depths) / 16), axis=1)
    weights = np.maximum(np.nan_to_num(slopes), 0) ** 4 + 1e-60
    centres = np.sum(weights * depths[1:], axis=1) / weights.sum(axis=1)
    profiles = sampled(centres - np.median(centres))
    profiles = profiles[np.isfinite(profiles).all(axis=1) & (profiles[:, depths > 0].mean(axis=1) > 0)]
    if len(profiles) < 4:
        return None
    profile = np.median(profiles / profiles[:, depths > 0].mean(axis=1, keepdims=True), axis=0)
    return np.asarray(profile / profile.max())


def _fit_profile(profile: np.ndarray, depths: np.ndarray) -> LimbFit | None:
    """Fit a Moffat profile, or return None if it fits badly or a blur without wings fits better."""

    def moffat(offsets: np.ndarray, beta: float) -> np.ndarray:
        """Return the line spread function of a Moffat profile, at `offsets` in units of its width."""
        return np.asarray((1 + 4 * (2 ** (1 / beta) - 1) * offsets**2) ** (0.5 - beta))

    def without_wings(offsets: np.ndarray, roundness: float) -> np.ndarray:
        """Return that of a movement for a `roundness` of 0, and of a missed focus for ½, widened a little by pixels."""
        return np.asarray(
            ndimage.gaussian_filter1d(np.maximum(1 - 2 * offsets**2, 1e-12) ** roundness * (2 * offsets**2 < 1), 1)
        )

    limb = LimbFit(*_fit_line_spread(profile, depths, moffat, (1.8, 3, 10)))
    return (
        limb
        if limb.misfit < min(_MAX_MISFIT, _fit_line_spread(profile, depths, without_wings, (0, 0.5, 1))[2])
        else None
    )


def _fit_line_spread(
    profile: np.ndarray,
    depths: np.ndarray,
    line_spread: Callable[[np.ndarray, float], np.ndarray],
    shapes: tuple[float, float, float],
) -> tuple[float, float, float]:
    """Return the width, the shape and the misfit of `line_spread`, fitted together with the limb's own form.

    `shapes` are the least, the first and the largest value of that function's second parameter.
    """
    from scipy.optimize import least_squares

    reach = -depths[0]
    edges = _STEP * (np.arange(-2 * len(depths), 2 * len(depths)) + 0.5)
    centres = edges[1:] - _STEP / 2
    # The surface's own markings count as errors that grow with the depth.
    weights = 1 / (1 + 2 * np.maximum(depths, 0) / reach)

    def residual(parameters: np.ndarray) -> np.ndarray:
        """Return the weighted residual, with the height and the sky's level fitted."""
        width, shape, darkening, position = parameters
        # Each sample of the sharp limb is its mean between two edges, so that it changes smoothly with the position.
        sharp = np.diff(np.maximum(edges - position, 0) ** (1 + darkening))
        model = np.interp(depths, centres, np.convolve(sharp, line_spread(centres / width, shape), "same"))
        design = np.stack([model / model.max(), np.ones_like(model)], axis=1) * weights[:, None]
        return np.asarray(design @ np.linalg.lstsq(design, profile * weights)[0] - profile * weights)

    bounds = [0.5, shapes[0], 0, -reach / 2], [2 * reach, shapes[2], 0.6, reach / 2]
    start, scales = [reach / 3, shapes[1], 0.2, 0], [reach, shapes[2] / 2, 1, reach]
    fitted = least_squares(residual, start, bounds=bounds, x_scale=scales, max_nfev=30)
    return fitted.x[0], fitted.x[1], math.sqrt(np.mean(fitted.fun**2))
