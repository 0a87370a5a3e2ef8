"""JPEG: pixels through imagecodecs, which decodes straight into an array, and metadata segment by segment."""

import functools
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO

import imagecodecs
import numpy as np

from deblur.errors import DeblurError
from deblur.io.formats import TRUNCATED, check_size, exif, photoshop
from deblur.io.formats.layout import from_samples, to_samples, upright
from deblur.io.picture import CENTIMETRE, INCH, NO_UNIT, Metadata, Picture, Resolution

_QUALITY = 95
_APP0, _APP1, _APP2, _APP13, _COMMENT, _END = 0xE0, 0xE1, 0xE2, 0xED, 0xFE, 0xD9
_FRAME_HEADERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_SEQUENTIAL = (0xC0, 0xC1)
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")
_JFIF, _ICC, _PHOTOSHOP = b"JFIF\0", b"ICC_PROFILE\0", b"Photoshop 3.0\0"
_XMP, _EXTENDED_XMP = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
_MAX_BODY = 65533

Segments = list[tuple[int, bytes]]


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    data = stream.read()
    segments: Segments = []
    bits = components = 0
    for marker, body in _segments(data):
        if marker in _FRAME_HEADERS:
            bits, height, width, components = struct.unpack_from(">BHHB", body)
            check_size((height, width), max_pixels)
        segments.append((marker, body))
    metadata = _metadata(segments)
    decode = functools.partial(imagecodecs.jpeg8_decode, outcolorspace="CMYK" if components == 4 else None)
    samples = decode(data)
    # Data that stops before the end marker leaves a grey corner. If it is real grey, more data changes nothing.
    if (samples[-1, -1] == 128).all() and any(marker in _SEQUENTIAL for marker, _ in segments):
        end = len(data) - len(segments[-1][1]) - 2
        if not np.array_equal(samples, decode(data[:end] + bytes(range(255)) + data[end:])):
            raise DeblurError(TRUNCATED)
    if components == 4:  # Adobe, whose files these are, stores ink inverted.
        return upright(Picture(np.invert(samples, out=samples), "YXS", metadata=metadata))
    if 8 < bits < 16:
        samples = (samples << (16 - bits)) | (samples >> (2 * bits - 16))
    return from_samples(samples, metadata)


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    metadata, samples = picture.metadata, to_samples(picture)
    if picture.samples == 4:
        encoded = imagecodecs.jpeg8_encode(~samples, _QUALITY, colorspace="CMYK", outcolorspace="CMYK")
    else:  # Subsampling the colours would blur them again.
        encoded = imagecodecs.jpeg8_encode(samples, _QUALITY, subsampling="444")
    start = 4 + int.from_bytes(encoded[4:6]) if encoded[3] == _APP0 else 2
    segments: Segments = []
    warnings = []
    if metadata.resolution or picture.samples != 4:
        segments.append((_APP0, _jfif(metadata.resolution)))
    for name, prefix, block in (("EXIF", exif.PREFIX, metadata.exif), ("XMP", _XMP, metadata.xmp)):
        if block and len(prefix + block) > _MAX_BODY:
            warnings.append(f"the {name} metadata is too large for JPEG, and is lost; .png and .tif keep it")
        elif block:
            segments.append((_APP1, prefix + block))
    if icc := metadata.icc:
        step = _MAX_BODY - len(_ICC) - 2
        parts = [icc[at : at + step] for at in range(0, len(icc), step)]
        segments += [(_APP2, _ICC + bytes([number, len(parts)]) + part) for number, part in enumerate(parts, 1)]
    if metadata.suffix == ".jpg" and isinstance(metadata.details, list):
        segments += metadata.details
    stream.write(encoded[:2])
    stream.writelines(struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body for marker, body in segments)
    stream.write(memoryview(encoded)[start:])
    return warnings


def _segments(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Walk to the end marker, whose body is all that follows. Libjpeg would fill a truncated picture with grey."""
    position = 2
    while match := _MARKER.search(data, position):
        marker, start = match[0][1], match.end()
        if marker == _END:
            yield marker, data[start:]
            return
        position = start + int.from_bytes(data[start : start + 2])
        if position > len(data):
            break
        yield marker, data[start + 2 : position]
    raise DeblurError(TRUNCATED)


def _metadata(segments: Segments) -> Metadata:
    def bodies(marker: int, prefix: bytes) -> list[bytes]:
        return [body[len(prefix) :] for found, body in segments if found == marker and body.startswith(prefix)]

    kept = [(_COMMENT, body) for body in bodies(_COMMENT, b"")]
    kept += [(_APP1, _EXTENDED_XMP + body) for body in bodies(_APP1, _EXTENDED_XMP)]
    resources = photoshop.without_previews(b"".join(bodies(_APP13, _PHOTOSHOP)))
    step = _MAX_BODY - len(_PHOTOSHOP)
    kept += [(_APP13, _PHOTOSHOP + resources[at : at + step]) for at in range(0, len(resources), step)]
    block = next(iter(bodies(_APP1, exif.PREFIX)), None)
    has_more = bodies(_APP2, b"MPF\0")
    return Metadata(
        ".jpg",
        icc=b"".join(part[2:] for part in sorted(bodies(_APP2, _ICC))) or None,
        exif=block,
        xmp=next(iter(bodies(_APP1, _XMP)), None),
        resolution=_resolution(next(iter(bodies(_APP0, _JFIF)), b""), block),
        details=kept,
        details_name="JPEG comments and IPTC" if kept else "",
        losses=("the input's further images (a preview, gain map or second view) are left out",) if has_more else (),
    )


def _resolution(jfif: bytes, block: bytes | None) -> Resolution | None:
    unit, x, y = struct.unpack_from(">BHH", jfif, 2) if len(jfif) >= 7 else (0, 1, 1)
    if unit in (1, 2):
        return Resolution(x, y, INCH if unit == 1 else CENTIMETRE)
    return exif.resolution_in(exif.from_block(block)) or (Resolution(x, y, NO_UNIT) if x != y else None)


def _jfif(resolution: Resolution | None) -> bytes:
    unit, x, y = 0, 1, 1
    if resolution:
        across, down = (round(value) for value in resolution.per_inch())
        if 0 < across < 2**16 and 0 < down < 2**16:
            unit, x, y = int(resolution.unit != NO_UNIT), across, down
    return _JFIF + struct.pack(">BBBHHH", 1, 1, unit, x, y, 0)
