"""Read an AVIF file's image properties, and add an ICC profile, EXIF and XMP to a file that the encoder wrote.

AVIF uses the HEIF container, which is a tree of boxes. A box is a 32-bit size, a four-letter type and a body, and all
numbers are big-endian. The body of a "full box" begins with a version byte and three bytes of flags. Each image and
each block of metadata is an item with a numeric ID. These boxes are used here:

    ftyp        the file type
    meta        the description of all items (a full box)
        pitm    the ID of the primary item, which is the main image
        iloc    the offset and length of each item's data
        iinf    the type of each item, in one `infe` box per item
        iref    references between items; `cdsc` means that one item describes another
        iprp    item properties
            ipco    the list of property boxes, such as `colr` for the colour description
            ipma    the associations of each item with entries of that list
    mdat        the items' data
"""

import struct
from collections.abc import Iterator

from deblur.errors import DeblurError
from deblur.io.formats import TRUNCATED

# An `iloc` box that begins like this has version 0, no flags, 4-byte offsets and lengths, and no base offsets.
_SIMPLE_ILOC_HEADER = b"\0\0\0\0\x44\0"


def is_srgb(primaries: int, transfer: int) -> bool:
    """Return whether a viewer may treat these colour codes of ITU-T H.273 as sRGB.

    The `primaries` may be BT.709's (1) or unspecified (2). The `transfer` curve may be BT.709's (1), unspecified (2),
    BT.601's (6) or sRGB's (13). Other codes need a warning when an output loses them, as its colours would change.
    """
    return primaries in (1, 2) and transfer in (1, 2, 6, 13)


def meta_boxes(data: bytes) -> dict[bytes, bytes]:
    """Return the bodies of the boxes inside the `meta` box of the file `data`, keyed by box type."""
    meta_body = next(body for box_type, body in _iter_boxes(data) if box_type == b"meta")
    return dict(_iter_boxes(meta_body[4:]))


def primary_item_properties(meta: dict[bytes, bytes]) -> list[tuple[bytes, bytes]]:
    """Return the type and body of each property box of the main image, given the `meta` that `meta_boxes` returns.

    The properties give the image's size, depth, crop and colour description without decoding it.
    """
    children = dict(_iter_boxes(meta[b"iprp"]))
    properties = list(_iter_boxes(children[b"ipco"]))
    ipma = children[b"ipma"]
    count_at, index_bytes = _find_associations(ipma, _primary_item_id(meta))
    positions = range(count_at + 1, count_at + 1 + ipma[count_at] * index_bytes, index_bytes)
    # The top bit marks a property as essential. The other bits are an index that counts from 1, with 0 for none.
    indices = [int.from_bytes(ipma[at : at + index_bytes]) % 2 ** (8 * index_bytes - 1) for at in positions]
    return [properties[index - 1] for index in indices if index]


