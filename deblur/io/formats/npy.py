"""NumPy's .npy, which has no labels: a last axis of 3 is RGB and one of 4 is RGBA."""

import io
import math
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from deblur.errors import DeblurError
from deblur.io.formats import TRUNCATED, check_size
from deblur.io.formats.layout import to_samples, upright
from deblur.io.picture import Metadata, Picture

_ONE_SAMPLE = "a last axis of length 1"
_MOST_HEADER_BYTES = 1 << 16


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    array = read_array(stream, max_pixels)
    if array.ndim < 2:
        raise DeblurError(f"an image needs at least 2 dimensions, and this array has shape {array.shape}")
    if array.dtype == bool:
        array = array * np.uint8(255)
    samples = _samples(array.shape)
    axes = "Q" * (array.ndim - 2 - bool(samples)) + ("YXS" if samples > 1 else "YX")
    pixels = array[..., 0] if samples == 1 else array[..., :3] if samples == 4 else array
    metadata = Metadata(".npy", details=_ONE_SAMPLE if samples == 1 else None)
    return upright(Picture(pixels, axes, array[..., 3] if samples == 4 else None, metadata=metadata))


def read_array(stream: BinaryIO, max_pixels: int) -> np.ndarray:
    """The real numbers in a file, once its header has been checked. Nothing is ever unpickled."""
    shape, _, dtype = read_header(stream)
    check_size(shape[:-1] if _samples(shape) else shape or (1,), max_pixels)
    start = stream.tell()
    if stream.seek(0, io.SEEK_END) - start < math.prod(shape) * dtype.itemsize:
        raise DeblurError(TRUNCATED)
    stream.seek(0)
    return npy_format.read_array(stream, allow_pickle=False)


def read_header(stream: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is Fortran's, and the type. The stream is left at the first value."""
    # NumPy would read a header of any stated length into memory before it refuses a long one.
    head = io.BytesIO(stream.read(_MOST_HEADER_BYTES))
    first_version = npy_format.read_magic(head) == (1, 0)
    read = npy_format.read_array_header_1_0 if first_version else npy_format.read_array_header_2_0
    shape, is_fortran, dtype = read(head)
    if dtype.kind not in "buif":
        raise DeblurError(f"it holds values of type {dtype}, not real numbers")
    stream.seek(head.tell())
    return shape, is_fortran, dtype


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    samples = to_samples(picture)
    np.save(stream, samples[..., None] if picture.metadata.details == _ONE_SAMPLE else samples, allow_pickle=False)
    return []


def _samples(shape: tuple[int, ...]) -> int:
    """The length of the last axis if it holds a pixel's samples, or else 0."""
    return shape[-1] if len(shape) > 2 and shape[-1] in (1, 3, 4) else 0
