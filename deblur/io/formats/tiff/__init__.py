"""TIFF, through tifffile, with ImageJ's and OME's metadata."""

import logging

from deblur.io.formats.tiff.reading import read
from deblur.io.formats.tiff.writing import write

__all__ = ["read", "write"]

# Without a handler, Python prints tifffile's remarks on stderr. The reader checks for real damage itself.
logging.getLogger("tifffile").addHandler(logging.NullHandler())
