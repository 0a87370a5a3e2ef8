"""Read and write FITS files that are compressed as a whole with gzip (.fits.gz), through the plain FITS module."""

import gzip
import io
from dataclasses import replace
from typing import BinaryIO

from astropy.io import fits as astropy_fits

from deblur.errors import DeblurError
from deblur.io.formats import check_size, fits
from deblur.io.picture import Picture


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    """Return the first image of the compressed FITS file in `stream`, unless it has more than `max_pixels`."""
    if gzip.GzipFile(fileobj=stream, mode="rb").read(9) != b"SIMPLE  =":  # Every FITS file begins with this keyword.
        raise DeblurError("it is a gzip archive of something other than FITS; unpack it first")
    stream.seek(0)
    # The headers are read lazily, so an image that is too large is refused before it is decompressed into memory.
    hdus = astropy_fits.open(gzip.GzipFile(fileobj=stream, mode="rb"), lazy_load_hdus=True)
    if (first_image := next(filter(fits.holds_image, hdus), None)) is not None:
        check_size(first_image.shape, max_pixels)
    stream.seek(0)
    picture = fits.read(io.BytesIO(gzip.GzipFile(fileobj=stream, mode="rb").read()), max_pixels)
    return replace(picture, metadata=replace(picture.metadata, suffix=".fits.gz"))


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    """Write `picture` to `stream` as compressed FITS, and return the FITS writer's warnings."""
    uncompressed = io.BytesIO()
    warnings = fits.write(picture, uncompressed)
    # A fixed time stamp makes the output reproducible. Level 1 is the fastest compression.
    stream.write(gzip.compress(uncompressed.getbuffer(), compresslevel=1, mtime=0))
    return warnings
