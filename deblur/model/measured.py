"""A kernel that was measured on voxels of a known size."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from deblur.model.kernel_shapes import check_kernel_shape


@dataclass(frozen=True, eq=False)
class MeasuredKernel:
    """A PSF with its `voxel_size` in nm: (pixel,) or (pixel, plane). It is resampled to the image's `voxel_size`."""

    values: ArrayLike
    voxel_size: tuple[float, ...]


def resampled(table: np.ndarray, zooms: Sequence[float]) -> np.ndarray:
    """Magnified about its centre. Light is kept, as it is the running total that is interpolated."""
    from scipy.interpolate import PchipInterpolator

    halves = [math.ceil((side // 2 + 0.5) * zoom - 0.5) for side, zoom in zip(table.shape, zooms, strict=True)]
    check_kernel_shape(tuple(2 * half + 1 for half in halves))
    for axis, (zoom, half) in enumerate(zip(zooms, halves, strict=True)):
        if zoom != 1:
            side = table.shape[axis]
            edges = (np.arange(side + 1) - side // 2 - 0.5) * zoom
            totals = np.insert(np.cumsum(table, axis), 0, 0, axis)
            wanted = np.clip(np.arange(-half, half + 2) - 0.5, edges[0], edges[-1])
            with np.errstate(all="ignore"):  # where a slope is all but zero
                table = np.diff(PchipInterpolator(edges, totals, axis)(wanted), axis=axis)
    return table
