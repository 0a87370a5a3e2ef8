"""A blur: the kernel at each place of a frame."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from deblur.errors import SettingsError
from deblur.model.kernel_shapes import check_kernel_shape
from deblur.model.kernels import kernel_reach, make_kernel

_SHAPE_SLACK = 0.02  # raw developers trim a few pixels off a frame, each in its own way


class Blur(Protocol):
    @property
    def kernel(self) -> np.ndarray:
        """At the centre of the frame."""

    @property
    def nodes(self) -> tuple[int, ...]:
        """How many different kernels lie along each axis."""

    def at(self, y: float, x: float) -> np.ndarray: ...

    def reach(self, lost: float) -> tuple[int, ...]:
        """How far light spreads along each axis, anywhere, leaving out a share `lost` of it."""

    def for_frame(self, shape: tuple[int, ...]) -> Blur: ...


@dataclass(frozen=True, eq=False)
class Uniform:
    kernel: np.ndarray

    @staticmethod
    def none() -> Uniform:
        return Uniform(np.ones((1, 1)))

    @property
    def nodes(self) -> tuple[int, ...]:
        return (1,) * self.kernel.ndim

    def at(self, y: float, x: float) -> np.ndarray:
        return self.kernel

    def reach(self, lost: float) -> tuple[int, ...]:
        return kernel_reach(self.kernel, lost)

    def for_frame(self, shape: tuple[int, ...]) -> Uniform:
        return self


class KernelField:
    """A blur that varies across a frame whose `shape` is (height, width).

    `kernels` is (rows, columns, height, width), in any scale. The frame is cut into rows × columns equal cells, each
    kernel holds at the centre of its cell, and between the centres they are mixed linearly.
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
        if (empty := np.abs(totals) <= 1e-6 * np.abs(table).sum(axis=(2, 3), keepdims=True)).any():
            row, column = np.argwhere(empty)[0, :2]
            raise SettingsError(f"the field's kernel [{row}, {column}] sums to zero, so it is no blur")
        # Left as it is when already normalised, so that a saved field gives the same pixels again.
        self.kernels: np.ndarray = table if np.abs(totals - 1).max() < 1e-12 else table / totals
        self.shape = int(sides[0]), int(sides[1])

    def __repr__(self) -> str:
        return f"<KernelField of {self.nodes[0]}×{self.nodes[1]} kernels for a frame of shape {self.shape}>"

    @property
    def nodes(self) -> tuple[int, ...]:
        return self.kernels.shape[:2]

    @cached_property
    def kernel(self) -> np.ndarray:
        return self.at((self.shape[0] - 1) / 2, (self.shape[1] - 1) / 2)

    def at(self, y: float, x: float) -> np.ndarray:
        """The kernel at a pixel."""
        down, across = self.shares(0, np.array([y]))[:, 0], self.shares(1, np.array([x]))[:, 0]
        near = np.ix_(np.flatnonzero(down), np.flatnonzero(across))
        return np.asarray(np.einsum("ij,ijkl->kl", np.outer(down, across)[near], self.kernels[near]))

    def shares(self, axis: int, pixels: np.ndarray) -> np.ndarray:
        """(nodes, pixels): each node's part in the kernel of those rows or columns."""
        count = self.nodes[axis]
        places = np.clip((pixels + 0.5) * count / self.shape[axis] - 0.5, 0, count - 1)
        return np.asarray(np.maximum(1 - np.abs(places - np.arange(count)[:, None]), 0))

    def reach(self, lost: float) -> tuple[int, ...]:
        return tuple(np.max([kernel_reach(each, lost) for row in self.kernels for each in row], axis=0).tolist())

    def for_frame(self, shape: tuple[int, ...]) -> KernelField:
        """The same blur in a larger or smaller copy of the frame."""
        if tuple(shape) == self.shape:
            return self
        zooms = np.divide(shape, self.shape)
        if abs(zooms[0] / zooms[1] - 1) > _SHAPE_SLACK:
            raise SettingsError(
                f"the field is for a frame of {self.shape[1]}×{self.shape[0]}, and cannot be scaled to one of "
                f"{shape[1]}×{shape[0]}: a turned or cropped picture needs a field of its own"
            )
        check_kernel_shape((*self.nodes, *np.ceil(zooms * self.kernels.shape[2:])))
        down, across = (_magnifier(side, zoom) for side, zoom in zip(self.kernels.shape[2:], zooms, strict=True))
        return KernelField(down @ self.kernels @ across.T, shape)


def blur_of(kernel: object) -> Blur:
    """From a spec, a table or a field."""
    return kernel if isinstance(kernel, KernelField) else Uniform(make_kernel(kernel))


def _magnifier(side: int, zoom: float) -> np.ndarray:
    """(new, old): how much of each old pixel's light falls into each new one."""
    half = int(np.ceil((side // 2 + 0.5) * zoom - 0.5))
    old, new = (np.arange(side) - side // 2) * zoom, np.arange(-half, half + 1)[:, None]
    return np.asarray(np.maximum(np.minimum(old + zoom / 2, new + 0.5) - np.maximum(old - zoom / 2, new - 0.5), 0))