def add_metadata(data: bytes, icc: bytes | None, exif: bytes | None, xmp: bytes | None) -> bytes:
    """Return a copy of an AVIF file with metadata attached to its main image.

    Args:
        data: A still image from libavif, whose `meta` box comes before all item data and has tables of version 0.
        icc: The colour profile, which becomes a `colr` property.
        exif: The EXIF block without JPEG's prefix, which becomes an item.
        xmp: The XMP packet, which becomes an item.

    Raises:
        ValueError: The file has another layout.
    """
    top_level = dict(_iter_boxes(data))
    meta = meta_boxes(data)
    if meta[b"iloc"][:6] != _SIMPLE_ILOC_HEADER or meta[b"iinf"][0] or list(top_level) != [b"ftyp", b"meta", b"mdat"]:
        raise ValueError("the AVIF encoder wrote a layout that is not known")
    primary_id = _primary_item_id(meta)
    locations = _item_locations(meta[b"iloc"])
    old_meta_size = len(top_level[b"meta"])
    if icc:
        meta[b"iprp"] = _add_property(meta[b"iprp"], primary_id, _pack_box(b"colr", b"prof" + icc))

    end = len(data)
    # An EXIF item begins with the offset of its TIFF header, which is 0 here.
    for item_type, body in ((b"Exif\0", exif and bytes(4) + exif), (b"mime\0application/rdf+xml\0", xmp)):
        if body:
            item_id = max(locations) + 1
            locations[item_id] = (end, len(body))
            top_level[b"mdat"] += body
            end += len(body)
            # The entry has version 2, the item's ID, and 0 for no protection.
            entry = _pack_box(b"infe", struct.pack(">B3xHH", 2, item_id, 0) + item_type)
            meta[b"iinf"] = bytes(4) + len(locations).to_bytes(2) + meta[b"iinf"][6:] + entry
            reference = _pack_box(b"cdsc", struct.pack(">3H", item_id, 1, primary_id))
            meta[b"iref"] = meta.get(b"iref", bytes(4)) + reference

    # The data moves by as much as `meta` grows. The first pass finds the new size, and the second corrects the offsets.
    for _ in range(2):
        shift = len(top_level[b"meta"]) - old_meta_size
        rows = (struct.pack(">3H2I", item, 0, 1, start + shift, size) for item, (start, size) in locations.items())
        meta[b"iloc"] = meta[b"iloc"][:6] + len(locations).to_bytes(2) + b"".join(rows)
        top_level[b"meta"] = bytes(4) + _pack_boxes(meta)
    return _pack_boxes(top_level)


def _iter_boxes(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield the type and body of each box in a run of boxes, without descending into them."""
    start = 0
    while start + 8 <= len(data):
        size, box_type = struct.unpack_from(">I4s", data, start)
        header_size = 8
        if size == 1:  # The real size follows the type, in 64 bits.
            size, header_size = int.from_bytes(data[start + 8 : start + 16]), 16
        elif size == 0:  # The box runs to the end of the data.
            size = len(data) - start
        if size < header_size or start + size > len(data):
            raise DeblurError(TRUNCATED)
        yield box_type, data[start + header_size : start + size]
        start += size


def _primary_item_id(meta: dict[bytes, bytes]) -> int:
    return int.from_bytes(meta[b"pitm"][4:])


def _item_locations(iloc: bytes) -> dict[int, tuple[int, int]]:
    """Return each item's file offset and length, by item ID, from an `iloc` body with one extent per item."""
    return {item_id: (start, size) for item_id, start, size in struct.iter_unpack(">H4x2I", iloc[8:])}


def _find_associations(ipma: bytes, item_id: int) -> tuple[int, int]:
    """Return the position of an item's association count in an `ipma` body, and the bytes per property index.

    Each entry is an item ID, a one-byte count, and that many indices into `ipco`. The box's version sets the size of an
    ID, and the lowest bit of its flags sets the size of an index.
    """
    id_bytes = 4 if ipma[0] else 2
    index_bytes = 1 + ipma[3] % 2
    start = 8  # The entries follow the version, the flags and the number of entries.
    while int.from_bytes(ipma[start : start + id_bytes]) != item_id:
        start += id_bytes + 1 + ipma[start + id_bytes] * index_bytes
    return start + id_bytes, index_bytes


def _add_property(iprp: bytes, item_id: int, property_box: bytes) -> bytes:
    """Return an `iprp` body in which a property box is appended to the list and associated with an item."""
    children = dict(_iter_boxes(iprp))
    children[b"ipco"] += property_box
    ipma = bytearray(children[b"ipma"])
    count_at, index_bytes = _find_associations(children[b"ipma"], item_id)
    end = count_at + 1 + ipma[count_at] * index_bytes
    new_index = len(list(_iter_boxes(children[b"ipco"])))
    ipma[end:end] = new_index.to_bytes(index_bytes)
    ipma[count_at] += 1
    return _pack_boxes(children | {b"ipma": bytes(ipma)})


def _pack_box(box_type: bytes, body: bytes) -> bytes:
    return (8 + len(body)).to_bytes(4) + box_type + body


def _pack_boxes(bodies: dict[bytes, bytes]) -> bytes:
    return b"".join(_pack_box(box_type, body) for box_type, body in bodies.items())
