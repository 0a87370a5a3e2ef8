"""Move a camera's maker note to another position in a TIFF file or EXIF block.

The maker note (EXIF tag 37500) holds a manufacturer's private data, usually as a TIFF directory. In many notes the
offsets count from the start of the enclosing TIFF structure, so they must be rewritten when the note moves.
"""

import contextlib
import re
import struct

# In notes that begin like this, the offsets count from within the note, so they stay valid anywhere.
_SELF_CONTAINED = re.compile(rb"Nikon\0\x02|Apple iOS|FUJIFILM|OLYMPUS\0|OM SYSTEM|PENTAX \0")
# This precedes the directory in notes that are a single directory. The empty alternative is for Canon, which has none.
_HEADER = re.compile(rb"SONY (DSC|CAM) \0\0\0|Panasonic\0\0\0|")
# This gives the bytes per value of TIFF's field types 1 to 12.
_TYPE_SIZES = dict(enumerate((1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8), 1))
_ENTRY_BYTES = 12


def relocate(note: bytes, old_position: int, new_position: int) -> bytes | None:
    """Return a maker note whose offsets are valid at a new position, or None if its layout is not recognised.

    Args:
        note: The value of the MakerNote tag.
        old_position: The byte offset of that value in the TIFF structure that it came from.
        new_position: Its byte offset in the structure that is being written.
    """
    if _SELF_CONTAINED.match(note):
        return note
    header = _HEADER.match(note)
    for byte_order in "<>":  # The first order in which the directory is valid is taken.
        with contextlib.suppress(struct.error, KeyError, ValueError):
            return _shift_offsets(note, header.end() if header else 0, byte_order, old_position, new_position)
    return None


def _shift_offsets(note: bytes, directory_start: int, byte_order: str, old_position: int, new_position: int) -> bytes:
    """Return the note with `new_position - old_position` added to each value offset in its directory.

    This raises struct.error, KeyError or ValueError unless there is a directory whose values all lie inside the note.
    """
    edited = bytearray(note)
    (entry_count,) = struct.unpack_from(f"{byte_order}H", note, directory_start)
    if not entry_count:
        raise ValueError("not a directory")
    first_entry = directory_start + 2
    for entry in range(first_entry, first_entry + _ENTRY_BYTES * entry_count, _ENTRY_BYTES):
        field_type, value_count, offset = struct.unpack_from(f"{byte_order}2xHII", note, entry)
        size = _TYPE_SIZES[field_type] * value_count
        if size > 4:  # A shorter value lies in the entry itself, and has no offset.
            if not old_position <= offset <= old_position + len(note) - size:
                raise ValueError("a value lies outside the note")
            struct.pack_into(f"{byte_order}I", edited, entry + 8, offset - old_position + new_position)
    # Canon's note ends with a TIFF signature and the position that its offsets assume.
    if note[-8:-4] in (b"II*\0", b"MM\0*"):
        struct.pack_into(f"{byte_order}I", edited, len(note) - 4, new_position)
    return bytes(edited)
