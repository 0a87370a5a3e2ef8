"""A star field's PSF from its own stars: a Moffat profile, and whatever they all show beyond it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.optimize import least_squares

from deblur.estimate.content.star_fields import Star
from deblur.estimate.psf.points import alike, faded_out
from deblur.model.kernel_shapes import moffat

_MOST_STARS = 40
_PROFILE_ERROR = 0.02  # of the light at a pixel: no star is an exact Moffat, however bright
_SUBSAMPLES = np.array([-1, 0, 1]) / 3


@dataclass(frozen=True, eq=False)
class StarPsf:
    fwhm: float
    beta: float
    table: np.ndarray | None  # None where the Moffat profile says it all
    is_point_source: bool  # and not of cells or dots, which differ in size or have flat tops

    @property
    def spec(self) -> str:
        return f"moffat:fwhm={self.fwhm:.3g},beta={self.beta:.3g},size={_side(self.fwhm)}"


def _side(fwhm: float) -> int:
    """Wide enough for the wings of a saturated star, which would otherwise stay behind as a frame."""
    return 2 * round(7 * fwhm + 4) + 1


class _Stamp:
    """The pixels around a star, and the fit of its place."""

    def __init__(self, star: Star, reach: int):
        y, x = star.point.at
        cut = star.light[max(y - reach, 0) : y + reach + 1, max(x - reach, 0) : x + reach + 1]
        before = max(reach - y, 0), max(reach - x, 0)
        widths = [(first, 2 * reach + 1 - first - side) for first, side in zip(before, cut.shape, strict=True)]
        values = np.pad(cut.astype(np.float64), widths, constant_values=np.nan) / star.noise
        self.height, self.seen = star.point.height / star.noise, np.isfinite(values)
        self.values = np.nan_to_num(values - np.nanmedian(values))
        self.weights = self.seen / np.hypot(1, _PROFILE_ERROR * self.values)
        self.offset, self.fwhm = np.subtract(star.point.centre, star.point.at), star.point.width
        self._places = (np.arange(-reach, reach + 1)[:, None] + _SUBSAMPLES).ravel()

    def misfit(self, fwhm: float, beta: float, offset: np.ndarray) -> tuple[np.ndarray, float]:
        """What a star of this shape on an even sky leaves unexplained, and its light."""
        squares = (self._places[:, None] - offset[0]) ** 2 + (self._places - offset[1]) ** 2
        fine = (1 + squares * (4 * (2 ** (1 / beta) - 1) / fwhm**2)) ** -beta
        shape = fine.reshape(len(self.values), 3, -1, 3).mean(axis=(1, 3))
        weights = self.weights**2
        own, values = (each - np.sum(each * weights) / weights.sum() for each in (shape, self.values))
        amount = float(np.sum(own * values * weights) / np.sum(own * own * weights))
        return (values - amount * own) * self.seen, amount * float(shape.sum())

    def fit_alone(self, beta: float) -> None:
        def errors(guess: np.ndarray) -> np.ndarray:
            return np.asarray(self.misfit(np.exp(guess[0]), beta, guess[1:])[0] * self.weights).ravel()

        guess = least_squares(errors, [np.log(self.fwhm), *self.offset], loss="soft_l1", f_scale=3, max_nfev=8).x
        self.fwhm, self.offset = float(np.exp(guess[0])), guess[1:]

    def mask_neighbours(self, fwhm: float, beta: float) -> None:
        left, _ = self.misfit(fwhm, beta, self.offset)
        radius = np.hypot(*np.indices(left.shape) - len(left) // 2)
        others = (ndimage.uniform_filter(left, 3) > 2 + 0.03 * self.height * (radius < 3 * fwhm)) & (
            radius > 1.5 * fwhm
        )
        self.seen &= ~ndimage.binary_dilation(others, iterations=2) | (radius <= fwhm + 1)
        self.weights *= self.seen


def psf_of_stars(stars: list[Star]) -> StarPsf | None:
    """None if no star is unsaturated."""
    stars = [star for star in sorted(stars, key=lambda star: -star.point.height) if _is_whole(star)][:_MOST_STARS]
    if not stars:
        return None
    reach = min(round(3 * float(np.median([star.point.width for star in stars]))) + 2, 40)
    stamps = [_Stamp(star, reach) for star in stars]
    for stamp in stamps:
        stamp.fit_alone(3.0)
    is_star = alike(np.array([stamp.fwhm for stamp in stamps]), 0.1)
    chosen = [stamp for stamp, fits in zip(stamps, is_star, strict=True) if fits]
    fwhm, beta = float(np.median([stamp.fwhm for stamp in chosen])), 3.0
    for stamp in chosen:
        stamp.mask_neighbours(fwhm, beta)

    def errors(guess: np.ndarray) -> np.ndarray:
        return np.concatenate([(s.misfit(guess[0], guess[1], s.offset)[0] * s.weights).ravel() for s in chosen])

    fwhm, beta = least_squares(
        errors, [max(fwhm, 0.6), beta], bounds=([0.5, 1.5], [np.inf, 20]), loss="soft_l1", f_scale=3
    ).x
    fwhm, beta = float(f"{fwhm:.3g}"), float(f"{beta:.3g}")
    # Most sources may be galaxies, but nothing is narrower than a star.
    narrower = sum(stamp.fwhm < 0.85 * np.median([each.fwhm for each in chosen]) for stamp in stamps)
    is_point_source = len(chosen) >= max(3, 3 * narrower)
    table = _beyond_moffat(chosen, fwhm, beta)
    return StarPsf(fwhm, beta, table, is_point_source and (table is None or not _has_flat_top(table)))


def _has_flat_top(table: np.ndarray) -> bool:
    """As the image of a cell has. A Gaussian has 0.21 times the area above ¾ of its peak that it has above ¼."""
    fine = ndimage.zoom(table, 4, order=3)
    return bool(np.count_nonzero(fine > 0.75 * fine.max()) > 0.3 * np.count_nonzero(fine > 0.25 * fine.max()))


def _is_whole(star: Star) -> bool:
    """Neither missing nor clipped, even where too few pixels are for the frame to have a ceiling."""
    y, x = star.point.at
    core = star.light[max(y - 2, 0) : y + 3, max(x - 2, 0) : x + 3]
    return bool(np.isfinite(core).all() and np.count_nonzero(core == core.max()) < 3)


def _beyond_moffat(stamps: list[_Stamp], fwhm: float, beta: float) -> np.ndarray | None:
    """Trailing, coma and spikes. Stars narrower than two pixels cannot be moved onto one grid."""
    if fwhm < 1.8 or len(stamps) < 3:
        return None
    total = weight = np.zeros(stamps[0].values.shape)
    for stamp in stamps:
        left, light = stamp.misfit(fwhm, beta, stamp.offset)
        precision = ndimage.minimum_filter(stamp.seen, 3) * light**2 / (1 + (_PROFILE_ERROR * stamp.values / 4) ** 2)
        total = total + precision * ndimage.shift(left / light, -stamp.offset, order=3)
        weight = weight + precision
    extra = total / np.maximum(weight, 1e-30)
    extra = faded_out(extra, float(np.median(weight[weight > 0])) ** -0.5)
    side = max(_side(fwhm), len(extra))
    table, margin = moffat(fwhm, beta, side), (side - len(extra)) // 2
    table /= table[margin : side - margin, margin : side - margin].sum()
    if np.linalg.norm(extra) < 0.02 * np.linalg.norm(table):
        return None
    table = np.pad(np.maximum(table + np.pad(extra, margin), 0), 1)
    return np.asarray(table / table.sum())
