"""Read, edit and write EXIF blocks and the TIFF image file directories (IFDs) that they consist of.

An EXIF block is a small TIFF file. Its header gives the byte order and the offset of the first directory. A directory
is a count, a table of entries, and the offset of the next directory. An entry holds a tag's code, type and count, and
then either the value or, if that does not fit, the value's offset. Some tags point to subdirectories.

Pillow's EXIF class is not used, because it guesses at types and rebuilds the block, which breaks the offsets inside
maker notes. Here a block is edited in place, and tags are copied between files with their types and bits unchanged.
"""

import contextlib
import io
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from deblur.io.metadata import maker_notes
from deblur.io.metadata.orientation import UprightFrame
from deblur.io.picture import CENTIMETRE, INCH, NO_UNIT, Resolution

PREFIX = b"Exif\0\0"  # This precedes the block in a JPEG segment, and sometimes in other formats.
_BIGTIFF_VERSION = 43  # A classic TIFF header has 42.

# These are TIFF's field types.
BYTE, ASCII, SHORT, LONG, RATIONAL, SIGNED_RATIONAL, LONG8 = 1, 2, 3, 4, 5, 10, 16
# This gives, for each field type, the bytes in a number and the numbers in a value.
_TYPE_SIZES = {
    **dict.fromkeys((1, 2, 6, 7), (1, 1)),  # BYTE, ASCII, SBYTE, UNDEFINED
    **dict.fromkeys((3, 8), (2, 1)),  # SHORT, SSHORT
    **dict.fromkeys((4, 9, 11, 13), (4, 1)),  # LONG, SLONG, FLOAT, IFD
    **dict.fromkeys((5, 10), (4, 2)),  # RATIONAL, SRATIONAL
    **dict.fromkeys((12, 16, 17, 18), (8, 1)),  # DOUBLE, LONG8, SLONG8, IFD8
}

# These are tag codes.
ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 274, 282, 283, 296
EXIF_DIRECTORY, GPS_DIRECTORY, INTEROPERABILITY_DIRECTORY = 34665, 34853, 40965
MAKER_NOTE = 37500
STRIP_TAGS = (273, 279)  # StripOffsets, StripByteCounts
_JPEG_THUMBNAIL_TAGS = (513, 514)  # JPEGInterchangeFormat (an offset), JPEGInterchangeFormatLength
_POINTER_TAGS = (EXIF_DIRECTORY, GPS_DIRECTORY, INTEROPERABILITY_DIRECTORY)
_SUBJECT_TAGS = (37396, 41492)  # SubjectArea, SubjectLocation
_WIDTH_TAGS = (256, 40962)  # ImageWidth, PixelXDimension
_HEIGHT_TAGS = (257, 40963)  # ImageLength, PixelYDimension

_PARSE_ERRORS = (struct.error, ValueError, OverflowError)


class Tag(NamedTuple):
    """The value of one directory entry.

    Attributes:
        type: TIFF's field type, such as `SHORT`.
        numbers: The bit patterns of the value as a 1-D array of unsigned integers, even for a signed or floating-point
            type. A rational takes two: its numerator and its denominator.
        position: The byte offset of the value in the file or block that it was read from.
    """

    type: int
    numbers: np.ndarray
    position: int = 0

    @property
    def value_count(self) -> int:
        """The count that the entry records, in which a rational is one value."""
        return self.numbers.size // _TYPE_SIZES[self.type][1]

    def to_bytes(self, byte_order: str) -> bytes:
        """Return the value as it is stored in a file whose `byte_order` is "<" or ">"."""
        return self.numbers.astype(f"{byte_order}u{self.numbers.itemsize}").tobytes()


# A directory maps tag codes to values. A pointer tag maps to the subdirectory that it points to.
Directory = dict[int, "Tag | Directory"]


