"""The blur of a whole frame: either one kernel everywhere, or a kernel field, which is a grid of kernels.

Both have the interface `Blur`, so that the rest of the program can look up the kernel at any pixel in the same way.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from deblur.errors import SettingsError
from deblur.model.kernel_scaling import resampling_matrix, scaled_spec, zoomed_kernel
from deblur.model.kernel_shapes import check_kernel_shape
from deblur.model.kernel_specs import parse_spec
from deblur.model.kernels import is_spec, kernel_reach, make_kernel

# The relative change of aspect ratio that a kernel field accepts. Raw developers each trim a few pixels off a frame.
_ASPECT_TOLERANCE = 0.02


class Blur(Protocol):
    """A kernel for each pixel of a frame."""

    @property
    def kernel(self) -> np.ndarray:
        """The kernel at the centre of the frame."""

    @property
    def nodes(self) -> tuple[int, ...]:
        """How many kernels there are along each axis: counts, not positions. Each kernel needs a tile of its own."""

    def at(self, y: float, x: float) -> np.ndarray:
        """The kernel at row `y` and column `x`."""

    def reach(self, lost: float) -> tuple[int, ...]:
        """The largest half-width of any kernel along each axis, in pixels. It sizes margins, windows and tile overlaps.

        Args:
            lost: The share of a kernel's mass, from 0 to below 1, that may lie beyond the half-width. It applies to
                each axis separately, and to both sides together. Negative weights count by their absolute value.
        """

    def for_frame(self, shape: tuple[int, ...]) -> Blur:
        """The blur for a frame of this `shape`, which may be larger or smaller than the one it was given for."""


@dataclass(frozen=True, eq=False)
class UniformBlur:
    """A `Blur` with the same `kernel` at every pixel."""

    kernel: np.ndarray

    @staticmethod
    def none() -> UniformBlur:
        """The blur that changes nothing, a kernel of one pixel, which stands in where an image has no kernel."""
        return UniformBlur(np.ones((1, 1)))

    @property
    def nodes(self) -> tuple[int, ...]:
        """The count of kernels along each axis, which is 1."""
        return (1,) * self.kernel.ndim

    def at(self, y: float, x: float) -> np.ndarray:
        """The one kernel, whatever the row `y` and the column `x`."""
        return self.kernel

    def reach(self, lost: float) -> tuple[int, ...]:
        """The kernel's half-width along each axis, for sizing margins and overlaps. See `Blur.reach` for `lost`."""
        return kernel_reach(self.kernel, lost)

    def for_frame(self, shape: tuple[int, ...]) -> UniformBlur:
        """This same blur, which suits a frame of any `shape`."""
        return self


