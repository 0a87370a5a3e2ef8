"""The boxes of an AVIF file: its colour description, and adding metadata to what the encoder wrote."""

import struct
from collections.abc import Iterator

from deblur.errors import DeblurError
from deblur.io.formats import TRUNCATED


def is_srgb(primaries: int, transfer: int) -> bool:
    """Whether a viewer may take these codes of ITU-T H.273 for sRGB."""
    return primaries in (1, 2) and transfer in (1, 2, 6, 13)


def boxes(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The kind and the body of each."""
    start = 0
    while start + 8 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, start)
        head = 16 if size == 1 else 8
        size = int.from_bytes(data[start + 8 : start + 16]) if size == 1 else size or len(data) - start
        if size < head or start + size > len(data):
            raise DeblurError(TRUNCATED)
        yield kind, data[start + head : start + size]
        start += size


def meta_of(data: bytes) -> dict[bytes, bytes]:
    return dict(boxes(next(body for kind, body in boxes(data) if kind == b"meta")[4:]))


def main_properties(meta: dict[bytes, bytes]) -> list[tuple[bytes, bytes]]:
    """Those of the primary image."""
    parts = dict(boxes(meta[b"iprp"]))
    listed, links = list(boxes(parts[b"ipco"])), parts[b"ipma"]
    start, width = _links_of(links, int.from_bytes(meta[b"pitm"][4:]))
    places = range(start + 1, start + 1 + links[start] * width, width)
    numbers = [int.from_bytes(links[at : at + width]) % 2 ** (8 * width - 1) for at in places]
    return [listed[number - 1] for number in numbers if number]


def with_metadata(data: bytes, icc: bytes | None, exif: bytes | None, xmp: bytes | None) -> bytes:
    """For a still image from libavif, whose `meta` box comes before all data and has tables of version 0."""
    top, meta = dict(boxes(data)), meta_of(data)
    if meta[b"iloc"][:6] != b"\0\0\0\0\x44\0" or meta[b"iinf"][0] or list(top) != [b"ftyp", b"meta", b"mdat"]:
        raise ValueError("the AVIF encoder wrote a layout that is not known")
    main, places, old_size = int.from_bytes(meta[b"pitm"][4:]), _places(meta[b"iloc"]), len(top[b"meta"])
    if icc:
        meta[b"iprp"] = _with_property(meta[b"iprp"], main, _box(b"colr", b"prof" + icc))
    end = len(data)
    for label, body in ((b"Exif\0", exif and bytes(4) + exif), (b"mime\0application/rdf+xml\0", xmp)):
        if body:
            item = max(places) + 1
            places[item], end, top[b"mdat"] = (end, len(body)), end + len(body), top[b"mdat"] + body
            entry = _box(b"infe", struct.pack(">B3xHH", 2, item, 0) + label)
            meta[b"iinf"] = bytes(4) + len(places).to_bytes(2) + meta[b"iinf"][6:] + entry
            meta[b"iref"] = meta.get(b"iref", bytes(4)) + _box(b"cdsc", struct.pack(">3H", item, 1, main))
    for _ in range(2):  # The first pass finds how far the data moves.
        shift = len(top[b"meta"]) - old_size
        rows = (struct.pack(">3H2I", item, 0, 1, start + shift, size) for item, (start, size) in places.items())
        meta[b"iloc"] = meta[b"iloc"][:6] + len(places).to_bytes(2) + b"".join(rows)
        top[b"meta"] = bytes(4) + _joined(meta)
    return _joined(top)


def _places(table: bytes) -> dict[int, tuple[int, int]]:
    return {item: (start, size) for item, start, size in struct.iter_unpack(">H4x2I", table[8:])}


def _links_of(links: bytes, item: int) -> tuple[int, int]:
    """Where an item's count of properties stands in `ipma`, and the size of each link after it."""
    name_size, width, start = 4 if links[0] else 2, 1 + links[3] % 2, 8
    while int.from_bytes(links[start : start + name_size]) != item:
        start += name_size + 1 + links[start + name_size] * width
    return start + name_size, width


def _with_property(body: bytes, item: int, added: bytes) -> bytes:
    parts = dict(boxes(body))
    parts[b"ipco"] += added
    links = bytearray(parts[b"ipma"])
    start, width = _links_of(parts[b"ipma"], item)
    end = start + 1 + links[start] * width
    links[end:end] = len(list(boxes(parts[b"ipco"]))).to_bytes(width)
    links[start] += 1
    return _joined(parts | {b"ipma": bytes(links)})


def _box(kind: bytes, body: bytes) -> bytes:
    return (8 + len(body)).to_bytes(4) + kind + body


def _joined(parts: dict[bytes, bytes]) -> bytes:
    return b"".join(_box(kind, body) for kind, body in parts.items())
