"""Read and write PNG files.

imagecodecs decodes the pixels, because Pillow, and so imageio, would reduce 16-bit colour to 8 bits. The metadata is
handled here, chunk by chunk. After an 8-byte signature, a PNG file is a sequence of chunks, each of which is a
big-endian 32-bit length, a four-letter type, the body and a 32-bit checksum.
"""

import logging
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

import imagecodecs
import numpy as np

from deblur.errors import DeblurError
from deblur.io.formats import TRUNCATED, check_size
from deblur.io.formats.layout import interleave_samples, picture_from_samples
from deblur.io.formats.png_pixels import compressed_rows
from deblur.io.metadata import exif
from deblur.io.picture import CENTIMETRE, NO_UNIT, Metadata, Picture, Resolution

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # for grey, grey with alpha, RGB and RGBA, by their number of samples
# The decoder needs the header, the palette, the transparency, the pixel data and the end.
_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
_COLOUR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI")
# These go to a PNG output verbatim: colour, text, time, physical scale and the calibration of values. The last (pCAL)
# refers to the range from black to white, so it is valid at either depth.
_COPIED_CHUNKS = (*_COLOUR_CHUNKS, b"tEXt", b"zTXt", b"iTXt", b"tIME", b"sCAL", b"pCAL")
_XMP_KEYWORD = b"XML:com.adobe.xmp\0"
_MAX_INFLATED_BYTES = 1 << 26  # This limits the memory that one compressed block of metadata can take.
_SRGB_TRANSFER_CODE = 13  # ITU-T H.273 gives this number to the sRGB curve.
_METRES_PER_INCH = 0.0254

# Without a handler, Python prints libpng's warnings (one for every interlaced file) on stderr.
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    """Return the upright picture in `stream`, refusing an animation or an image of more than `max_pixels`."""
    data = memoryview(stream.read())
    width, height = struct.unpack_from(">II", data, 16)  # They begin the body of IHDR.
    check_size((height, width), max_pixels)
    # The decoder is given only the pixel chunks, so that faulty metadata cannot make it warn or fail.
    pixel_chunks: list[bytes | memoryview] = [_SIGNATURE]
    copied_chunks = []
    metadata = Metadata(".png")
    for chunk_type, chunk in _iter_chunks(data):
        if chunk_type in _PIXEL_CHUNKS:
            pixel_chunks.append(chunk)
            continue
        body = bytes(chunk[8:-4])
        if chunk_type == b"acTL" and (frames := int.from_bytes(body[:4])) > 1:
            raise DeblurError(f"it is an animation of {frames} frames; save them as a TIFF stack or as single files")
        try:
            if updated := _parse_metadata_chunk(metadata, chunk_type, body):
                metadata = updated
            elif chunk_type in _COPIED_CHUNKS:
                copied_chunks.append(bytes(chunk))
        except (zlib.error, struct.error, IndexError, ValueError):
            loss = f"the input's {chunk_type.decode()} chunk is damaged, and is left out"
            metadata = replace(metadata, losses=(*metadata.losses, loss))

    # The loss of sRGB and tIME alone, in another output format, is not worth a warning.
    copied_types = {chunk[4:8] for chunk in copied_chunks}
    details_name = "PNG text and colour chunks" if copied_types - {b"sRGB", b"tIME"} else ""
    if b"pCAL" in copied_types:
        details_name = "PNG calibration (pCAL), text and colour chunks"
    metadata = replace(metadata, details=tuple(copied_chunks), details_name=details_name)
    metadata = _with_tone_curve(metadata, copied_chunks)
    return picture_from_samples(imagecodecs.png_decode(b"".join(pixel_chunks)), metadata)


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    """Write an 8- or 16-bit `picture` and its metadata to `stream`, and return an empty list of warnings."""
    metadata = picture.metadata
    samples = np.atleast_3d(interleave_samples(picture))
    height, width, count = samples.shape
    if count not in _COLOUR_TYPES:
        raise ValueError(f"PNG holds at most 4 samples in a pixel, not {count}")
    # The three zeros mean the standard's only compression and set of filters, and no interlacing.
    header = struct.pack(">IIBBBBB", width, height, 8 * samples.itemsize, _COLOUR_TYPES[count], 0, 0, 0)
    stream.write(_SIGNATURE + _pack_chunk(b"IHDR", header))
    if metadata.icc:
        stream.write(_pack_chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)))
    if metadata.exif:
        stream.write(_pack_chunk(b"eXIf", metadata.exif))
    if metadata.xmp:  # The four zeros mean no compression, no language and no translated keyword.
        stream.write(_pack_chunk(b"iTXt", _XMP_KEYWORD + bytes(4) + metadata.xmp))
    if resolution := metadata.resolution:
        is_per_metre = resolution.unit != NO_UNIT
        x, y = (round(value / _METRES_PER_INCH if is_per_metre else value) for value in resolution.per_inch())
        if 0 < x < 2**31 and 0 < y < 2**31:
            stream.write(_pack_chunk(b"pHYs", struct.pack(">IIB", x, y, is_per_metre)))
    if metadata.suffix == ".png" and isinstance(metadata.details, tuple):
        stream.writelines(metadata.details)
    stream.writelines(_pack_chunk(b"IDAT", part) for part in compressed_rows(samples))
    stream.write(_pack_chunk(b"IEND", b""))
    return []