class KernelField:
    """A blur that varies across the frame, given as a grid of kernels.

    The frame is cut into rows × columns equal cells, and each kernel applies at the centre of its cell. Between the
    centres the kernels are interpolated bilinearly, and beyond the outermost centres they stay constant.

    Args:
        kernels: An array of (rows, columns, kernel height, kernel width), in any scale. Each kernel has its centre
            at index `size // 2`.
        shape: The frame's (height, width) in pixels.

    Attributes:
        kernels: A float64 copy of the kernels, each of which sums to 1.
        shape: The frame's (height, width) in pixels.

    Raises:
        SettingsError: If the kernels are not a finite 4-D array, are too large or include one that sums to zero, or
            if `shape` is not two whole numbers with at least one pixel for each kernel along each axis.
    """

    def __init__(self, kernels: ArrayLike, shape: tuple[int, ...]):
        try:
            table, sides = np.array(kernels, np.float64), np.array(shape, np.float64)
        except (ValueError, TypeError):
            raise SettingsError("a field's kernels and its frame's shape must be tables of real numbers") from None
        if table.ndim != 4 or not table.size:
            raise SettingsError(f"a field's kernels must be (rows, columns, height, width), not {table.shape}")
        if sides.shape != (2,) or not np.all((sides >= table.shape[:2]) & (sides < 2**31) & (sides == sides.round())):
            raise SettingsError(f"a field's frame must be (height, width), with a pixel for each kernel, not {shape}")
        check_kernel_shape(table.shape)
        if not np.isfinite(table).all():
            raise SettingsError("the field holds NaN or infinity")
        totals = table.sum(axis=(2, 3), keepdims=True)
        sums_to_zero = np.abs(totals) <= 1e-6 * np.abs(table).sum(axis=(2, 3), keepdims=True)
        if sums_to_zero.any():
            row, column = np.argwhere(sums_to_zero)[0, :2]
            raise SettingsError(f"the field's kernel [{row}, {column}] sums to zero, so it is no blur")
        # Normalised kernels are not divided again, so that a saved kernel field gives exactly the same pixels.
        self.kernels: np.ndarray = table if np.abs(totals - 1).max() < 1e-12 else table / totals
        self.shape = int(sides[0]), int(sides[1])

    def __repr__(self) -> str:
        return f"<KernelField of {self.nodes[0]}×{self.nodes[1]} kernels for a frame of shape {self.shape}>"

    @property
    def nodes(self) -> tuple[int, ...]:
        """The counts of kernels in the grid, as (rows, columns)."""
        return self.kernels.shape[:2]

    @cached_property
    def kernel(self) -> np.ndarray:
        """The kernel at the centre of the frame."""
        return self.at((self.shape[0] - 1) / 2, (self.shape[1] - 1) / 2)

    def at(self, y: float, x: float) -> np.ndarray:
        """The interpolated kernel at the frame's row `y` and column `x`, which may be fractional."""
        row_weights = self.shares(0, np.array([y]))[:, 0]
        column_weights = self.shares(1, np.array([x]))[:, 0]
        nearest = np.ix_(np.flatnonzero(row_weights), np.flatnonzero(column_weights))
        weights = np.outer(row_weights, column_weights)[nearest]
        return np.asarray(np.einsum("ij,ijkl->kl", weights, self.kernels[nearest]))

    def shares(self, axis: int, pixels: np.ndarray) -> np.ndarray:
        """The weights of the linear interpolation between the kernels, along one axis.

        Args:
            axis: 0 for the frame's rows, or 1 for its columns.
            pixels: Positions along that axis.

        Returns:
            An array of (kernels along the axis, positions). The weights for each position sum to 1.
        """
        count = self.nodes[axis]
        in_cells = np.clip((pixels + 0.5) * count / self.shape[axis] - 0.5, 0, count - 1)
        return np.asarray(np.maximum(1 - np.abs(in_cells - np.arange(count)[:, None]), 0))

    def reach(self, lost: float) -> tuple[int, ...]:
        """The largest half-width of any kernel as (y, x), for margins and overlaps. See `Blur.reach` for `lost`."""
        return tuple(np.max([kernel_reach(each, lost) for row in self.kernels for each in row], axis=0).tolist())

    def for_frame(self, shape: tuple[int, ...]) -> KernelField:
        """The same blur for an enlarged or reduced copy of the frame.

        Args:
            shape: The copy's (height, width) in pixels.

        Returns:
            A kernel field whose kernels are scaled as the frame is, or this one if the shape is the same.

        Raises:
            SettingsError: If the aspect ratio differs by more than 2 %, or if the kernels would be too large.
        """
        if tuple(shape) == self.shape:
            return self
        zooms = np.divide(shape, self.shape)
        if abs(zooms[0] / zooms[1] - 1) > _ASPECT_TOLERANCE:
            raise SettingsError(
                f"the field is for a frame of {self.shape[1]}×{self.shape[0]}, and cannot be scaled to one of "
                f"{shape[1]}×{shape[0]}: a turned or cropped picture needs a field of its own"
            )
        check_kernel_shape((*self.nodes, *np.ceil(zooms * self.kernels.shape[2:])))
        along_y = resampling_matrix(self.kernels.shape[2], zooms[0])
        along_x = resampling_matrix(self.kernels.shape[3], zooms[1])
        return KernelField(along_y @ self.kernels @ along_x.T, shape)


def make_blur(kernel: object) -> Blur:
    """The checked, normalised `Blur` for what a user gives as a `kernel`.

    That is a spec such as `"disk:radius=9"`, a table (an array of weights) or a `KernelField`. An invalid one raises
    SettingsError, and so does a spec such as `auto` that has yet to be estimated.
    """
    return kernel if isinstance(kernel, KernelField) else UniformBlur(make_kernel(kernel))


def resized_kernel(kernel: object, blur: Blur, factor: float) -> object:
    """The spec, table or kernel field that is `factor` times as wide as `kernel`, of which `blur` was made."""
    if isinstance(blur, KernelField):
        return KernelField([[zoomed_kernel(each, factor) for each in row] for row in blur.kernels], blur.shape)
    spec = scaled_spec(parse_spec(kernel), factor) if is_spec(kernel) else None
    return str(spec) if spec else zoomed_kernel(blur.kernel, factor)
