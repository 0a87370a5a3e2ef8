"""Between a file's samples and a picture: alpha apart, and the right way up."""

import re
from dataclasses import replace

import numpy as np

from deblur.io.formats import exif
from deblur.io.picture import Metadata, Picture, Resolution

_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation\s*(?:=\s*["']|>)\s*)([1-8])""")
_XMP_THUMBNAILS = re.compile(rb"<(xmp|xap):Thumbnails>.*?</\1:Thumbnails>", re.DOTALL)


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
    return np.concatenate([picture.pixels.reshape(*picture.alpha.shape, -1), picture.alpha[..., None]], axis=-1)


def stated_orientation(metadata: Metadata) -> int:
    """The orientation, 1 to 8, that EXIF gives, or else XMP."""
    in_xmp = _XMP_ORIENTATION.search(metadata.xmp or b"")
    return exif.orientation(metadata.exif) or (int(in_xmp[2]) if in_xmp else 1)


def upright(picture: Picture, orientation: int | None = None) -> Picture:
    """Turn the pixels as a viewer would, and leave metadata that agrees and has no preview of the old pixels."""
    metadata = picture.metadata
    orientation = orientation or stated_orientation(metadata)
    y_axis = picture.axes.index("Y")
    pixels = turn(picture.pixels, y_axis, orientation)
    height, width = pixels.shape[y_axis : y_axis + 2]
    transposed = orientation > 4
    resolution = metadata.resolution
    if resolution and not (resolution.x > 0 and resolution.y > 0):
        resolution = None
    if resolution and transposed:
        resolution = Resolution(resolution.y, resolution.x, resolution.unit)
    metadata = replace(
        metadata,
        exif=metadata.exif and exif.upright(metadata.exif, width, height, transposed),
        xmp=metadata.xmp and _XMP_THUMBNAILS.sub(b"", _XMP_ORIENTATION.sub(rb"\g<1>1", metadata.xmp)),
        resolution=resolution,
    )
    alpha = None if picture.alpha is None else turn(picture.alpha, y_axis, orientation)
    return replace(picture, pixels=pixels, alpha=alpha, metadata=metadata)


def turn(array: np.ndarray, y_axis: int, orientation: int) -> np.ndarray:
    """Apply an EXIF orientation to the axis `y_axis` and the next."""
    if orientation > 4:
        array = array.swapaxes(y_axis, y_axis + 1)
    if orientation in (3, 4, 7, 8):
        array = np.flip(array, y_axis)
    if orientation in (2, 3, 6, 7):
        array = np.flip(array, y_axis + 1)
    return np.require(array, array.dtype.newbyteorder("="), ["C", "W"])
