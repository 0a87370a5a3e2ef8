"""A PSF that was measured on voxels of a known size, and its resampling to the voxels of another image."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from deblur.model.kernel_shapes import check_kernel_shape


@dataclass(frozen=True, eq=False)
class MeasuredKernel:
    """A measured PSF, together with the size of the voxels on which it was measured.

    Give it to `restore` as the kernel. If the setting `voxel_size` gives the image another voxel, the PSF is resampled
    to that, by a factor of at most 10. This is skipped when the setting `mend_kernel` is off.

    Attributes:
        values: The PSF, as (rows, columns) or (planes, rows, columns), in any scale.
        voxel_size: (pixel,) or (pixel, plane) in nm: the side of a pixel, and the distance between planes.
    """

    values: ArrayLike
    voxel_size: tuple[float, ...]


def resampled(table: np.ndarray, zooms: Sequence[float]) -> np.ndarray:
    """Magnify a kernel about its centre, conserving its mass.

    Along each axis, the cumulative sum is interpolated by a monotone cubic and differenced at the new pixels' edges.

    Args:
        table: The kernel, with its centre at index `size // 2`.
        zooms: The old voxel's size over the new one's, along each axis.

    Returns:
        The kernel on the new voxels. Each axis that was resampled has an odd length.
    """
    from scipy.interpolate import PchipInterpolator

    reaches = [math.ceil((side // 2 + 0.5) * zoom - 0.5) for side, zoom in zip(table.shape, zooms, strict=True)]
    check_kernel_shape(tuple(2 * reach + 1 for reach in reaches))
    for axis, (zoom, reach) in enumerate(zip(zooms, reaches, strict=True)):
        if zoom != 1:
            side = table.shape[axis]
            old_edges = (np.arange(side + 1) - side // 2 - 0.5) * zoom
            cumulative = np.insert(np.cumsum(table, axis), 0, 0, axis)
            new_edges = np.clip(np.arange(-reach, reach + 2) - 0.5, old_edges[0], old_edges[-1])
            with np.errstate(all="ignore"):  # The interpolator divides by slopes, which may be almost zero.
                table = np.diff(PchipInterpolator(old_edges, cumulative, axis)(new_edges), axis=axis)
    return table
