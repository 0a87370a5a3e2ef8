"""Turn a measured point spread function (PSF) into a usable kernel.

A *table* is the 2-D or 3-D array that the user gave as the kernel. It may be an image of beads or a star on a camera's
background, or a *cut-out* from a photograph that shows a point light's trail. Preprocessing subtracts the background,
suppresses the noise, averages several beads into one, and centres a single bead. The background is measured on the
table's *rim*, its outermost rows and columns.

A table that is already a clean kernel is returned as it is, and so is one that has been preprocessed before.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from deblur.errors import SettingsError
from deblur.estimate.noise.robust import high_pass, robust_mean_square
from deblur.estimate.psf.beads import distil_psf
from deblur.estimate.psf.points import connected_component, smooth_adaptively
from deblur.model.kernels import MAD_TO_STD, fwhm_per_axis

_MIN_SIDE = 9  # pixels; a smaller table has too little rim to measure a background on


@dataclass(frozen=True, eq=False)
class _RimBackground:
    """The background of a table, as fitted to its rim.

    Attributes:
        level: The background at each pixel of a plane, of shape (rows, columns).
        noise: The standard deviation of the pixel noise, or 0 for a noise-free table.
        residual_rms: The root mean square deviation of the rim from `level`, which includes both noise and structure.
        level_error: The uncertainty of `level`, as two standard errors.
    """

    level: np.ndarray
    noise: float
    residual_rms: float
    level_error: float


def preprocess_psf(table: np.ndarray, is_cut_out: bool = False) -> tuple[np.ndarray, list[str]]:
    """Make a kernel from a table that may be a raw measurement of the PSF.

    Args:
        table: A finite float array of shape (rows, columns) or (planes, rows, columns), in any units.
        is_cut_out: Whether the table is known to be cut from a photograph. It must then be in linear intensity.

    Returns:
        The kernel, which is not normalised and may have another shape, and a note for the user on each step taken.

    Raises:
        SettingsError: If the table looks like an ordinary image or only noise, or a trail runs over its edge.
    """
    if min(table.shape[-2:]) < _MIN_SIDE or np.ptp(table) == 0:
        return table, []
    notes = []
    if _is_in_fft_order(table):
        table = np.fft.fftshift(table)
        notes.append("its centre was in the corners, as for an FFT, and was moved to the middle")
    background = _fit_rim_background(table)
    if _is_inverted(table, background):
        table = background.level - table
        background = _fit_rim_background(table)
        notes.append("it was dark on a bright ground, and was inverted")

    signal = table - background.level
    has_background = _has_even_background(table, background)
    is_cut_out = is_cut_out or (not has_background and _has_textured_background(table, background))
    if not (is_cut_out or has_background):
        _refuse_ordinary_image(table, background)
        return _centre_bead(table, notes, min_offset=1.0) if table.ndim == 3 else table, notes
    if signal.max() < 7 * background.residual_rms:
        raise SettingsError("the kernel is no PSF: nothing in it stands out of its background and noise")
    if abs(level := background.level.mean()) > 1e-9 * signal.max():
        notes.append(f"{'its background' if is_cut_out else f'a background of {level:.4g}'} was subtracted")

    if is_cut_out:
        kernel = _extract_trail(signal, background)
    elif background.noise and (distilled := distil_psf(signal, background.noise, background.level_error)):
        kernel, bead_count = distilled
        notes.append(f"{bead_count} beads were averaged into one PSF")
    else:
        if background.noise:
            # In a noisy table, four equal maxima are taken to mean clipping.
            if np.count_nonzero(table == table.max()) >= 4:
                notes.append("its peak is saturated, so it is too wide: take a shorter exposure")
            kernel = smooth_adaptively(signal, background.noise, background.level_error)
        else:
            kernel = np.where(signal > 1e-9 * signal.max(), signal, 0)
        if background.noise or kernel.ndim == 3:
            kernel = _centre_bead(kernel, notes, min_offset=0.15)
    return _crop_with_zero_rim(np.maximum(kernel, 0)), notes


def _rim_mask(shape: tuple[int, ...], depth: int) -> np.ndarray:
    """Return a (rows, columns) mask of the pixels within `depth` of a plane's edge."""
    rim = np.ones(shape[-2:], bool)
    rim[depth:-depth, depth:-depth] = False
    return rim


