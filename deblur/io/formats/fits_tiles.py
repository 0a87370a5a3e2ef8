"""FITS with its image compressed in tiles, as fpack writes it. The plain reader reads it."""

import io
from typing import BinaryIO

from astropy.io import fits as astropy_fits

from deblur.io.formats import fits
from deblur.io.picture import Picture


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    plain, packed = io.BytesIO(), io.BytesIO()
    warnings = fits.write(picture, plain)
    data = plain.getvalue()
    with astropy_fits.open(io.BytesIO(data), do_not_scale_image_data=True, uint=False, ignore_blank=True) as units:
        unit = next(filter(fits.is_picture, units))
        place, header, stored = unit.fileinfo(), unit.header.copy(), unit.data
    has_checksum = "CHECKSUM" in header
    for key in ("CHECKSUM", "DATASUM"):
        header.remove(key, ignore_missing=True)
    # Nothing is quantised, and Rice's code takes only integers of up to 32 bits.
    scheme = "RICE_1" if stored.dtype.kind != "f" and stored.itemsize <= 4 else "GZIP_2"
    tiled = astropy_fits.CompImageHDU(stored, header, compression_type=scheme, quantize_level=0)
    for key in {"BSCALE", "BZERO"} & set(header):  # which astropy takes out, as if it had been given physical values
        tiled.header[key] = header[key]
    astropy_fits.HDUList([astropy_fits.PrimaryHDU(), tiled]).writeto(packed, "ignore", checksum=has_checksum)
    empty_primary, extension = packed.getvalue()[: fits.BLOCK], packed.getbuffer()[fits.BLOCK :]
    stream.write(data[: place["hdrLoc"]] or empty_primary)
    stream.write(extension)
    stream.write(data[place["datLoc"] + place["datSpan"] :])
    return warnings