class DirectoryReader:
    """Reads the directories of a TIFF file, a BigTIFF file or an EXIF block, and skips damaged tags.

    Attributes:
        byte_order: "<" or ">", as `struct` and NumPy write it.
        first_offset: The byte offset of the first directory.
        truncated_tags: The codes of the tags met so far whose values run past the end of the stream.
    """

    def __init__(self, stream: BinaryIO) -> None:
        """Read the TIFF header at the start of the seekable `stream`."""
        self._stream = stream
        self._size = stream.seek(0, io.SEEK_END)
        self.byte_order = "<" if self._read_bytes(0, 2) == b"II" else ">"
        bigtiff = self._read_number("H", 2) == _BIGTIFF_VERSION
        self._count_format, self._offset_format, self._offset_size = _field_formats(bigtiff)
        # The header ends with this offset, at byte 4 in classic TIFF and at byte 8 in BigTIFF.
        self.first_offset = self._read_number(self._offset_format, self._offset_size)
        self.truncated_tags: set[int] = set()

    def read_directory(self, offset: int, depth: int = 2) -> Directory:
        """Return the tags of the directory at byte `offset`, following pointers to subdirectories `depth` levels down.

        If a code occurs twice, its first readable entry is used.
        """
        tags: Directory = {}
        # The values may total no more than the stream's size, so that overlapping tags cannot multiply the memory used.
        bytes_left = self._size
        for entry in self.entry_positions(offset):
            with contextlib.suppress(*_PARSE_ERRORS, KeyError, IndexError):
                code = self._read_number("H", entry)
                tag = self._read_tag(entry, bytes_left)
                bytes_left -= tag.numbers.nbytes
                if code not in _POINTER_TAGS:
                    tags.setdefault(code, tag)
                elif depth and code not in tags:
                    tags[code] = self.read_directory(int(tag.numbers[0]), depth - 1)
        return tags

    def entry_positions(self, offset: int) -> range:
        """Return the byte positions of the entries of the directory at `offset`.

        The range's `stop` is the position of the link to the next directory, unless the stream ends first.
        """
        start = offset + struct.calcsize(self._count_format)
        entry_size = 4 + 2 * self._offset_size
        entry_count = self._read_number(self._count_format, offset)
        return range(start, min(start + entry_count * entry_size, self._size), entry_size)

    def next_directory(self, offset: int) -> int:
        """Return the offset of the directory that follows the one at `offset`, or 0 if that one is the last."""
        return self._read_number(self._offset_format, self.entry_positions(offset).stop)

    def _read_tag(self, entry: int, max_bytes: int) -> Tag:
        """Read the value of the entry at byte `entry`, or raise ValueError if it is truncated or over `max_bytes`."""
        field_type = self._read_number("H", entry + 2)
        number_size, numbers_per_value = _TYPE_SIZES[field_type]
        size = self._read_number(self._offset_format, entry + 4) * number_size * numbers_per_value
        position = entry + 4 + self._offset_size
        if size > self._offset_size:  # The value does not fit in the entry, which holds its offset instead.
            position = self._read_number(self._offset_format, position)
        if position + size > self._size:
            self.truncated_tags.add(self._read_number("H", entry))
        if size > max_bytes:
            raise ValueError("the tags are larger than their file")
        numbers = np.frombuffer(self._read_bytes(position, size), f"{self.byte_order}u{number_size}")
        return Tag(field_type, numbers, position)

    def _read_number(self, struct_format: str, position: int) -> int:
        data = self._read_bytes(position, struct.calcsize(struct_format))
        return int(struct.unpack(self.byte_order + struct_format, data)[0])

    def _read_bytes(self, position: int, size: int) -> bytes:
        if position + size > self._size:
            raise ValueError("a tag lies beyond the end")
        self._stream.seek(position)
        return self._stream.read(size)


