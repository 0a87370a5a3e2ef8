"""PNG, through imagecodecs: Pillow, and so imageio, would cut 16-bit colour to 8 bits."""

import logging
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

import imagecodecs

from deblur.errors import DeblurError
from deblur.io.formats import TRUNCATED, check_size
from deblur.io.formats.layout import from_samples, to_samples
from deblur.io.metadata import exif
from deblur.io.picture import CENTIMETRE, NO_UNIT, Metadata, Picture, Resolution

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER_END = 33
_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
_COLOUR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI")
# pCAL calibrates the range from black to white, so it holds at either depth.
_KEPT_CHUNKS = (*_COLOUR_CHUNKS, b"tEXt", b"zTXt", b"iTXt", b"tIME", b"sCAL", b"pCAL")
_XMP_KEY = b"XML:com.adobe.xmp\0"
_MAX_INFLATED = 1 << 26
_SRGB_CODE = 13

# Without a handler, Python prints libpng's remarks (one for every interlaced file) on stderr.
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    data = memoryview(stream.read())
    width, height = struct.unpack_from(">II", data, 16)
    check_size((height, width), max_pixels)
    # The decoder gets the pixels alone, so that it has no metadata to complain of.
    bare: list[bytes | memoryview] = [_SIGNATURE]
    metadata, kept = Metadata(".png"), []
    for kind, chunk in _chunks(data):
        if kind in _PIXEL_CHUNKS:
            bare.append(chunk)
            continue
        body = bytes(chunk[8:-4])
        if kind == b"acTL" and (frames := int.from_bytes(body[:4])) > 1:
            raise DeblurError(f"it is an animation of {frames} frames; save them as a TIFF stack or as single files")
        try:
            if found := _with_chunk(metadata, kind, body):
                metadata = found
            elif kind in _KEPT_CHUNKS:
                kept.append(bytes(chunk))
        except (zlib.error, struct.error, IndexError, ValueError):
            metadata = replace(metadata, losses=(f"the input's {kind.decode()} chunk is damaged, and is left out",))
    name = "PNG text and colour chunks" if any(chunk[4:8] not in (b"sRGB", b"tIME") for chunk in kept) else ""
    if any(chunk[4:8] == b"pCAL" for chunk in kept):
        name = "PNG calibration (pCAL), text and colour chunks"
    metadata = _with_tone_curve(replace(metadata, details=tuple(kept), details_name=name), kept)
    return from_samples(imagecodecs.png_decode(b"".join(bare)), metadata)


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    metadata = picture.metadata
    # Run-length coding after one filter is several times faster than the default, and as small on photographs.
    encoded = memoryview(
        imagecodecs.png_encode(
            to_samples(picture), level=1, strategy=imagecodecs.PNG.STRATEGY.RLE, filter=imagecodecs.PNG.FILTER.PAETH
        )
    )
    stream.write(encoded[:_HEADER_END])
    if metadata.icc:
        stream.write(_chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)))
    if metadata.exif:
        stream.write(_chunk(b"eXIf", metadata.exif))
    if metadata.xmp:
        stream.write(_chunk(b"iTXt", _XMP_KEY + bytes(4) + metadata.xmp))
    if resolution := metadata.resolution:
        in_metres = resolution.unit != NO_UNIT
        x, y = (round(value / 0.0254 if in_metres else value) for value in resolution.per_inch())
        if 0 < x < 2**31 and 0 < y < 2**31:
            stream.write(_chunk(b"pHYs", struct.pack(">IIB", x, y, in_metres)))
    if metadata.suffix == ".png" and isinstance(metadata.details, tuple):
        stream.writelines(metadata.details)
    stream.write(encoded[_HEADER_END:])
    return []


def _chunks(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    start, kind = len(_SIGNATURE), b""
    while kind != b"IEND":
        end = start + 12 + int.from_bytes(data[start : start + 4])
        if end > len(data):
            raise DeblurError(TRUNCATED)
        kind = bytes(data[start + 4 : start + 8])
        yield kind, data[start:end]
        start = end


def _chunk(kind: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)


def _with_chunk(metadata: Metadata, kind: bytes, body: bytes) -> Metadata | None:
    if kind == b"iCCP":
        return replace(metadata, icc=_inflate(body.partition(b"\0")[2][1:]))
    if kind == b"eXIf":
        return replace(metadata, exif=body.removeprefix(exif.PREFIX))
    if kind == b"pHYs":
        x, y, metric = struct.unpack(">IIB", body)
        return replace(
            metadata, resolution=Resolution(*((x / 100, y / 100, CENTIMETRE) if metric else (x, y, NO_UNIT)))
        )
    if kind == b"iTXt" and body.startswith(_XMP_KEY):
        text = body[len(_XMP_KEY) + 2 :].split(b"\0", 2)[2]
        return replace(metadata, xmp=_inflate(text) if body[len(_XMP_KEY)] else text)
    if kind in (b"tEXt", b"zTXt") and body.startswith((b"Raw profile type exif\0", b"Raw profile type APP1\0")):
        # ImageMagick and GIMP keep EXIF as text: a name, a length, and lines of hexadecimal.
        text = body.partition(b"\0")[2]
        digits = (_inflate(text[1:]) if kind == b"zTXt" else text).split()[2:]
        return replace(metadata, exif=bytes.fromhex(b"".join(digits).decode()).removeprefix(exif.PREFIX))
    return None


def _with_tone_curve(metadata: Metadata, chunks: list[bytes]) -> Metadata:
    """Note what the colour chunks say of the curve. An sRGB chunk overrules gAMA, and a profile overrules both."""
    bodies = {chunk[4:8]: chunk[8:-4] for chunk in chunks}
    if len(codes := bodies.get(b"cICP", b"")) == 4:
        metadata = replace(metadata, transfer_code=codes[1])
    elif b"sRGB" in bodies and not metadata.icc:
        metadata = replace(metadata, transfer_code=_SRGB_CODE)
    inverse = int.from_bytes(bodies.get(b"gAMA", b"")[:4])  # of the gamma, times 100,000
    return replace(metadata, gamma=100_000 / inverse if inverse else None)


def _inflate(data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    result = inflater.decompress(data, _MAX_INFLATED)
    if not inflater.eof:
        raise zlib.error("incomplete or too large")
    return result