def _is_in_fft_order(table: np.ndarray) -> bool:
    """Return whether the PSF is wrapped around index 0: the peak is there, with bright corners and a dark middle."""
    middle = tuple(side // 2 for side in table.shape)
    corners = table[(0,) * (table.ndim - 2)][np.ix_([0, -1], [0, -1])]
    is_dark_elsewhere = max(abs(table[middle]), abs(np.median(table))) < 0.1 * (corners.min() - 0.01 * table.max())
    return bool(table.flat[0] == table.max() and is_dark_elsewhere)


def _is_inverted(table: np.ndarray, background: _RimBackground) -> bool:
    """Return whether the PSF is dark on bright: a non-negative table dips far more below its rim than it rises."""
    dip = (background.level - table).max()
    rise = (table - background.level).max()
    return bool(table.min() >= 0 and dip > 3 * rise + 10 * background.residual_rms)


def _fit_rim_background(table: np.ndarray) -> _RimBackground:
    """Fit a linear background to the table's rim, leaving out outliers, and measure the noise there.

    A PSF's faint wings may cover all of a small table but its rim. The estimators for whole images (a running median,
    the darkest blocks, or the darkest sky nearby) would count those wings as background, and the kernel would lose
    them. In a stack, only the planes next to the focus are used, where the cone of haze does not reach the rim.
    """
    planes = table.reshape(-1, *table.shape[-2:])
    focus = int(np.argmax(planes.max(axis=(1, 2))))
    planes = planes[max(focus - 1, 0) : focus + 2]
    rim = _rim_mask(table.shape, 1 if min(table.shape[-2:]) < 20 else 2)
    basis = np.stack([np.ones(rim.shape), *(each - each.mean() for each in np.indices(rim.shape))], axis=-1)  # 1, y, x
    values = planes[:, rim].ravel()
    design = np.tile(basis[rim], (len(planes), 1))
    coefficients = np.array([np.median(values), 0, 0])
    for _ in range(4):
        residuals = values - design @ coefficients
        spread = MAD_TO_STD * float(np.median(np.abs(residuals)))
        inliers = np.abs(residuals) <= 4 * (spread or min(np.sqrt(robust_mean_square(residuals)), 0.01 * np.ptp(table)))
        coefficients += np.linalg.lstsq(design[inliers], residuals[inliers])[0]
    residual_rms = float(np.sqrt(np.mean((values - design @ coefficients)[inliers] ** 2)))
    # The tilt is kept only in a 2-D table, and only if it is significant.
    tilt_range = np.ptp(basis[rim][:, 1:] @ coefficients[1:])
    if tilt_range < 12 * residual_rms / np.sqrt(len(values)) or table.ndim == 3:
        coefficients[1:] = 0

    # Diffraction rings would inflate the high-pass estimate of the noise. They are the same on opposite sides of the
    # centre and noise is not, so the differences between opposite pixels give a second estimate. The lower one is used.
    filtered_rim = rim[1:-1, 1:-1] | _rim_mask(rim[2:, 2:].shape, 1)
    high_pass_noise = np.sqrt(robust_mean_square(high_pass(planes)[:, filtered_rim]))
    asymmetric_noise = np.sqrt(robust_mean_square(np.diff(values - values[::-1])) / 4)
    noise = float(min(high_pass_noise, asymmetric_noise))
    level_error = 2 * noise / len(values) ** 0.5
    return _RimBackground(
        basis @ coefficients, noise if noise > 1e-7 * np.ptp(table) else 0.0, residual_rms, level_error
    )


def _has_even_background(table: np.ndarray, background: _RimBackground) -> bool:
    """Return whether the rim is a true background: even apart from noise, and as high as most of the table.

    The rim of a kernel that was merely truncated still slopes, and lies below most of the table.
    """
    level, peak = float(background.level.mean()), float(table.max())
    slack = 1e-3 * abs(level)
    is_even = background.residual_rms <= 2 * background.noise + slack
    # Haze lifts most of a stack above the background, but not most of its focal plane.
    focal_plane = table[np.unravel_index(np.argmax(table), table.shape)[:-2]]
    is_typical = np.median(focal_plane - background.level) <= 2 * background.residual_rms + slack
    if not background.noise:
        return bool(is_even and is_typical and level > 0 and peak > 1.05 * level)
    # Two kinds of valid kernel look noisy too. A blindly estimated one has specks on its rim, but among exact zeros.
    # A small table of random weights has no peak that stands out.
    is_sensor_noise = np.mean(focal_plane[_rim_mask(focal_plane.shape, 1)] == 0) < 0.25
    has_peak_or_is_large = peak - level > 7 * background.residual_rms or min(focal_plane.shape) >= 32
    return bool(is_even and is_typical and is_sensor_noise and has_peak_or_is_large)


def _has_textured_background(table: np.ndarray, background: _RimBackground) -> bool:
    """Return whether a 2-D table is mostly a raised background that is patterned or smoothed by JPEG.

    That is how a cut-out of a trail on a wall looks. Its rim varies by more than its pixel noise explains.
    """
    signal, rms = table - background.level, background.residual_rms
    is_raised = background.level.min() > 4 * rms and signal.max() > 10 * rms
    return bool(table.ndim == 2 and is_raised and np.median(signal) < rms and _is_asymmetric(signal, 0.02))


def _is_asymmetric(table: np.ndarray, share: float) -> bool:
    """Return whether a half turn in the plane changes the table by more than `share` of its absolute sum."""
    return bool(np.abs(table - table[..., ::-1, ::-1]).sum() > share * np.abs(table).sum())


def _refuse_ordinary_image(table: np.ndarray, background: _RimBackground) -> None:
    """Raise SettingsError if the table is large, asymmetric and bright up to its rim, as an ordinary image is.

    A true kernel that is bright up to its rim, such as a box or a truncated Gaussian, is at least symmetric.
    """
    if min(table.shape[-2:]) >= 48 and _is_asymmetric(table, 0.15) and background.level.mean() > 0.1 * table.max():
        raise SettingsError(
            "the kernel looks like a picture, and not like a point of light: it is bright up to its rim"
        )


def _extract_trail(signal: np.ndarray, background: _RimBackground) -> np.ndarray:
    """Keep only the trail in a background-subtracted cut-out: the regions connected to its bright parts.

    JPEG's ringing and the background's own pattern are faint and detached, so they become 0. A trail that runs over the
    edge is incomplete, and raises SettingsError.
    """
    threshold = max(4 * background.residual_rms, 0.02 * signal.max())
    labels, _ = ndimage.label(signal > threshold, np.ones((3, 3)))
    trail = np.isin(labels, labels[signal > 0.25 * signal.max()])
    if trail[_rim_mask(signal.shape, 1)].mean() > 0.1:
        raise SettingsError("the kernel's trail runs out of it: cut it out with dark ground all round")
    return np.where(ndimage.binary_dilation(trail), signal, 0)


def _centre_bead(kernel: np.ndarray, notes: list[str], min_offset: float) -> np.ndarray:
    """Move the centroid of a bead's core to index `size // 2`, and append a note of the shift to `notes`.

    An off-centre kernel would shift the restored image. The kernel is returned as it is if it is less than `min_offset`
    pixels off along every axis, or is hardly wider than a pixel. So is one that is not round, such as a camera shake,
    which stays where the user put it.
    """
    peak = np.unravel_index(np.argmax(kernel), kernel.shape)
    half_maximum = kernel[peak] / 2
    core = connected_component(kernel > half_maximum, tuple(map(int, peak)))
    fwhm = fwhm_per_axis(kernel)
    centroid = np.array(ndimage.center_of_mass(np.where(core, kernel - half_maximum, 0)))
    middle = np.array(kernel.shape) // 2
    offset = centroid - middle
    if np.abs(offset).max() < min_offset or min(fwhm[-2:]) < 1.2 or not _is_round(kernel[peak[:-2]], centroid[-2:]):
        return kernel

    # The whole pixels of the shift are made by padding, so that nothing is cut off.
    integer_offset = np.rint(offset).astype(int)
    padding = []
    for index, side in zip(middle + integer_offset, kernel.shape, strict=True):
        before, after = index, side - 1 - index
        reach = max(before, after)
        padding.append((reach - before, reach - after))
    kernel = np.pad(kernel, padding)
    # Subtracting from 0, unlike negating, does not print an offset of zero as -0.0.
    notes.append(f"the bead was re-centred by ({', '.join(f'{0 - each:.1f}' for each in offset)}) pixels")

    # The remaining fraction is interpolated, but only along axes that are sampled finely enough for that.
    fraction = np.where((np.array(fwhm) >= 2) & (np.abs(offset - integer_offset) > 0.05), integer_offset - offset, 0)
    if not fraction.any():
        return kernel
    return np.asarray(np.maximum(ndimage.shift(kernel, fraction, order=3), 0) * (ndimage.maximum_filter(kernel, 3) > 0))


def _is_round(plane: np.ndarray, centre: np.ndarray) -> bool:
    """Return whether the plane's bright part correlates well with itself after a quarter turn about `centre`."""
    bright = np.maximum(plane - 0.1 * plane.max(), 0)
    rotation = np.array([[0, 1], [-1, 0]])
    rotated = ndimage.affine_transform(bright, rotation, centre - rotation @ centre, order=1)
    return bool(np.sum(bright * rotated) > 0.9 * np.linalg.norm(bright) * np.linalg.norm(rotated))


def _crop_with_zero_rim(kernel: np.ndarray) -> np.ndarray:
    """Crop a kernel to its support, about the same centre, and add a rim of two zeros around each plane.

    The zeros show any later check that no background is left, so it is not subtracted twice.
    """
    for axis, side in enumerate(kernel.shape):
        support = np.flatnonzero(kernel.any(axis=tuple(other for other in range(kernel.ndim) if other != axis)))
        reach = int(np.abs(support - side // 2).max())
        # An axis of even length has one pixel fewer after its centre than before it, so it is padded first.
        padded = np.pad(kernel, [(1, 1) if other == axis else (0, 0) for other in range(kernel.ndim)])
        kernel = padded.take(np.arange(side // 2 - reach + 1, side // 2 + reach + 2), axis)
    return np.pad(kernel, [(0, 0)] * (kernel.ndim - 2) + [(2, 2)] * 2)
