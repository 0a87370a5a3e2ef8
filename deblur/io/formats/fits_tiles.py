"""Write FITS files whose image is compressed losslessly in tiles (.fits.fz).

This is the format of the fpack program, but floats are kept exactly, whereas fpack quantises them by default. The plain
FITS module reads such files, so there is no reader here.
"""

import io
from typing import BinaryIO

from astropy.io import fits as astropy_fits

from deblur.io.formats import fits
from deblur.io.picture import Picture


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    """Write `picture` to `stream` as tile-compressed FITS, and return the FITS writer's warnings.

    A plain file is built in memory, and its image's header and data unit (HDU) is replaced by a compressed one.
    """
    plain, compressed = io.BytesIO(), io.BytesIO()
    warnings = fits.write(picture, plain)
    data = plain.getvalue()
    # These options give the numbers as they are stored, without applying BSCALE, BZERO or BLANK.
    with astropy_fits.open(io.BytesIO(data), do_not_scale_image_data=True, uint=False, ignore_blank=True) as hdus:
        hdu = next(filter(fits.holds_image, hdus))
        location = hdu.fileinfo()
        header = hdu.header.copy()
        stored = hdu.data
    has_checksum = "CHECKSUM" in header
    for key in ("CHECKSUM", "DATASUM"):
        header.remove(key, ignore_missing=True)
    # Rice coding takes only integers of up to 32 bits. Floats would have to be quantised for it, which loses data.
    scheme = "RICE_1" if stored.dtype.kind != "f" and stored.itemsize <= 4 else "GZIP_2"
    # A `quantize_level` of 0 turns quantisation off.
    tiled = astropy_fits.CompImageHDU(stored, header, compression_type=scheme, quantize_level=0)
    # Astropy removes these keywords, as if it had been given physical values.
    for key in {"BSCALE", "BZERO"} & set(header):
        tiled.header[key] = header[key]
    # "ignore" is `output_verify`: an input's header that breaks the FITS standard must not stop the write.
    astropy_fits.HDUList([astropy_fits.PrimaryHDU(), tiled]).writeto(compressed, "ignore", checksum=has_checksum)
    empty_primary = compressed.getvalue()[: fits.BLOCK_BYTES]
    extension = compressed.getbuffer()[fits.BLOCK_BYTES :]
    # `hdrLoc` is the offset of the image's header, so this slice is the HDUs before the image. It is empty if the image
    # was the primary HDU. A compressed image must be an extension, so an empty primary HDU then goes first.
    stream.write(data[: location["hdrLoc"]] or empty_primary)
    stream.write(extension)
    # The HDUs after the image begin at the offset of its data plus their padded length.
    stream.write(data[location["datLoc"] + location["datSpan"] :])
    return warnings
