"""A spec or a table of numbers becomes a checked kernel that sums to 1, with its centre at index `size // 2`."""

from collections.abc import Mapping
from typing import TypeGuard

import numpy as np

from deblur.errors import SettingsError
from deblur.model.kernel_shapes import check_kernel_shape
from deblur.model.kernel_specs import MICROSCOPES, parse_spec


def is_spec(kernel: object) -> TypeGuard[str | Mapping[str, object] | None]:
    return kernel is None or isinstance(kernel, str | Mapping)


def is_estimated(kernel: object) -> bool:
    """Whether it is left to the image to tell."""
    return is_spec(kernel) and parse_spec(kernel).estimated


def is_microscope_spec(kernel: object) -> bool:
    """Whether it is a microscope's, which the image's file may have to complete."""
    return is_spec(kernel) and parse_spec(kernel).family in MICROSCOPES


def make_kernel(kernel: object) -> np.ndarray:
    """The normalised float64 array for a spec, such as `"disk:radius=9"`, or for a 2-D or 3-D table of numbers."""
    table = parse_spec(kernel).draw() if is_spec(kernel) else _without_background(as_table(kernel))
    total = table.sum()
    if abs(total) <= 1e-6 * np.abs(table).sum():
        raise SettingsError("the kernel sums to zero, so it is no blur")
    # Left as it is when already normalised, so that a saved kernel gives the same pixels again.
    return table if abs(total - 1) < 1e-12 else table / total


def as_table(kernel: object) -> np.ndarray:
    try:
        given = np.asarray(kernel)
    except ValueError:
        raise SettingsError("the kernel's rows differ in length") from None
    if given.size == 0:
        raise SettingsError("the kernel is empty")
    if given.ndim not in (1, 2, 3) or given.dtype.kind == "c":
        raise SettingsError("the kernel must be a spec such as gaussian:std=2, or a 2-D or 3-D table of real numbers")
    check_kernel_shape(given.shape)
    try:
        table = np.atleast_2d(given.astype(np.float64))
    except (ValueError, TypeError):
        raise SettingsError("the kernel holds something that is not a number") from None
    if not np.isfinite(table).all():
        raise SettingsError("the kernel holds NaN or infinity")
    return table[0] if table.ndim == 3 and len(table) == 1 else table


def _without_background(table: np.ndarray) -> np.ndarray:
    """Take away the flat level, and its noise, that a measured PSF sits on.

    A rim that is level, well below the peak and as high as most of the table is background. The rim of a
    kernel that was only cut short still slopes, and lies below most of the table.
    """
    if min(table.shape[-2:]) < 9:
        return table
    inside = np.zeros(table.shape, bool)
    inside[..., 1:-1, 1:-1] = True
    rim = table[~inside]
    level = np.median(rim)
    scatter = 1.4826 * np.median(np.abs(rim - level))
    jitter = 1.4826 * np.median(np.abs(np.diff(table[..., [0, -1], :]))) / np.sqrt(2)
    jitter = min(jitter, 1.4826 * np.median(np.abs(rim - rim[::-1])) / np.sqrt(2))  # rings are symmetric, noise is not
    slack = 1e-3 * level
    is_level = scatter <= 2 * jitter + slack and np.median(table) - level <= 2 * scatter + slack
    if level <= 0 or not is_level or table.max() - level < max(0.05 * level, 10 * scatter):
        return table
    return np.where(table > level + 3 * scatter, table - level, 0)


def kernel_reach(kernel: np.ndarray, lost: float = 0.0) -> tuple[int, ...]:
    """How far light spreads from the centre along each axis, leaving out a share `lost` of it."""
    reaches = []
    for axis, side in enumerate(kernel.shape):
        profile = np.abs(kernel).sum(axis=tuple(other for other in range(kernel.ndim) if other != axis))
        by_distance = np.bincount(np.abs(np.arange(side) - side // 2), profile)
        beyond = np.cumsum(by_distance[::-1])[::-1]
        reaches.append(int(np.count_nonzero(beyond > lost * beyond[0])) - 1)
    return tuple(reaches)


def fwhm_per_axis(table: np.ndarray) -> tuple[float, ...]:
    """The full width at half maximum along each axis, through the peak."""
    peak = tuple(map(int, np.unravel_index(np.argmax(table), table.shape)))
    half, widths = table[peak] / 2, []
    for axis, at in enumerate(peak):
        line = np.pad(np.moveaxis(table, axis, -1)[peak[:axis] + peak[axis + 1 :]], 1)
        width = 0.0
        for side in (line[at + 1 :], line[at + 1 :: -1]):
            out = int(np.argmax(side < half))
            width += out - (half - side[out]) / (side[out - 1] - side[out])
        widths.append(float(width))
    return tuple(widths)