def _iter_chunks(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """Yield each chunk's type and all of its bytes, up to IEND. Raise DeblurError if the file ends before that."""
    start, chunk_type = len(_SIGNATURE), b""
    while chunk_type != b"IEND":
        end = start + 12 + int.from_bytes(data[start : start + 4])
        if end > len(data):
            raise DeblurError(TRUNCATED)
        chunk_type = bytes(data[start + 4 : start + 8])
        yield chunk_type, data[start:end]
        start = end


def _pack_chunk(chunk_type: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + chunk_type + body + zlib.crc32(chunk_type + body).to_bytes(4)


def _parse_metadata_chunk(metadata: Metadata, chunk_type: bytes, body: bytes) -> Metadata | None:
    """Return the metadata with this chunk's ICC profile, EXIF, resolution or XMP added, or None for any other chunk."""
    if chunk_type == b"iCCP":  # The profile follows its name, a zero and the compression method.
        return replace(metadata, icc=_inflate(body.partition(b"\0")[2][1:]))
    if chunk_type == b"eXIf":
        return replace(metadata, exif=body.removeprefix(exif.PREFIX))
    if chunk_type == b"pHYs":
        x, y, is_per_metre = struct.unpack(">IIB", body)
        resolution = Resolution(x / 100, y / 100, CENTIMETRE) if is_per_metre else Resolution(x, y, NO_UNIT)
        return replace(metadata, resolution=resolution)
    if chunk_type == b"iTXt" and body.startswith(_XMP_KEYWORD):
        # The keyword is followed by a compression flag and method, two strings that end in zero, and the text.
        text = body[len(_XMP_KEYWORD) + 2 :].split(b"\0", 2)[2]
        is_compressed = body[len(_XMP_KEYWORD)]
        return replace(metadata, xmp=_inflate(text) if is_compressed else text)
    if chunk_type in (b"tEXt", b"zTXt") and body.startswith((b"Raw profile type exif\0", b"Raw profile type APP1\0")):
        # ImageMagick and GIMP keep EXIF as text: a name, a length, and lines of hexadecimal.
        text = body.partition(b"\0")[2]
        hex_lines = (_inflate(text[1:]) if chunk_type == b"zTXt" else text).split()[2:]
        return replace(metadata, exif=bytes.fromhex(b"".join(hex_lines).decode()).removeprefix(exif.PREFIX))
    return None


def _with_tone_curve(metadata: Metadata, chunks: list[bytes]) -> Metadata:
    """Return the metadata with the transfer code and the gamma that the colour chunks declare.

    The order of precedence is cICP, an ICC profile, sRGB and gAMA. Later code prefers a transfer code to a profile, so
    an sRGB chunk sets the code only if there is no profile.
    """
    bodies = {chunk[4:8]: chunk[8:-4] for chunk in chunks}
    if len(colour_codes := bodies.get(b"cICP", b"")) == 4:  # These are the primaries, transfer, matrix and range.
        metadata = replace(metadata, transfer_code=colour_codes[1])
    elif b"sRGB" in bodies and not metadata.icc:
        metadata = replace(metadata, transfer_code=_SRGB_TRANSFER_CODE)
    inverse_gamma = int.from_bytes(bodies.get(b"gAMA", b"")[:4])  # The chunk holds 100,000 / gamma.
    return replace(metadata, gamma=100_000 / inverse_gamma if inverse_gamma else None)


def _inflate(data: bytes) -> bytes:
    """Decompress zlib data, or raise zlib.error if it is incomplete or expands beyond `_MAX_INFLATED_BYTES`."""
    inflater = zlib.decompressobj()
    result = inflater.decompress(data, _MAX_INFLATED_BYTES)
    if not inflater.eof:
        raise zlib.error("incomplete or too large")
    return result
