"""JPEG: pixels through imagecodecs, which decodes straight into an array, and metadata segment by segment."""

import functools
import struct
from typing import BinaryIO

import imagecodecs
import numpy as np

from deblur.errors import DeblurError
from deblur.io.formats import TRUNCATED, check_size
from deblur.io.formats.layout import from_samples, to_samples, upright
from deblur.io.metadata import jpeg_segments
from deblur.io.picture import Picture

_QUALITY = 95
_FRAME_HEADERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_SEQUENTIAL = (0xC0, 0xC1)


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    data = stream.read()
    segments: jpeg_segments.Segments = []
    bits = components = 0
    for marker, body in jpeg_segments.walk(data):
        if marker in _FRAME_HEADERS:
            bits, height, width, components = struct.unpack_from(">BHHB", body)
            check_size((height, width), max_pixels)
        segments.append((marker, body))
    metadata = jpeg_segments.metadata_in(segments)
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
    start = 4 + int.from_bytes(encoded[4:6]) if encoded[3] == jpeg_segments.APP0 else 2
    segments, trailer, warnings = jpeg_segments.of(metadata, is_cmyk=picture.samples == 4)
    stream.write(encoded[:2])
    stream.writelines(struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body for marker, body in segments)
    stream.write(memoryview(encoded)[start:])
    stream.write(trailer)
    return warnings
