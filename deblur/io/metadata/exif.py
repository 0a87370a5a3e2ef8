"""EXIF, and the TIFF directories that it is made of.

Pillow's EXIF class rebuilds the block, which breaks the offsets inside maker notes, and guesses at types.
Here a block is edited in place, and tags move between files as the bytes that they are.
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

PREFIX = b"Exif\0\0"
BYTE, ASCII, SHORT, LONG, RATIONAL, SIGNED_RATIONAL, LONG8 = 1, 2, 3, 4, 5, 10, 16
ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 274, 282, 283, 296
EXIF_DIRECTORY, GPS_DIRECTORY, _INTEROPERABILITY_DIRECTORY = 34665, 34853, 40965
_POINTERS = (EXIF_DIRECTORY, GPS_DIRECTORY, _INTEROPERABILITY_DIRECTORY)
MAKER_NOTE = 37500
_SUBJECT_PLACES = (37396, 41492)
_WIDTHS, _HEIGHTS = (256, 40962), (257, 40963)
# For each TIFF type: the size of a number, and the numbers in a value.
_TYPES = {
    **dict.fromkeys((1, 2, 6, 7), (1, 1)),
    **dict.fromkeys((3, 8), (2, 1)),
    **dict.fromkeys((4, 9, 11, 13), (4, 1)),
    **dict.fromkeys((5, 10), (4, 2)),
    **dict.fromkeys((12, 16, 17, 18), (8, 1)),
}
_DAMAGE = (struct.error, ValueError, OverflowError)


class Tag(NamedTuple):
    type: int
    numbers: np.ndarray  # the bits of each, as unsigned integers
    position: int = 0  # of the value in its file

    @property
    def value_count(self) -> int:
        return self.numbers.size // _TYPES[self.type][1]

    def to_bytes(self, order: str) -> bytes:
        return self.numbers.astype(f"{order}u{self.numbers.itemsize}").tobytes()


Directory = dict[int, "Tag | Directory"]


class Reader:
    """Reads the directories of a TIFF file or an EXIF block. Damaged tags are passed over."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._size = stream.seek(0, io.SEEK_END)
        self.order = "<" if self._bytes(0, 2) == b"II" else ">"
        big = self._number("H", 2) == 43
        self._count, self._offset, self._word = ("Q", "Q", 8) if big else ("H", "I", 4)
        self.first = self._number(self._offset, self._word)
        self.cut_off: set[int] = set()  # the codes of tags whose values lie beyond the end

    def directory(self, offset: int, subdirectories: int = 2) -> Directory:
        """The tags at `offset`, with as many levels of EXIF and GPS directories below them."""
        tags: Directory = {}
        budget = self._size  # Tags that overlap must not multiply the memory taken.
        for entry in self.entries(offset):
            with contextlib.suppress(*_DAMAGE, KeyError, IndexError):
                code, tag = self._number("H", entry), self._tag(entry, budget)
                budget -= tag.numbers.nbytes
                if code not in _POINTERS:
                    tags.setdefault(code, tag)
                elif subdirectories and code not in tags:
                    tags[code] = self.directory(int(tag.numbers[0]), subdirectories - 1)
        return tags

    def entries(self, offset: int) -> range:
        """The positions of a directory's entries. The range stops at the link to the next directory."""
        start, step = offset + struct.calcsize(self._count), 4 + 2 * self._word
        return range(start, min(start + self._number(self._count, offset) * step, self._size), step)

    def next_directory(self, offset: int) -> int:
        return self._number(self._offset, self.entries(offset).stop)

    def _tag(self, entry: int, budget: int) -> Tag:
        kind = self._number("H", entry + 2)
        width, parts = _TYPES[kind]
        size = self._number(self._offset, entry + 4) * width * parts
        position = entry + 4 + self._word
        if size > self._word:
            position = self._number(self._offset, position)
        if position + size > self._size:
            self.cut_off.add(self._number("H", entry))
        if size > budget:
            raise ValueError("the tags are larger than their file")
        return Tag(kind, np.frombuffer(self._bytes(position, size), f"{self.order}u{width}"), position)

    def _number(self, code: str, position: int) -> int:
        return int(struct.unpack(self.order + code, self._bytes(position, struct.calcsize(code)))[0])

    def _bytes(self, position: int, size: int) -> bytes:
        if position + size > self._size:
            raise ValueError("a tag lies beyond the end")
        self._stream.seek(position)
        return self._stream.read(size)


def pack(tags: Directory, offset: int, order: str, *, big: bool = False) -> bytes:
    """A directory, followed by its values and subdirectories, to be put at the even `offset` of a file."""
    count, word_code, word = ("Q", "Q", 8) if big else ("H", "I", 4)
    table, values = struct.pack(order + count, len(tags)), b""
    values_start = offset + len(table) + len(tags) * (4 + 2 * word) + word
    for code, tag in sorted(tags.items()):
        position = values_start + len(values)
        if isinstance(tag, Tag):
            kind, length, data = tag.type, tag.value_count, tag.to_bytes(order)
            if code == MAKER_NOTE:
                data = maker_notes.moved(data, tag.position, position) or data
        else:
            kind, length, data = LONG8 if big else LONG, 1, pack(tag, position, order, big=big)
        if len(data) > word:
            values += data + b"\0" * (len(data) % 2)
            data = struct.pack(order + word_code, position)
        table += struct.pack(f"{order}HH{word_code}", code, kind, length) + data.ljust(word, b"\0")
    return table + bytes(word) + values


