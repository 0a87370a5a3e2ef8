"""Turns what a user gives as a kernel into a checked array, and measures a kernel's width.

A kernel is given as a *spec*, such as `"disk:radius=9"` or a mapping, or as a *table* of numbers. The array sums to 1,
and has its centre at index `size // 2` along each axis.
"""

from collections.abc import Mapping
from typing import TypeGuard

import numpy as np

from deblur.errors import SettingsError
from deblur.model.kernel_shapes import check_kernel_shape
from deblur.model.kernel_specs import MICROSCOPES, parse_spec

MAD_TO_STD = 1.4826  # the standard deviation of Gaussian noise over its median absolute deviation


def is_spec(kernel: object) -> TypeGuard[str | Mapping[str, object] | None]:
    """Whether `kernel` is a spec rather than numbers. None counts as the spec `auto`."""
    return kernel is None or isinstance(kernel, str | Mapping)


def is_estimated(kernel: object) -> bool:
    """Whether `kernel` is a spec, such as `auto` or `disk:auto`, for a kernel to be estimated from the image.

    Such a kernel cannot be built until the image has been read. An invalid spec raises SettingsError.
    """
    return is_spec(kernel) and parse_spec(kernel).estimated


def is_microscope_spec(kernel: object) -> bool:
    """Whether `kernel` is the spec of a microscope's PSF, whose missing optics may come from the image's metadata."""
    return is_spec(kernel) and parse_spec(kernel).family in MICROSCOPES


def make_kernel(kernel: object) -> np.ndarray:
    """Build a normalised blur kernel from a spec or from a table of numbers.

    Args:
        kernel: A spec, such as `"disk:radius=9"` or `{"type": "gaussian", "std": 2}`, or a 2-D or 3-D table in any
            scale. A 1-D table is one row. If a table sits on a flat, positive background, as a measured PSF does, that
            is subtracted, and every weight that does not exceed it by three standard deviations of its noise becomes
            0, faint wings included. A table with fewer than 9 rows or columns is not searched for a background.

    Returns:
        A float64 array of (rows, columns) or (planes, rows, columns) that sums to 1. Its centre is at index
        `size // 2` along each axis.

    Raises:
        SettingsError: If the spec is invalid or needs an image, as `"auto"` does, or if the table is malformed, too
            large, not finite, or sums to zero.
    """
    table = parse_spec(kernel).to_array() if is_spec(kernel) else _without_background(as_table(kernel))
    total = table.sum()
    if abs(total) <= 1e-6 * np.abs(table).sum():
        raise SettingsError("the kernel sums to zero, so it is no blur")
    # A normalised kernel is not divided again, so that a saved kernel gives exactly the same pixels.
    return table if abs(total - 1) < 1e-12 else table / total


def as_table(kernel: object) -> np.ndarray:
    """A float64 copy of the numbers in `kernel`, not normalised. It is 3-D if it has several planes, and else 2-D.

    Raises:
        SettingsError: If `kernel` is not a finite, real, rectangular table of an allowed size.
    """
    try:
        array = np.asarray(kernel)
    except ValueError:
        raise SettingsError("the kernel's rows differ in length") from None
    if array.size == 0:
        raise SettingsError("the kernel is empty")
    if array.ndim not in (1, 2, 3) or array.dtype.kind == "c":
        raise SettingsError("the kernel must be a spec such as gaussian:std=2, or a 2-D or 3-D table of real numbers")
    check_kernel_shape(array.shape)
    try:
        table = np.atleast_2d(array.astype(np.float64))
    except (ValueError, TypeError):
        raise SettingsError("the kernel holds something that is not a number") from None
    if not np.isfinite(table).all():
        raise SettingsError("the kernel holds NaN or infinity")
    return table[0] if table.ndim == 3 and len(table) == 1 else table


def _without_background(table: np.ndarray) -> np.ndarray:
    """Subtract the flat background of a measured PSF, and zero all that is not three standard deviations above it.

    The rim of the table is taken for background if it varies by no more than its noise, is well below the peak, and is
    as high as most of the table. The rim of a kernel that was only truncated still slopes, and lies below most of the
    table, so such a kernel is returned unchanged. So is a table with fewer than 9 rows or columns.
    """
    if min(table.shape[-2:]) < 9:
        return table
    inside = np.zeros(table.shape, bool)
    inside[..., 1:-1, 1:-1] = True
    rim = table[~inside]
    level = np.median(rim)
    spread = MAD_TO_STD * np.median(np.abs(rim - level))

    # Differences between neighbours cancel a slope, and those between opposite pixels cancel diffraction rings.
    noise_from_neighbours = MAD_TO_STD * np.median(np.abs(np.diff(table[..., [0, -1], :]))) / np.sqrt(2)
    noise_from_opposites = MAD_TO_STD * np.median(np.abs(rim - rim[::-1])) / np.sqrt(2)
    noise = min(noise_from_neighbours, noise_from_opposites)

    tolerance = 1e-3 * level
    is_flat = spread <= 2 * noise + tolerance and np.median(table) - level <= 2 * spread + tolerance
    if level <= 0 or not is_flat or table.max() - level < max(0.05 * level, 10 * spread):
        return table
    return np.where(table > level + 3 * spread, table - level, 0)


def kernel_reach(kernel: np.ndarray, lost: float = 0.0) -> tuple[int, ...]:
    """A kernel's half-width along each axis, which sizes the margins and windows that must hold the blur.

    Args:
        kernel: Weights with their centre at index `size // 2`.
        lost: The share of the kernel's mass that may lie beyond the half-width. It applies to each axis separately,
            and to both sides together. Negative weights count by their absolute value.

    Returns:
        For each axis, the least distance from the centre, in pixels, that encloses the remaining mass.
    """
    reaches = []
    for axis, side in enumerate(kernel.shape):
        profile = np.abs(kernel).sum(axis=tuple(other for other in range(kernel.ndim) if other != axis))
        mass_at_distance = np.bincount(np.abs(np.arange(side) - side // 2), profile)
        tail_mass = np.cumsum(mass_at_distance[::-1])[::-1]
        reaches.append(int(np.count_nonzero(tail_mass > lost * tail_mass[0])) - 1)
    return tuple(reaches)


def fwhm_per_axis(table: np.ndarray) -> tuple[float, ...]:
    """The full width at half maximum of `table` along each axis through its peak, in interpolated pixels.

    It is the usual measure of the size of a PSF, a star or a bead. The peak must be positive.
    """
    peak = tuple(map(int, np.unravel_index(np.argmax(table), table.shape)))
    half = table[peak] / 2
    widths = []
    for axis, index in enumerate(peak):
        # A zero at each end ensures that the line falls below half the peak.
        line = np.pad(np.moveaxis(table, axis, -1)[peak[:axis] + peak[axis + 1 :]], 1)
        width = 0.0
        for flank in (line[index + 1 :], line[index + 1 :: -1]):
            first_below = int(np.argmax(flank < half))
            width += first_below - (half - flank[first_below]) / (flank[first_below - 1] - flank[first_below])
        widths.append(float(width))
    return tuple(widths)
