"""Read and write NumPy's .npy files.

The format does not label its axes. In an array of three or more dimensions, a last axis of length 1 is taken as grey,
3 as RGB and 4 as RGBA. The two axes before the samples are Y and X, and any earlier ones form a stack, and are
labelled Q for unknown.
"""

import io
import math
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from deblur.errors import DeblurError
from deblur.io.formats import TRUNCATED, check_size
from deblur.io.formats.layout import interleave_samples, turn_upright
from deblur.io.picture import Metadata, Picture

# The reader puts this in `Metadata.details` when it drops such an axis, so that the writer restores the shape.
_SINGLETON_SAMPLE_AXIS = "a last axis of length 1"
_MAX_HEADER_BYTES = 1 << 16


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    """Return the array in `stream` as a picture, unless it has more than `max_pixels`. Booleans become 0 and 255."""
    array = read_array(stream, max_pixels)
    if array.ndim < 2:
        raise DeblurError(f"an image needs at least 2 dimensions, and this array has shape {array.shape}")
    if array.dtype == bool:
        array = array * np.uint8(255)
    sample_count = _sample_axis_length(array.shape)
    axes = "Q" * (array.ndim - 2 - bool(sample_count)) + ("YXS" if sample_count > 1 else "YX")
    pixels, alpha = array, None
    if sample_count == 1:
        pixels = array[..., 0]
    elif sample_count == 4:
        pixels, alpha = array[..., :3], array[..., 3]
    metadata = Metadata(".npy", details=_SINGLETON_SAMPLE_AXIS if sample_count == 1 else None)
    # Nothing is turned here, but the call makes the arrays contiguous and of native byte order.
    return turn_upright(Picture(pixels, axes, alpha, metadata=metadata))


def read_array(stream: BinaryIO, max_pixels: int) -> np.ndarray:
    """Return the array of real numbers in `stream`, without ever unpickling.

    The header is first checked against `max_pixels` and against the length of the file.
    """
    shape, _, dtype = read_header(stream)
    check_size(shape[:-1] if _sample_axis_length(shape) else shape or (1,), max_pixels)
    data_start = stream.tell()
    if stream.seek(0, io.SEEK_END) - data_start < math.prod(shape) * dtype.itemsize:
        raise DeblurError(TRUNCATED)
    stream.seek(0)
    return npy_format.read_array(stream, allow_pickle=False)


def read_header(stream: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Read the header at the start of `stream`, and leave the stream at the first value.

    Returns:
        The array's shape, whether it is stored in Fortran order, and its type.

    Raises:
        DeblurError: The values are not booleans, integers or floats.
    """
    # NumPy would read a header of any declared length into memory before it refuses a long one.
    head = io.BytesIO(stream.read(_MAX_HEADER_BYTES))
    is_version_1 = npy_format.read_magic(head) == (1, 0)
    parse_header = npy_format.read_array_header_1_0 if is_version_1 else npy_format.read_array_header_2_0
    shape, is_fortran, dtype = parse_header(head)
    if dtype.kind not in "buif":
        raise DeblurError(f"it holds values of type {dtype}, not real numbers")
    stream.seek(head.tell())
    return shape, is_fortran, dtype


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    """Write the pixels and alpha of `picture` to `stream` as one array, and return an empty list of warnings."""
    samples = interleave_samples(picture)
    if picture.metadata.details == _SINGLETON_SAMPLE_AXIS:
        samples = samples[..., None]
    np.save(stream, samples, allow_pickle=False)
    return []


def _sample_axis_length(shape: tuple[int, ...]) -> int:
    """Return the length of the last axis if it is taken to hold a pixel's samples, or else 0."""
    return shape[-1] if len(shape) > 2 and shape[-1] in (1, 3, 4) else 0
