"""TIFF, through tifffile, with ImageJ's and OME's metadata."""

import logging
from typing import BinaryIO

from deblur.io.formats.tiff import as_ome, writing
from deblur.io.formats.tiff.reading import read
from deblur.io.picture import Picture

__all__ = ["read", "write"]

# Without a handler, Python prints tifffile's remarks on stderr. The reader checks for real damage itself.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    """What comes from a microscope's own format needs OME, whatever the file is called."""
    return as_ome.write(picture, stream) if picture.metadata.acquisition else writing.write(picture, stream)
