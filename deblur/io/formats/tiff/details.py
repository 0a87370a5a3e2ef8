"""What the TIFF reader leaves for the writer."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from deblur.io.metadata.exif import Tag
from deblur.io.picture import Metadata

# DocumentName, ImageDescription, Make, Model, Software, DateTime, Artist, HostComputer, Copyright and Windows'
# rating and captions: the tags that a TIFF file shares with the first directory of an EXIF block.
EXIF_TAGS = (269, 270, 271, 272, 305, 306, 315, 316, 33432, 18246, 18249, *range(40091, 40096))
DESCRIPTION, SOFTWARE, COLOUR_MAP, XMP, IPTC, ICC = 270, 305, 320, 700, 33723, 34675
# Compressed data is handled this much at a time, on this many threads, so that memory stays small.
BUFFER_BYTES, CODEC_THREADS = 1 << 24, 4


@dataclass(frozen=True, eq=False)
class TiffDetails:
    compression: int = 1
    predictor: int = 1
    byte_order: Literal["<", ">"] = "<"
    min_is_white: bool = False  # and the pixels in memory are inverted
    shown_inverted: bool = False  # ImageJ's use of the same tag, which says nothing of the values
    channels_as_samples: bool = False  # the last C axis was stored as each pixel's samples
    alpha_place: int = 0  # among the samples that are not colours
    extra_samples: np.ndarray | None = None  # those that are neither colour nor alpha
    lookup_table: np.ndarray | None = None  # the false colours in which a measurement is shown
    imagej: bytes | None = None
    ome: bytes | None = None
    ome_is_new: bool = False  # the description was made for the output, and did not come from the input
    notes: dict[str, object] = field(default_factory=dict)  # from tifffile's own description, which is JSON
    tags: dict[int, Tag] = field(default_factory=dict)
    pages: tuple[Metadata, ...] = ()  # of each page, where they differ


def details_of(metadata: Metadata) -> TiffDetails:
    return metadata.details if isinstance(metadata.details, TiffDetails) else TiffDetails()


def invert(values: np.ndarray, bits: int | None) -> np.ndarray:
    """Swap dark and bright, in a way that undoes itself exactly."""
    return -values if values.dtype.kind == "f" else values ^ (2**bits - 1) if bits else ~values
