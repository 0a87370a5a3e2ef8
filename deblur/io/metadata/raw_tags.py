"""What a camera's raw file says in TIFF directories. Most raw formats are TIFF, and begin with a thumbnail."""

import contextlib
import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from deblur.io.metadata import exif, mosaics
from deblur.io.metadata.exif import Directory, Tag

_KIND, _WIDTH, _COMPRESSION, _PHOTOMETRIC, _MAKE, _CHILDREN = 254, 256, 259, 262, 271, 330
_BASELINE_EXPOSURE = 50730
_MODEL, _UNIQUE_MODEL = 272, 50708
_SENSOR_DATA = (32803, 34892)  # a mosaic, and linear raw
# Kodak, Sony, Epson, Samsung, Nikon and Pentax have compression schemes that they use only for sensor data.
_RAW_COMPRESSIONS = (262, 32767, 32769, 32770, 32772, 34713, 65000, 65535)
_MOST_DIRECTORIES = 12
_KEPT = (270, _MAKE, _MODEL, 306, 315, 33432, exif.EXIF_DIRECTORY, exif.GPS_DIRECTORY)
_SRGB: Directory = {40961: Tag(exif.SHORT, np.ones(1, np.uint16))}
# The maker note, the interoperability directory and the colour filter pattern describe the raw data.
_STALE = (exif.MAKER_NOTE, 40965, 41730)
_HEAD_BYTES = 1 << 20


def is_raw(stream: BinaryIO) -> bool:
    """Whether a TIFF file holds a sensor's data, or is a camera's and shows nothing but thumbnails."""
    found = list(_directories(stream))
    if any(_first(tags, _PHOTOMETRIC) in _SENSOR_DATA for tags in found):
        return True
    if not found or _MAKE not in found[0]:
        return False
    # Some makers, such as Samsung, do not mark the sensor's data, and put no image in the first directory.
    return (
        _WIDTH not in found[0]
        or any(_first(tags, _COMPRESSION) in _RAW_COMPRESSIONS for tags in found)
        or (mosaics.CFA_PATTERN not in found[0] and any(mosaics.CFA_PATTERN in tags for tags in found[1:]))
        or all(_first(tags, _KIND) % 2 for tags in found)
    )


def end_of_sensor_data(stream: BinaryIO) -> int | None:
    """The position at which the sensor's data ends, if standard tags state it."""
    for tags in _directories(stream):
        starts, lengths = (tags.get(code) for code in ((324, 325) if 324 in tags else (273, 279)))
        if _first(tags, _PHOTOMETRIC) in _SENSOR_DATA and isinstance(starts, Tag) and isinstance(lengths, Tag):
            parts = zip(starts.numbers.tolist(), lengths.numbers.tolist(), strict=False)
            return max(map(sum, parts), default=None)
    return None


def baseline_stops(stream: BinaryIO) -> float:
    """How much brighter than the sensor's white a DNG asks to be shown."""
    tag = next(_directories(stream), {}).get(_BASELINE_EXPOSURE)
    if isinstance(tag, Tag) and tag.numbers.size == 2 and tag.numbers[1]:
        over, under = tag.numbers.astype("i4").tolist()
        return float(min(max(over / (under or 1), 0), 6))
    return 0


def exif_block(stream: BinaryIO) -> bytes | None:
    """The camera, lens, exposure, time and place."""
    stream.seek(0)
    head = stream.read(_HEAD_BYTES)

    def after(label: bytes) -> Directory:
        return exif.from_block(head.partition(label)[2])

    tags = next(_directories(stream, levels=2), {})
    if head[4:12] == b"ftypcrx ":  # Canon's CR3 has a box for each directory.
        parts = {exif.EXIF_DIRECTORY: after(b"CMT2"), exif.GPS_DIRECTORY: after(b"CMT4")}
        tags = after(b"CMT1") | {code: part for code, part in parts.items() if part}
    elif exif.EXIF_DIRECTORY not in tags:  # The preview may have them.
        tags = after(exif.PREFIX) or tags
    if _UNIQUE_MODEL in tags:
        tags.setdefault(_MODEL, tags[_UNIQUE_MODEL])
    tags = {code: tag for code, tag in tags.items() if code in _KEPT}
    if isinstance(inner := tags.get(exif.EXIF_DIRECTORY), dict):
        tags[exif.EXIF_DIRECTORY] = {code: tag for code, tag in inner.items() if code not in _STALE} | _SRGB
    return exif.to_block(tags)


def _directories(stream: BinaryIO, levels: int = 0) -> Iterator[Directory]:
    stream.seek(0)
    if stream.read(2) not in (b"II", b"MM"):
        return
    with contextlib.suppress(struct.error, ValueError, OverflowError):
        reader = exif.Reader(stream)
        waiting = [reader.first]
        for _ in range(_MOST_DIRECTORIES):
            if not waiting:
                return
            offset = waiting.pop(0)
            yield (tags := reader.directory(offset, levels))
            if isinstance(children := tags.get(_CHILDREN), Tag):
                waiting += children.numbers[:_MOST_DIRECTORIES].tolist()
            waiting += filter(None, [reader.next_directory(offset)])


def _first(tags: Directory, code: int) -> int:
    tag = tags.get(code)
    return int(tag.numbers[0]) if isinstance(tag, Tag) and tag.numbers.size else 0
