"""The record of how a TIFF input was stored, from which the writer makes an output of the same kind.

The constants and helpers that the TIFF reader and writer share are here too.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from deblur.io.metadata.exif import Tag
from deblur.io.picture import Metadata

# A TIFF file shares these tags with the first directory of an EXIF block: DocumentName, ImageDescription, Make, Model,
# Software, DateTime, Artist, HostComputer, Copyright, and Windows' two ratings and five captions.
EXIF_TAGS = (269, 270, 271, 272, 305, 306, 315, 316, 33432, 18246, 18249, *range(40091, 40096))
# These are tag codes too.
DESCRIPTION, SOFTWARE, COLOUR_MAP, XMP, IPTC, ICC = 270, 305, 320, 700, 33723, 34675
BUFFER_BYTES = 1 << 24  # Compressed data is handled this much at a time, so that memory use stays small.


@dataclass(frozen=True, eq=False)
class TiffDetails:
    """The properties of a TIFF input that only a TIFF output can hold. The defaults describe a plain file.

    Attributes:
        compression: The Compression tag, where 1 means none.
        predictor: The Predictor tag, where 1 means none.
        byte_order: The byte order of the input.
        min_is_white: The file stores white as zero, so the pixels in memory have been inverted.
        shown_inverted: The file is ImageJ's and is marked MinIsWhite. There that only selects an inverted display, so
            the pixels have not been inverted.
        channels_as_samples: The picture's last C axis was stored as the samples of each pixel.
        alpha_index: The position of alpha among the samples that follow the colours.
        extra_samples: The upright samples that are neither colour nor alpha, shape (..., height, width, count). They
            are copied and not restored.
        lookup_table: The false colours in which a measurement is displayed, shape (3, entries).
        imagej_description: ImageJ's `key=value` lines.
        ome_xml: The OME-XML description.
        ome_is_new: That description was built for the output, and did not come from the input.
        json_fields: The custom entries of tifffile's own description, which is JSON.
        tags: Other tags to copy, by code.
        page_metadata: The metadata of each page, if the pages differ in it.
    """

    compression: int = 1
    predictor: int = 1
    byte_order: Literal["<", ">"] = "<"
    min_is_white: bool = False
    shown_inverted: bool = False
    channels_as_samples: bool = False
    alpha_index: int = 0
    extra_samples: np.ndarray | None = None
    lookup_table: np.ndarray | None = None
    imagej_description: bytes | None = None
    ome_xml: bytes | None = None
    ome_is_new: bool = False
    json_fields: dict[str, object] = field(default_factory=dict)
    tags: dict[int, Tag] = field(default_factory=dict)
    page_metadata: tuple[Metadata, ...] = ()


def tiff_details(metadata: Metadata) -> TiffDetails:
    """Return the TIFF details in `metadata`, or the defaults if it came from another format."""
    return metadata.details if isinstance(metadata.details, TiffDetails) else TiffDetails()


def invert_values(values: np.ndarray, bits: int | None) -> np.ndarray:
    """Return `values` with dark and bright exchanged, in a way that is exactly its own inverse.

    Floats are negated. Integers have their lowest `bits` bits flipped, or all bits if that is None. This converts
    between a file that stores white as zero and the pixels in memory, where black is zero.
    """
    if values.dtype.kind == "f":
        return -values
    return values ^ (2**bits - 1) if bits else ~values
