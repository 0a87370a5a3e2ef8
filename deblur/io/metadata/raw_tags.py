"""Read the TIFF tags of a camera's raw file, to recognise the file, check its length and copy its EXIF.

Most raw formats are TIFF files whose first directory holds a thumbnail, so an ordinary TIFF reader would return the
wrong image. The sensor data is usually in a later directory or a SubIFD. Nothing here needs LibRaw.
"""

import contextlib
import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from deblur.io.metadata import exif, mosaics
from deblur.io.metadata.exif import Directory, Tag

# These are tag codes of TIFF, EXIF and DNG.
_NEW_SUBFILE_TYPE, _IMAGE_WIDTH, _COMPRESSION, _PHOTOMETRIC, _SUB_IFDS = 254, 256, 259, 262, 330
_DESCRIPTION, _MAKE, _MODEL, _DATE_TIME, _ARTIST, _COPYRIGHT = 270, 271, 272, 306, 315, 33432
_TILE_OFFSETS, _TILE_BYTE_COUNTS = 324, 325
_COLOUR_SPACE, _EXIF_CFA_PATTERN = 40961, 41730
_UNIQUE_CAMERA_MODEL, _BASELINE_EXPOSURE = 50708, 50730

_SENSOR_PHOTOMETRICS = (32803, 34892)  # CFA (a mosaic), LinearRaw
# Kodak, Sony, Epson, Samsung, Nikon and Pentax have compression schemes that they use only for sensor data.
_RAW_COMPRESSIONS = (262, 32767, 32769, 32770, 32772, 34713, 65000, 65535)
_COPIED_TAGS = (_DESCRIPTION, _MAKE, _MODEL, _DATE_TIME, _ARTIST, _COPYRIGHT, exif.EXIF_DIRECTORY, exif.GPS_DIRECTORY)
# These describe the raw data, and not the developed picture.
_RAW_ONLY_TAGS = (exif.MAKER_NOTE, exif.INTEROPERABILITY_DIRECTORY, _EXIF_CFA_PATTERN)
_SRGB_COLOUR_SPACE: Directory = {_COLOUR_SPACE: Tag(exif.SHORT, np.ones(1, np.uint16))}

_MAX_DIRECTORIES = 12  # This many are read at most, which also ends a cycle of links.
_EXIF_SEARCH_BYTES = 1 << 20  # This much of the start of a file is searched for an embedded EXIF block.


def is_raw(stream: BinaryIO) -> bool:
    """Return whether the TIFF file in `stream` holds sensor data, or is a camera's and shows only thumbnails."""
    directories = list(_iter_directories(stream))
    if any(_first_value(tags, _PHOTOMETRIC) in _SENSOR_PHOTOMETRICS for tags in directories):
        return True
    if not directories or _MAKE not in directories[0]:
        return False
    first, *later = directories
    return (
        # Some makers, such as Samsung, do not mark the sensor data, and put no image in the first directory.
        _IMAGE_WIDTH not in first
        or any(_first_value(tags, _COMPRESSION) in _RAW_COMPRESSIONS for tags in directories)
        or (mosaics.CFA_PATTERN not in first and any(mosaics.CFA_PATTERN in tags for tags in later))
        # The lowest bit of NewSubfileType marks an image of reduced resolution.
        or all(_first_value(tags, _NEW_SUBFILE_TYPE) % 2 for tags in directories)
    )


def end_of_sensor_data(stream: BinaryIO) -> int | None:
    """Return the byte offset in `stream` at which the sensor's tiles or strips end, or None if no tags give it."""
    for tags in _iter_directories(stream):
        codes = (_TILE_OFFSETS, _TILE_BYTE_COUNTS) if _TILE_OFFSETS in tags else exif.STRIP_TAGS
        starts, lengths = (tags.get(code) for code in codes)
        is_sensor_data = _first_value(tags, _PHOTOMETRIC) in _SENSOR_PHOTOMETRICS
        if is_sensor_data and isinstance(starts, Tag) and isinstance(lengths, Tag):
            extents = zip(starts.numbers.tolist(), lengths.numbers.tolist(), strict=False)
            return max(map(sum, extents), default=None)
    return None


