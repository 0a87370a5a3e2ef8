"""A camera's maker note, whose offsets may count from the start of the file that holds it."""

import contextlib
import re
import struct

# Those whose offsets count from their own start.
_SELF_CONTAINED = re.compile(rb"Nikon\0\x02|Apple iOS|FUJIFILM|OLYMPUS\0|OM SYSTEM|PENTAX \0")
# What comes before the directory in those that are a single one. Canon's has nothing there.
_HEADER = re.compile(rb"SONY (DSC|CAM) \0\0\0|Panasonic\0\0\0|")
_SIZES = dict(enumerate((1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8), 1))


def moved(note: bytes, old: int, new: int) -> bytes | None:
    """The note for another position in a TIFF structure, or None if its layout is not known."""
    if _SELF_CONTAINED.match(note):
        return note
    header = _HEADER.match(note)
    for order in "<>":
        with contextlib.suppress(struct.error, KeyError, ValueError):
            return _shifted(note, header.end() if header else 0, order, old, new)
    return None


def _shifted(note: bytes, start: int, order: str, old: int, new: int) -> bytes:
    edited, (count,) = bytearray(note), struct.unpack_from(f"{order}H", note, start)
    if not count:
        raise ValueError("not a directory")
    for entry in range(start + 2, start + 2 + 12 * count, 12):
        kind, length, offset = struct.unpack_from(f"{order}2xHII", note, entry)
        if (size := _SIZES[kind] * length) > 4:
            if not old <= offset <= old + len(note) - size:
                raise ValueError("a value lies outside the note")
            struct.pack_into(f"{order}I", edited, entry + 8, offset - old + new)
    if note[-8:-4] in (b"II*\0", b"MM\0*"):  # Canon ends with the position that the offsets assume.
        struct.pack_into(f"{order}I", edited, len(note) - 4, new)
    return bytes(edited)
