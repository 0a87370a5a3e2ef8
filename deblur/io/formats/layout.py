"""Between a file's samples and a picture: alpha apart, and the right way up."""

from dataclasses import replace

import numpy as np

from deblur.io.metadata import exif, xmp
from deblur.io.metadata.orientation import UprightFrame
from deblur.io.picture import Metadata, Picture, Resolution


def from_samples(samples: np.ndarray, metadata: Metadata, *, orientation: int | None = None) -> Picture:
    """The picture of a grey, grey and alpha, RGB or RGBA array."""
    alpha = None
    if samples.ndim == 3 and samples.shape[2] in (2, 4):
        alpha = samples[..., -1]
        samples = samples[..., 0] if samples.shape[2] == 2 else samples[..., :3]
    return upright(Picture(samples, "YXS"[: samples.ndim], alpha, metadata=metadata), orientation)


def to_samples(picture: Picture) -> np.ndarray:
    """The pixels in one contiguous array, with alpha as the last sample."""
    if picture.alpha is None:
        # Flattening also resets the stride of an axis of length 1, which imagecodecs checks.
        return picture.pixels.ravel().reshape(picture.pixels.shape)
    parts = picture.pixels.reshape(*picture.alpha.shape, -1), picture.alpha[..., None]
    return np.ascontiguousarray(np.concatenate(parts, axis=-1))


def stated_orientation(metadata: Metadata) -> int:
    """The orientation, 1 to 8, that EXIF gives, or else XMP."""
    return exif.orientation(metadata.exif) or xmp.orientation(metadata.xmp or b"") or 1


def upright(picture: Picture, orientation: int | None = None) -> Picture:
    """Turn the pixels as a viewer would, and leave metadata that agrees and has no preview of the old pixels."""
    orientation = orientation or stated_orientation(picture.metadata)
    y_axis = picture.axes.index("Y")
    pixels = turn(picture.pixels, y_axis, orientation)
    height, width = pixels.shape[y_axis : y_axis + 2]
    alpha = None if picture.alpha is None else turn(picture.alpha, y_axis, orientation)
    return replace(
        picture, pixels=pixels, alpha=alpha, metadata=mended(picture.metadata, UprightFrame(width, height, orientation))
    )


def mended(metadata: Metadata, view: UprightFrame) -> Metadata:
    """The metadata of pixels that have been turned."""
    resolution = metadata.resolution
    if resolution and not (resolution.x > 0 and resolution.y > 0):
        resolution = None
    if resolution and view.transposed:
        resolution = Resolution(resolution.y, resolution.x, resolution.unit)
    return replace(
        metadata,
        exif=metadata.exif and exif.upright(metadata.exif, view),
        xmp=metadata.xmp and xmp.mended(metadata.xmp, view),
        resolution=resolution,
    )


def turn(array: np.ndarray, y_axis: int, orientation: int) -> np.ndarray:
    """Apply an EXIF orientation to the axis `y_axis` and the next."""
    if orientation > 4:
        array = array.swapaxes(y_axis, y_axis + 1)
    if orientation in (3, 4, 7, 8):
        array = np.flip(array, y_axis)
    if orientation in (2, 3, 6, 7):
        array = np.flip(array, y_axis + 1)
    return np.require(array, array.dtype.newbyteorder("="), ["C", "W"])
