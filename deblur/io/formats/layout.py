"""Convert between the arrays that codecs use and `Picture`.

A codec's array has alpha as the last sample of each pixel, and lies as the file stores it. A picture keeps alpha in a
separate array, and is upright: its EXIF orientation, a number from 1 to 8 for a rotation or mirroring, has been applied
to both the pixels and the metadata.
"""

from dataclasses import replace

import numpy as np

from deblur.io.metadata import exif, xmp
from deblur.io.metadata.orientation import FLIPPED_HORIZONTALLY, FLIPPED_VERTICALLY, UprightFrame
from deblur.io.picture import Metadata, Picture, Resolution


def picture_from_samples(samples: np.ndarray, metadata: Metadata, *, orientation: int | None = None) -> Picture:
    """Return a decoded array as an upright picture, with its alpha split off.

    Args:
        samples: Shape (height, width) for grey, or with a last axis of 2 for grey and alpha, 3 for RGB or 4 for RGBA.
        metadata: The file's metadata, which describes the stored pixels.
        orientation: The EXIF orientation to apply, or None for the one in `metadata`.
    """
    alpha = None
    if samples.ndim == 3 and samples.shape[2] in (2, 4):
        alpha = samples[..., -1]
        samples = samples[..., 0] if samples.shape[2] == 2 else samples[..., :3]
    return turn_upright(Picture(samples, "YXS"[: samples.ndim], alpha, metadata=metadata), orientation)


def interleave_samples(picture: Picture) -> np.ndarray:
    """Return the pixels of `picture` as one contiguous array for an encoder, with any alpha as the last sample."""
    if picture.alpha is None:
        # Flattening also resets the stride of an axis of length 1, which imagecodecs checks.
        return picture.pixels.ravel().reshape(picture.pixels.shape)
    colours = picture.pixels.reshape(*picture.alpha.shape, -1)
    return np.ascontiguousarray(np.concatenate((colours, picture.alpha[..., None]), axis=-1))


def read_orientation(metadata: Metadata) -> int:
    """Return the orientation in the EXIF of `metadata`, or else in its XMP, or else 1 for upright."""
    return exif.read_orientation(exif.parse_block(metadata.exif)) or xmp.read_orientation(metadata.xmp or b"") or 1


def turn_upright(picture: Picture, orientation: int | None = None) -> Picture:
    """Return `picture` as a viewer displays it, with its metadata updated to match.

    The EXIF `orientation` to apply defaults to the one in the picture's metadata.
    """
    orientation = orientation or read_orientation(picture.metadata)
    y_axis = picture.axes.index("Y")
    pixels = apply_orientation(picture.pixels, y_axis, orientation)
    height, width = pixels.shape[y_axis : y_axis + 2]
    alpha = None if picture.alpha is None else apply_orientation(picture.alpha, y_axis, orientation)
    metadata = metadata_for_upright(picture.metadata, UprightFrame(width, height, orientation))
    return replace(picture, pixels=pixels, alpha=alpha, metadata=metadata)


def metadata_for_upright(metadata: Metadata, upright: UprightFrame) -> Metadata:
    """Return `metadata` updated for pixels that have been turned as `upright` describes.

    The resolution, EXIF and XMP follow the pixels. Thumbnails are removed, because they show the unrestored picture,
    and so is a resolution that is not positive.
    """
    resolution = metadata.resolution
    if resolution and not (resolution.x > 0 and resolution.y > 0):
        resolution = None
    if resolution and upright.transposed:
        resolution = Resolution(resolution.y, resolution.x, resolution.unit)
    return replace(
        metadata,
        exif=metadata.exif and exif.update_for_upright(metadata.exif, upright),
        xmp=metadata.xmp and xmp.update_for_upright(metadata.xmp, upright),
        resolution=resolution,
    )


def apply_orientation(array: np.ndarray, y_axis: int, orientation: int) -> np.ndarray:
    """Transpose and flip an array from its stored layout to the displayed one.

    Args:
        array: Pixels or alpha, with any number of axes.
        y_axis: The axis of the rows. The next axis is the columns.
        orientation: The EXIF orientation.

    Returns:
        A contiguous, writable array in native byte order. It is a copy only where that is necessary.
    """
    if orientation > 4:
        array = array.swapaxes(y_axis, y_axis + 1)
    if orientation in FLIPPED_VERTICALLY:
        array = np.flip(array, y_axis)
    if orientation in FLIPPED_HORIZONTALLY:
        array = np.flip(array, y_axis + 1)
    return np.require(array, array.dtype.newbyteorder("="), ["C", "W"])