def pack_directory(tags: Directory, offset: int, byte_order: str, *, bigtiff: bool = False) -> bytes:
    """Serialise a directory, and relocate the offsets inside its maker note if their layout is known.

    Args:
        tags: The tags and subdirectories to write.
        offset: The even byte position at which the result will lie in its file.
        byte_order: "<" or ">".
        bigtiff: Whether the file has 64-bit counts and offsets.

    Returns:
        The table of entries, a link of 0 for no next directory, and then the long values and the subdirectories.
    """
    count_format, offset_format, offset_size = _field_formats(bigtiff)
    table = struct.pack(byte_order + count_format, len(tags))
    values = b""
    values_start = offset + len(table) + len(tags) * (4 + 2 * offset_size) + offset_size
    for code, tag in sorted(tags.items()):
        position = values_start + len(values)
        if isinstance(tag, Tag):
            field_type, count = tag.type, tag.value_count
            data = tag.to_bytes(byte_order)
            if code == MAKER_NOTE:
                data = maker_notes.relocate(data, tag.position, position) or data
        else:
            field_type, count = LONG8 if bigtiff else LONG, 1
            data = pack_directory(tag, position, byte_order, bigtiff=bigtiff)
        if len(data) > offset_size:
            values += data + b"\0" * (len(data) % 2)  # TIFF requires each value to begin at an even offset.
            data = struct.pack(byte_order + offset_format, position)
        table += struct.pack(f"{byte_order}HH{offset_format}", code, field_type, count) + data.ljust(offset_size, b"\0")
    return table + bytes(offset_size) + values


def drop_immovable_maker_note(tags: Directory) -> tuple[Directory, list[str]]:
    """Return `tags` without a maker note that `pack_directory` could not relocate, and a warning if one is dropped."""
    exif_tags = tags.get(EXIF_DIRECTORY)
    note = exif_tags.get(MAKER_NOTE) if isinstance(exif_tags, dict) else None
    if not (isinstance(exif_tags, dict) and isinstance(note, Tag)):
        return tags, []
    # Any new position serves to test whether the note can move.
    if maker_notes.relocate(note.numbers.tobytes(), note.position, 0):
        return tags, []
    movable = {code: tag for code, tag in exif_tags.items() if code != MAKER_NOTE}
    return tags | {EXIF_DIRECTORY: movable}, ["the camera's maker note would break if it were moved, and is left out"]


def pack_block(tags: Directory) -> bytes | None:
    """Return a little-endian EXIF block whose first directory, at byte 8, holds `tags`, or None if there are none.

    The tags of a TIFF or camera raw input are kept in this form, which other formats can embed.
    """
    return b"II*\0\x08\0\0\0" + pack_directory(tags, 8, "<") if tags else None


def parse_block(block: bytes | None) -> Directory:
    """Return the first directory of an EXIF `block`, or an empty one if the block is missing or unreadable."""
    with contextlib.suppress(*_PARSE_ERRORS):
        reader = DirectoryReader(io.BytesIO(block or b""))
        return reader.read_directory(reader.first_offset)
    return {}


def read_orientation(tags: Directory) -> int | None:
    """Return the Orientation in `tags`, from 1 to 8, or None if it is missing or out of range.

    It says which rotation or mirroring turns the stored pixels upright. The value 1 means none.
    """
    tag = tags.get(ORIENTATION)
    if isinstance(tag, Tag) and tag.numbers.size and 1 <= tag.numbers[0] <= 8:
        return int(tag.numbers[0])
    return None


def read_resolution(tags: Directory) -> Resolution | None:
    """Return the pixels per unit in `tags`, or None if they are missing, damaged, or a unitless 1 x 1 placeholder."""
    image_tags = dict(_image_tags(tags))
    with contextlib.suppress(KeyError, ValueError, IndexError, ZeroDivisionError):
        x_numerator, x_denominator = image_tags[X_RESOLUTION].numbers.tolist()
        y_numerator, y_denominator = image_tags[Y_RESOLUTION].numbers.tolist()
        unit = int(image_tags[RESOLUTION_UNIT].numbers[0]) if RESOLUTION_UNIT in image_tags else INCH
        resolution = Resolution(
            x_numerator / x_denominator, y_numerator / y_denominator, unit if unit in (INCH, CENTIMETRE) else NO_UNIT
        )
        return None if resolution == (1, 1, NO_UNIT) else resolution
    return None


