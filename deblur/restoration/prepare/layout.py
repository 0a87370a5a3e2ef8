"""Checking an input array, naming its axes, and viewing it as frames.

Axes are named by letters: T for time, Z for depth, C for channels, Y and X for rows and columns, S for colour samples,
and Q for any other. A frame is what is solved together: S, Y and X, and also Z under a 3-D kernel. Along all other
axes, frames are solved separately.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, TypeVar

import numpy as np

from deblur.errors import DeblurError, SettingsError
from deblur.estimate.scene import Window
from deblur.model.kernels import is_estimated
from deblur.model.tone_curves import ToneCurve
from deblur.restoration.prepare.levels import Levels
from deblur.settings import Settings

Derived = TypeVar("Derived")


def as_image(image: object) -> np.ndarray:
    """Return `image` as a NumPy array, without copying it if it is one.

    Raises:
        DeblurError: It is a path, does not hold real numbers, or lacks rows and columns.
    """
    if isinstance(image, str | PathLike):
        raise DeblurError(f"the library takes arrays, not files: read {image} first, as with imageio.v3.imread")
    array = np.asarray(image)
    if array.dtype.kind not in "biuf":
        raise DeblurError(f"an image must hold real numbers, not {array.dtype}")
    if array.ndim < 2 or array.size == 0:
        raise DeblurError(f"an image needs rows and columns, but this one has shape {array.shape}")
    return array


def resolve_axes(shape: tuple[int, ...], axes: str | None, is_3d: bool) -> str:
    """Name an image's axes.

    Args:
        shape: The image's shape.
        axes: The user's letters, or None to infer them. Then a last axis of length 3 or 4 is colour if there are enough
            axes, the two before it are Y and X, and any others are Q.
        is_3d: Whether the kernel is 3-D. If there is no Z axis, the only Q axis that is longer than 1 becomes Z.

    Returns:
        One letter for each axis.

    Raises:
        SettingsError: The letters do not fit the shape, or no axis can be identified as Z for a 3-D kernel.
    """
    if axes is None:
        has_colour = len(shape) > 2 + is_3d and shape[-1] in (3, 4)
        axes = ("YXS" if has_colour else "YX").rjust(len(shape), "Q")
    if len(axes) != len(shape):
        raise SettingsError(f"axes {axes} do not fit an image of shape {shape}: name each axis, or set axes to auto")
    if is_3d and "Z" not in axes:
        unnamed = [index for index, letter in enumerate(axes) if letter == "Q" and shape[index] > 1]
        if len(unnamed) != 1:
            raise SettingsError(f"a 3-D kernel needs a Z axis, but the image's axes are {axes}: name them with axes")
        axes = f"{axes[: unnamed[0]]}Z{axes[unnamed[0] + 1 :]}"
    return axes


def as_mask(mask: object, shape: tuple[int, ...], axes: str) -> np.ndarray | None:
    """Broadcast the user's mask to the image's shape.

    Args:
        mask: An array that is non-zero at missing pixels, or None. It has the shape of the image, or of its Z, Y and X
            axes, or of its Y and X axes.
        shape: The image's shape.
        axes: A letter for each of the image's axes.

    Returns:
        A read-only boolean view of that shape, or None if there is no mask.

    Raises:
        SettingsError: The mask is not numeric, or has none of those shapes.
    """
    if mask is None:
        return None
    array = np.asarray(mask)
    if array.dtype.kind not in "biuf":
        raise SettingsError("mask must be an array that is non-zero where pixels are missing")
    for covered in (axes, "ZYX", "YX"):
        if array.shape == tuple(side for side, letter in zip(shape, axes, strict=True) if letter in covered):
            broadcast_shape = [side if letter in covered else 1 for side, letter in zip(shape, axes, strict=True)]
            return np.broadcast_to(array.astype(bool, copy=False).reshape(broadcast_shape), shape)
    raise SettingsError(f"mask has shape {array.shape}, which does not fit an image of shape {shape}")


def check_regions(settings: Settings, shape: tuple[int, ...]) -> None:
    """Raise SettingsError if `settings` would estimate a kernel from a `region` not inside an image of this `shape`."""
    for requested in settings.channel_settings():
        if requested.region and is_estimated(requested.kernel):
            axes = resolve_axes(shape, settings.axes, False)
            x, y, width, height = requested.region
            rows, columns = shape[axes.index("Y")], shape[axes.index("X")]
            if min(width, height) < 1 or x + width > columns or y + height > rows:
                raise SettingsError(f"region {x},{y},{width},{height} is not inside the picture of {columns}×{rows}")


def channel_count(shape: tuple[int, ...], axes: str) -> int:
    """Return the length of the C axis of an image with this `shape` and these `axes`, or 1 if it has none."""
    return shape[axes.index("C")] if "C" in axes else 1


def frames_of(array: np.ndarray, axes: str, channel: int, is_3d: bool) -> np.ndarray:
    """View one channel of an array as frames.

    Args:
        array: The image, or any array of its shape.
        axes: A letter for each axis.
        channel: The index along the C axis, or 0 if there is none.
        is_3d: Whether the kernel is 3-D, so that Z belongs to a frame.

    Returns:
        A view of shape (*other axes, samples, [Z,] Y, X). A grey image has one sample.
    """
    for letter in "CS":
        if letter not in axes:
            array, axes = array[None], letter + axes
    frame_axes = "SZYX" if is_3d else "SYX"
    positions = [axes.index(letter) for letter in "C" + frame_axes]
    return np.asarray(np.moveaxis(array, positions, [0, *range(-len(frame_axes), 0)])[channel])


@dataclass(frozen=True, eq=False)
class Frame:
    """One frame of the input. As a `FrameReader` it converts a window at a time, so a huge frame is never copied.

    Attributes:
        pixels: The input's values, as (samples, [planes,] rows, columns).
        mask: True where a pixel is to be left out, in the same shape, or None.
        levels: The conversion to the solver's values, in which full scale is 1.
        ceiling: The solver's value from which pixels count as clipped, or infinity.
    """

    pixels: np.ndarray
    mask: np.ndarray | None
    levels: Levels
    ceiling: float
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        """The frame's ([planes,] rows, columns)."""
        return self.pixels.shape[1:]

    @property
    def black(self) -> float | None:
        """The solver's value for a black pixel, or None if no tone curve is to be considered.

        None stops the estimates from trying linear intensity. That is so if the values do not look like those of an
        image made for display, or if the user has set `linear_light`, unless the noise model undoes the curve itself.
        """
        return self.levels.solver_value(0) if self.levels.may_have_tone_curve else None

    @property
    def curve(self) -> ToneCurve:
        """The tone curve that the values may follow, if `black` is not None."""
        return self.levels.curve

    def remembered(self, key: Hashable, compute: Callable[[], Derived]) -> Derived:
        """Return what `compute` derives from this frame. It is called only the first time that `key` is given.

        The estimate, the solve and the local check thus share their small copies and their blur maps.
        """
        if key not in self._derived:
            self._derived[key] = compute()
        derived: Derived = self._derived[key]
        return derived

    def forget(self) -> None:
        """Free all that `remembered` has kept."""
        self._derived.clear()

    def cropped(self, x: int, y: int, width: int, height: int) -> "Frame":
        """Return a rectangle of this 2-D frame, as the setting `region` gives one."""
        box = (slice(None), slice(y, y + height), slice(x, x + width))
        return Frame(self.pixels[box], None if self.mask is None else self.mask[box], self.levels, self.ceiling)

    def read(self, window: Window) -> np.ndarray:
        """Return the spatial `window` in the solver's values, as (samples, *shape), with NaN for missing pixels."""
        index = (slice(None), *window)
        return self.levels.to_solver(self.pixels[index], None if self.mask is None else self.mask[index])