def without_fixed_maker_note(tags: Directory) -> tuple[Directory, list[str]]:
    """The tags that `pack` can move, and a warning if that is not all."""
    inner = tags.get(EXIF_DIRECTORY)
    note = inner.get(MAKER_NOTE) if isinstance(inner, dict) else None
    if not (isinstance(inner, dict) and isinstance(note, Tag)):
        return tags, []
    if maker_notes.moved(note.numbers.tobytes(), note.position, 0):
        return tags, []
    rest = {code: tag for code, tag in inner.items() if code != MAKER_NOTE}
    return tags | {EXIF_DIRECTORY: rest}, ["the camera's maker note would break if it were moved, and is left out"]


def to_block(tags: Directory) -> bytes | None:
    return b"II*\0\x08\0\0\0" + pack(tags, 8, "<") if tags else None


def from_block(block: bytes | None) -> Directory:
    with contextlib.suppress(*_DAMAGE):
        reader = Reader(io.BytesIO(block or b""))
        return reader.directory(reader.first)
    return {}


def orientation(block: bytes | None) -> int | None:
    return orientation_in(from_block(block))


def orientation_in(tags: Directory) -> int | None:
    tag = tags.get(ORIENTATION)
    if isinstance(tag, Tag) and tag.numbers.size and 1 <= tag.numbers[0] <= 8:
        return int(tag.numbers[0])
    return None


def resolution_in(tags: Directory) -> Resolution | None:
    main = dict(_main_tags(tags))
    with contextlib.suppress(KeyError, ValueError, IndexError, ZeroDivisionError):
        (x, x_over), (y, y_over) = (main[code].numbers.tolist() for code in (X_RESOLUTION, Y_RESOLUTION))
        unit = int(main[RESOLUTION_UNIT].numbers[0]) if RESOLUTION_UNIT in main else INCH
        resolution = Resolution(x / x_over, y / y_over, unit if unit in (INCH, CENTIMETRE) else NO_UNIT)
        return None if resolution == (1, 1, NO_UNIT) else resolution
    return None


def upright(block: bytes, view: UprightFrame) -> bytes:
    """The block for pixels that are stored as displayed: orientation 1, their size, and no thumbnail."""
    tags, edited = from_block(block), bytearray(block)
    if not tags:
        return block

    def overwrite(tag: Tag, numbers: np.ndarray | int) -> None:
        edited[tag.position : tag.position + tag.numbers.nbytes] = np.full_like(tag.numbers, numbers).tobytes()

    main, sizes = dict(_main_tags(tags)), dict.fromkeys(_WIDTHS, view.width) | dict.fromkeys(_HEIGHTS, view.height)
    for code, value in {ORIENTATION: 1, **sizes}.items():
        if code in main and value <= np.iinfo(main[code].numbers.dtype).max:
            overwrite(main[code], value)
    x, y = main.get(X_RESOLUTION), main.get(Y_RESOLUTION)
    if view.transposed and x and y and x.numbers.size == y.numbers.size:
        overwrite(x, y.numbers)
        overwrite(y, x.numbers)
    for place in (main[code] for code in _SUBJECT_PLACES if code in main and main[code].numbers.size >= 2):
        across, down, *sides = place.numbers.tolist()
        centre = view.point(across, down, in_pixels=True)
        overwrite(place, np.array([*centre, *(sides[::-1] if view.transposed else sides)]).clip(0, 2**16 - 1))
    _drop_thumbnail(edited)
    return bytes(edited)


def _main_tags(tags: Directory) -> Iterator[tuple[int, Tag]]:
    for code, tag in tags.items():
        if isinstance(tag, Tag):
            yield code, tag
        elif code == EXIF_DIRECTORY:
            yield from _main_tags(tag)


def _drop_thumbnail(block: bytearray) -> None:
    with contextlib.suppress(*_DAMAGE, KeyError, IndexError):
        reader = Reader(io.BytesIO(block))
        if second := reader.next_directory(reader.first):
            link = reader.entries(reader.first).stop
            block[link : link + 4] = bytes(4)
            thumbnail = dict(_main_tags(reader.directory(second)))
            starts, lengths = (thumbnail[code].numbers for code in ((513, 514) if 513 in thumbnail else (273, 279)))
            start, end = int(starts[0]), min(int(starts[-1]) + int(lengths[-1]), len(block))
            if start > second if 513 not in thumbnail else block.startswith(b"\xff\xd8", start):
                is_last = not block[end:].strip(b"\0\xff")
                block[start : len(block) if is_last else end] = b"" if is_last else bytes(max(end - start, 0))
