"""Which axes are solved together, and which one after another."""

from dataclasses import dataclass
from os import PathLike

import numpy as np

from deblur.errors import DeblurError, SettingsError
from deblur.estimate.scene import Window
from deblur.model.kernels import is_estimated
from deblur.model.tone_curves import ToneCurve
from deblur.restoration.prepare.levels import Levels
from deblur.settings import Settings


def as_image(image: object) -> np.ndarray:
    if isinstance(image, str | PathLike):
        raise DeblurError(f"the library takes arrays, not files: read {image} first, as with imageio.v3.imread")
    array = np.asarray(image)
    if array.dtype.kind not in "biuf":
        raise DeblurError(f"an image must hold real numbers, not {array.dtype}")
    if array.ndim < 2 or array.size == 0:
        raise DeblurError(f"an image needs rows and columns, but this one has shape {array.shape}")
    return array


def resolve_axes(shape: tuple[int, ...], axes: str | None, is_3d: bool) -> str:
    """Name the axes. `is_3d` says that the kernel is 3-D, and so needs a Z axis."""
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
    """A mask of the image's shape, from one of that shape, or of its ZYX or YX part."""
    if mask is None:
        return None
    given = np.asarray(mask)
    if given.dtype.kind not in "biuf":
        raise SettingsError("mask must be an array that is non-zero where pixels are missing")
    for covered in (axes, "ZYX", "YX"):
        if given.shape == tuple(side for side, letter in zip(shape, axes, strict=True) if letter in covered):
            spread = [side if letter in covered else 1 for side, letter in zip(shape, axes, strict=True)]
            return np.broadcast_to(given.astype(bool, copy=False).reshape(spread), shape)
    raise SettingsError(f"mask has shape {given.shape}, which does not fit an image of shape {shape}")


def check_regions(settings: Settings, shape: tuple[int, ...]) -> None:
    """Refuse a `region` that is not inside the picture, wherever a kernel is to be estimated from it."""
    for own in settings.each_channel():
        if own.region and is_estimated(own.kernel):
            axes = resolve_axes(shape, settings.axes, False)
            (x, y, width, height), rows, columns = own.region, shape[axes.index("Y")], shape[axes.index("X")]
            if min(width, height) < 1 or x + width > columns or y + height > rows:
                raise SettingsError(f"region {x},{y},{width},{height} is not inside the picture of {columns}×{rows}")


def channel_count(shape: tuple[int, ...], axes: str) -> int:
    return shape[axes.index("C")] if "C" in axes else 1


def frames_of(array: np.ndarray, axes: str, channel: int, is_3d: bool) -> np.ndarray:
    """A view of one channel as (*frames, samples, [Z,] Y, X). Each frame is solved by itself."""
    for letter in "CS":
        if letter not in axes:
            array, axes = array[None], letter + axes
    together = "SZYX" if is_3d else "SYX"
    places = [axes.index(letter) for letter in "C" + together]
    return np.asarray(np.moveaxis(array, places, [0, *range(-len(together), 0)])[channel])


@dataclass(frozen=True, eq=False)
class Frame:
    """One frame, as estimates see it (a `FrameReader`)."""

    pixels: np.ndarray  # (samples, *shape)
    mask: np.ndarray | None
    levels: Levels
    ceiling: float

    @property
    def shape(self) -> tuple[int, ...]:
        return self.pixels.shape[1:]

    @property
    def black(self) -> float | None:
        return self.levels.level(0) if self.levels.may_be_curved else None

    @property
    def curve(self) -> ToneCurve:
        return self.levels.curve

    def read(self, window: Window) -> np.ndarray:
        index = (slice(None), *window)
        return self.levels.for_solver(self.pixels[index], None if self.mask is None else self.mask[index])
