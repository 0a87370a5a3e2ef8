"""Measure a star field's point spread function (PSF) from its own stars.

The Moffat profile

    I(r) = (1 + r² / a²)^(−β),  with  a = FWHM / (2 √(2^(1/β) − 1)),

is fitted to the brightest unsaturated stars of equal width. r is the distance from a star's centre, FWHM is the full
width at half maximum, and a lower β means stronger wings. If the stars share a significant residual, such as trailing,
it is added to the profile.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.optimize import least_squares

from deblur.estimate.content.star_fields import Star
from deblur.estimate.psf.points import narrowest_cluster, smooth_adaptively
from deblur.model.kernel_shapes import moffat

_MAX_STARS = 40  # that are fitted
_INITIAL_BETA = 3.0  # held fixed while each star's own width is fitted
# The model's error, as a share of a pixel's intensity. No star is an exact Moffat profile, however bright it is.
_PROFILE_ERROR = 0.02
_SUBPIXEL_OFFSETS = np.array([-1, 0, 1]) / 3  # pixels; the profile is averaged over 3 × 3 points in each pixel


@dataclass(frozen=True, eq=False)
class StarPsf:
    """The PSF that was fitted to a frame's stars.

    Attributes:
        fwhm: The Moffat profile's full width at half maximum in pixels, before it is averaged over each pixel.
        beta: The Moffat profile's exponent.
        table: The normalised sum of the profile and the stars' common residual, or None if the profile is enough.
        is_point_source: Whether the sources look like stars. Cells and dots differ in size, or have flat tops.
    """

    fwhm: float
    beta: float
    table: np.ndarray | None
    is_point_source: bool

    @property
    def spec(self) -> str:
        """The Moffat profile alone as a spec: the text by which a config or `--kernel` names a kernel."""
        return f"moffat:fwhm={self.fwhm:.3g},beta={self.beta:.3g},size={_kernel_side(self.fwhm)}"


def _kernel_side(fwhm: float) -> int:
    """Return the kernel's odd side in pixels.

    It covers the wings of a saturated star. What lay beyond a smaller kernel would remain as a square around the star.
    """
    return 2 * round(7 * fwhm + 4) + 1


class _Stamp:
    """A square of pixels centred on a star's peak, `reach` pixels to each side, and the star's fitted shape.

    Attributes:
        values: The pixels less their median, in units of the noise, with 0 for missing ones.
        valid: Which pixels are in the fit.
        weights: The reciprocal of each pixel's standard deviation, model error included, or 0 if it is not valid.
        height: The star's peak, in units of the noise.
        offset: The star's centre (y, x) relative to the stamp's, in pixels.
        fwhm: The star's own width, in pixels.
    """

    def __init__(self, star: Star, reach: int):
        y, x = star.source.peak
        crop = star.window[max(y - reach, 0) : y + reach + 1, max(x - reach, 0) : x + reach + 1]
        missing_before = max(reach - y, 0), max(reach - x, 0)
        padding = [
            (before, 2 * reach + 1 - before - side) for before, side in zip(missing_before, crop.shape, strict=True)
        ]
        values = np.pad(crop.astype(np.float64), padding, constant_values=np.nan) / star.noise
        self.values = np.nan_to_num(values - np.nanmedian(values))
        self.valid = np.isfinite(values)
        self.weights = self.valid / np.hypot(1, _PROFILE_ERROR * self.values)
        self.height = star.source.height / star.noise
        self.offset = np.subtract(star.source.centre, star.source.peak)
        self.fwhm = star.source.width
        self._subpixel_positions = (np.arange(-reach, reach + 1)[:, None] + _SUBPIXEL_OFFSETS).ravel()

    def residual_and_flux(self, fwhm: float, beta: float, offset: np.ndarray) -> tuple[np.ndarray, float]:
        """Fit the amplitude of a given Moffat profile, and a constant sky, by weighted linear least squares.

        Args:
            fwhm: The profile's width, in pixels.
            beta: The profile's exponent.
            offset: The profile's centre (y, x) relative to the stamp's, in pixels.

        Returns:
            The unweighted residual, which is 0 at invalid pixels, and the fitted star's flux within the stamp.
        """
        positions = self._subpixel_positions
        radius_squared = (positions[:, None] - offset[0]) ** 2 + (positions - offset[1]) ** 2
        oversampled = (1 + radius_squared * (4 * (2 ** (1 / beta) - 1) / fwhm**2)) ** -beta
        profile = oversampled.reshape(len(self.values), 3, -1, 3).mean(axis=(1, 3))
        precision = self.weights**2
        # Subtracting the weighted means eliminates the constant sky from the fit.
        model, data = (each - np.sum(each * precision) / precision.sum() for each in (profile, self.values))
        amplitude = float(np.sum(model * data * precision) / np.sum(model * model * precision))
        return (data - amplitude * model) * self.valid, amplitude * float(profile.sum())

    def weighted_residual(self, fwhm: float, beta: float, offset: np.ndarray) -> np.ndarray:
        """Return the residual of `residual_and_flux` for the same arguments, as a vector in standard deviations."""
        return np.asarray(self.residual_and_flux(fwhm, beta, offset)[0] * self.weights).ravel()

    def fit_width_and_centre(self, beta: float) -> None:
        """Update `fwhm` and `offset` by a short robust fit to this star alone, with the exponent fixed at `beta`."""

        def residual(parameters: np.ndarray) -> np.ndarray:
            return self.weighted_residual(np.exp(parameters[0]), beta, parameters[1:])

        fitted = least_squares(residual, [np.log(self.fwhm), *self.offset], loss="soft_l1", f_scale=3, max_nfev=8).x
        self.fwhm = float(np.exp(fitted[0]))
        self.offset = fitted[1:]

    def mask_neighbours(self, fwhm: float, beta: float) -> None:
        """Exclude other sources from the fit: the pixels well above the profile of this `fwhm` and `beta`.

        The threshold is higher near the star, where the profile's own error is larger. The star's core is always kept.
        """
        residual, _ = self.residual_and_flux(fwhm, beta, self.offset)
        radius = np.hypot(*np.indices(residual.shape) - len(residual) // 2)
        threshold = 2 + 0.03 * self.height * (radius < 3 * fwhm)
        neighbours = (ndimage.uniform_filter(residual, 3) > threshold) & (radius > 1.5 * fwhm)
        self.valid &= ~ndimage.binary_dilation(neighbours, iterations=2) | (radius <= fwhm + 1)
        self.weights *= self.valid


def fit_star_psf(stars: list[Star]) -> StarPsf | None:
    """Return the PSF fitted to the brightest of `stars`, or None if all are saturated or incomplete.

    Each star is first fitted alone, to find its width and centre. The narrowest large group of equal width is taken to
    be the true stars, and one FWHM and β are fitted to that group together.
    """
    stars = [star for star in sorted(stars, key=lambda star: -star.source.height) if _is_intact(star)][:_MAX_STARS]
    if not stars:
        return None
    reach = min(round(3 * float(np.median([star.source.width for star in stars]))) + 2, 40)
    stamps = [_Stamp(star, reach) for star in stars]
    for stamp in stamps:
        stamp.fit_width_and_centre(_INITIAL_BETA)
    in_cluster = narrowest_cluster(np.array([stamp.fwhm for stamp in stamps]), 0.1)
    selected = [stamp for stamp, is_member in zip(stamps, in_cluster, strict=True) if is_member]
    median_fwhm = float(np.median([stamp.fwhm for stamp in selected]))
    for stamp in selected:
        stamp.mask_neighbours(median_fwhm, _INITIAL_BETA)

    def joint_residual(parameters: np.ndarray) -> np.ndarray:
        """Return the weighted residuals of all selected stars, for the `parameters` FWHM and β."""
        return np.concatenate([each.weighted_residual(parameters[0], parameters[1], each.offset) for each in selected])

    start = [max(median_fwhm, 0.6), _INITIAL_BETA]
    fitted = least_squares(joint_residual, start, bounds=([0.5, 1.5], [np.inf, 20]), loss="soft_l1", f_scale=3).x
    # They are rounded as in the spec, so that the spec describes exactly this profile.
    fwhm, beta = (float(f"{each:.3g}") for each in fitted)
    # Most sources may be galaxies, but nothing is narrower than a star. So the group is not stars if many are narrower.
    narrower_count = sum(stamp.fwhm < 0.85 * median_fwhm for stamp in stamps)
    is_point_source = len(selected) >= max(3, 3 * narrower_count)
    table = _moffat_plus_residual(selected, fwhm, beta)
    return StarPsf(fwhm, beta, table, is_point_source and (table is None or not _has_flat_top(table)))


def _has_flat_top(psf: np.ndarray) -> bool:
    """Return whether a PSF is flat-topped, as the image of a cell is and that of a star is not.

    The measure is the area above ¾ of the peak over the area above ¼ of it, which is 0.21 for a Gaussian.
    """
    fine = ndimage.zoom(psf, 4, order=3)
    return bool(np.count_nonzero(fine > 0.75 * fine.max()) > 0.3 * np.count_nonzero(fine > 0.25 * fine.max()))


def _is_intact(star: Star) -> bool:
    """Return whether none of a star's central 5 × 5 pixels is missing or clipped.

    Three equal maxima also count as clipping, because a frame with very few clipped pixels has no known ceiling.
    """
    y, x = star.source.peak
    core = star.window[max(y - 2, 0) : y + 3, max(x - 2, 0) : x + 3]
    return bool(np.isfinite(core).all() and np.count_nonzero(core == core.max()) < 3)


def _moffat_plus_residual(stamps: list[_Stamp], fwhm: float, beta: float) -> np.ndarray | None:
    """Return the normalised Moffat profile plus the stars' mean residual, which holds trailing, coma and spikes.

    The result is None if that residual is negligible or cannot be measured. Measuring it takes three stars, and they
    must be about two pixels wide, or they could not be interpolated onto a common centre.
    """
    if fwhm < 1.8 or len(stamps) < 3:
        return None
    total = weight = np.zeros(stamps[0].values.shape)
    for stamp in stamps:
        residual, flux = stamp.residual_and_flux(fwhm, beta, stamp.offset)
        precision = ndimage.minimum_filter(stamp.valid, 3) * flux**2 / (1 + (_PROFILE_ERROR * stamp.values / 4) ** 2)
        total = total + precision * ndimage.shift(residual / flux, -stamp.offset, order=3)
        weight = weight + precision
    mean_noise = float(np.median(weight[weight > 0])) ** -0.5
    mean_residual = smooth_adaptively(total / np.maximum(weight, 1e-30), mean_noise)

    side = max(_kernel_side(fwhm), len(mean_residual))
    padding = (side - len(mean_residual)) // 2
    psf = moffat(fwhm, beta, side)
    # The residual is relative to the flux within a stamp, so the profile is scaled to sum to 1 over the same square.
    psf /= psf[padding : side - padding, padding : side - padding].sum()
    if np.linalg.norm(mean_residual) < 0.02 * np.linalg.norm(psf):
        return None
    psf = np.pad(np.maximum(psf + np.pad(mean_residual, padding), 0), 1)
    return np.asarray(psf / psf.sum())
