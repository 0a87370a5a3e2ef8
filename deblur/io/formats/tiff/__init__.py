"""Read and write TIFF through tifffile, including ImageJ, OME-TIFF, Zeiss LSM and GeoTIFF files.

`reading` and `writing` are the entry points, and `details` holds what the reader passes on to the writer. The other
modules each handle one part of a page (its tags or its samples) or one dialect's metadata.
"""

import logging
from typing import BinaryIO

from deblur.io.formats.tiff import as_ome, writing
from deblur.io.formats.tiff.reading import read
from deblur.io.picture import Picture

__all__ = ["read", "write"]

# Without a handler, Python prints tifffile's log messages on stderr. The reader checks for real damage itself.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    """Write `picture` to `stream` as TIFF, and return warnings about what is lost.

    A picture from a microscope maker's format becomes OME-TIFF whatever the file is called, because a plain TIFF cannot
    hold its channel names and optics.
    """
    return as_ome.write(picture, stream) if picture.metadata.acquisition else writing.write(picture, stream)