def update_for_upright(block: bytes, upright: UprightFrame) -> bytes:
    """Edit an EXIF block so that it describes pixels that have been turned upright.

    Values are overwritten where they lie, so every offset stays valid.

    Args:
        block: The input's block, which is returned unchanged if it is unreadable.
        upright: The displayed size, and the orientation that was applied.

    Returns:
        A block with orientation 1, the displayed size, the resolution and subject area turned, and no thumbnail.
    """
    tags = parse_block(block)
    if not tags:
        return block
    edited = bytearray(block)

    def overwrite(tag: Tag, numbers: np.ndarray | int) -> None:
        """Replace the tag's value in `edited`, keeping its type, length and byte order."""
        edited[tag.position : tag.position + tag.numbers.nbytes] = np.full_like(tag.numbers, numbers).tobytes()

    image_tags = dict(_image_tags(tags))
    sizes = dict.fromkeys(_WIDTH_TAGS, upright.width) | dict.fromkeys(_HEIGHT_TAGS, upright.height)
    for code, value in {ORIENTATION: 1, **sizes}.items():
        if code in image_tags and value <= np.iinfo(image_tags[code].numbers.dtype).max:
            overwrite(image_tags[code], value)

    x_resolution, y_resolution = image_tags.get(X_RESOLUTION), image_tags.get(Y_RESOLUTION)
    if upright.transposed and x_resolution and y_resolution and x_resolution.numbers.size == y_resolution.numbers.size:
        overwrite(x_resolution, y_resolution.numbers)
        overwrite(y_resolution, x_resolution.numbers)

    for code in _SUBJECT_TAGS:
        if code in image_tags and image_tags[code].numbers.size >= 2:
            # The subject's centre may be followed by a diameter, or by a width and a height.
            x, y, *extent = image_tags[code].numbers.tolist()
            centre = upright.map_point(x, y, in_pixels=True)
            subject = np.array([*centre, *(extent[::-1] if upright.transposed else extent)])
            overwrite(image_tags[code], subject.clip(0, 2**16 - 1))  # These tags have the 16-bit type SHORT.
    _drop_thumbnail(edited)
    return bytes(edited)


def _field_formats(bigtiff: bool) -> tuple[str, str, int]:
    """Return the `struct` formats of a directory's entry count and of an offset, and the bytes in an offset."""
    return ("Q", "Q", 8) if bigtiff else ("H", "I", 4)


def _image_tags(tags: Directory) -> Iterator[tuple[int, Tag]]:
    """Yield the code and value of each tag in a directory and in its Exif subdirectory, but not in its GPS one."""
    for code, tag in tags.items():
        if isinstance(tag, Tag):
            yield code, tag
        elif code == EXIF_DIRECTORY:
            yield from _image_tags(tag)


def _drop_thumbnail(block: bytearray) -> None:
    """Unlink the second directory (IFD1) in place and erase its thumbnail, which shows the unrestored pixels."""
    with contextlib.suppress(*_PARSE_ERRORS, KeyError, IndexError):
        reader = DirectoryReader(io.BytesIO(block))
        thumbnail_directory = reader.next_directory(reader.first_offset)
        if not thumbnail_directory:
            return
        link = reader.entry_positions(reader.first_offset).stop
        block[link : link + 4] = bytes(4)

        tags = dict(_image_tags(reader.read_directory(thumbnail_directory)))
        is_jpeg = _JPEG_THUMBNAIL_TAGS[0] in tags
        starts, lengths = (tags[code].numbers for code in (_JPEG_THUMBNAIL_TAGS if is_jpeg else STRIP_TAGS))
        start = int(starts[0])
        end = min(int(starts[-1]) + int(lengths[-1]), len(block))
        # A wrong offset must not erase other data: a JPEG has to begin with its marker, and strips follow their tags.
        is_plausible = block.startswith(b"\xff\xd8", start) if is_jpeg else start > thumbnail_directory
        if not is_plausible:
            return
        if block[end:].strip(b"\0\xff"):  # More than padding follows, and it must keep its offsets.
            block[start:end] = bytes(max(end - start, 0))
        else:
            del block[start:]