def baseline_exposure_stops(stream: BinaryIO) -> float:
    """Return the BaselineExposure of the DNG in `stream`, limited to 0 to 6, or 0 if the file has none.

    This is the number of stops by which the sensor's values should be brightened for display.
    """
    tag = next(_iter_directories(stream), {}).get(_BASELINE_EXPOSURE)
    if isinstance(tag, Tag) and tag.numbers.size == 2 and tag.numbers[1]:
        numerator, denominator = tag.numbers.astype("i4").tolist()
        return float(min(max(numerator / (denominator or 1), 0), 6))
    return 0


def build_exif_block(stream: BinaryIO) -> bytes | None:
    """Return an EXIF block for the picture developed from the raw file in `stream`, or None if no tags are found.

    The block keeps the camera, lens, exposure, time and place, and gives the colour space as sRGB.
    """
    stream.seek(0)
    head = stream.read(_EXIF_SEARCH_BYTES)

    def tags_after(label: bytes) -> Directory:
        """Parse the TIFF structure that follows the first `label` in the file's head. It is empty if there is none."""
        return exif.parse_block(head.partition(label)[2])

    tags = next(_iter_directories(stream, depth=2), {})
    if head[4:12] == b"ftypcrx ":  # Canon's CR3 is not TIFF, and has a box for each directory.
        subdirectories = {exif.EXIF_DIRECTORY: tags_after(b"CMT2"), exif.GPS_DIRECTORY: tags_after(b"CMT4")}
        tags = tags_after(b"CMT1") | {code: directory for code, directory in subdirectories.items() if directory}
    elif exif.EXIF_DIRECTORY not in tags:  # An embedded JPEG preview may have the EXIF instead.
        tags = tags_after(exif.PREFIX) or tags
    if _UNIQUE_CAMERA_MODEL in tags:
        tags.setdefault(_MODEL, tags[_UNIQUE_CAMERA_MODEL])
    tags = {code: tag for code, tag in tags.items() if code in _COPIED_TAGS}
    if isinstance(exif_tags := tags.get(exif.EXIF_DIRECTORY), dict):
        still_valid = {code: tag for code, tag in exif_tags.items() if code not in _RAW_ONLY_TAGS}
        tags[exif.EXIF_DIRECTORY] = still_valid | _SRGB_COLOUR_SPACE
    return exif.pack_block(tags)


def _iter_directories(stream: BinaryIO, depth: int = 0) -> Iterator[Directory]:
    """Yield a file's image directories and SubIFDs breadth first, each with `depth` levels of EXIF subdirectories.

    Nothing is yielded for a file that is not TIFF, and damage ends the iteration without an error.
    """
    stream.seek(0)
    if stream.read(2) not in (b"II", b"MM"):
        return
    with contextlib.suppress(struct.error, ValueError, OverflowError):
        reader = exif.DirectoryReader(stream)
        queue = [reader.first_offset]
        for _ in range(_MAX_DIRECTORIES):
            if not queue:
                return
            offset = queue.pop(0)
            tags = reader.read_directory(offset, depth)
            yield tags
            if isinstance(sub_ifds := tags.get(_SUB_IFDS), Tag):
                queue += sub_ifds.numbers[:_MAX_DIRECTORIES].tolist()
            if next_offset := reader.next_directory(offset):
                queue.append(next_offset)


def _first_value(tags: Directory, code: int) -> int:
    """Return the first number of a tag, or 0 if the tag is missing or empty."""
    tag = tags.get(code)
    return int(tag.numbers[0]) if isinstance(tag, Tag) and tag.numbers.size else 0
