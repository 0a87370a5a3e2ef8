"""A FITS file in gzip."""

import gzip
import io
from dataclasses import replace
from typing import BinaryIO

from astropy.io import fits as astropy_fits

from deblur.errors import DeblurError
from deblur.io.formats import check_size, fits
from deblur.io.picture import Picture


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    if gzip.GzipFile(fileobj=stream, mode="rb").read(9) != b"SIMPLE  =":
        raise DeblurError("it is a gzip archive of something other than FITS; unpack it first")
    stream.seek(0)
    # Units are read as they are asked for, so an image that is too large is refused before it is kept in memory.
    units = astropy_fits.open(gzip.GzipFile(fileobj=stream, mode="rb"), lazy_load_hdus=True)
    if (first := next(filter(fits.is_picture, units), None)) is not None:
        check_size(first.shape, max_pixels)
    stream.seek(0)
    picture = fits.read(io.BytesIO(gzip.GzipFile(fileobj=stream, mode="rb").read()), max_pixels)
    return replace(picture, metadata=replace(picture.metadata, suffix=".fits.gz"))


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    plain = io.BytesIO()
    warnings = fits.write(picture, plain)
    stream.write(gzip.compress(plain.getbuffer(), compresslevel=1, mtime=0))
    return warnings
