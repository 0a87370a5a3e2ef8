"""Read and write JPEG files.

The pixels go through imagecodecs, which decodes straight into an array. The metadata is read from the file's marker
segments, and new segments are spliced into the encoder's output.
"""

import functools
import struct
from typing import BinaryIO

import imagecodecs
import numpy as np

from deblur.errors import DeblurError
from deblur.io.formats import TRUNCATED, check_size
from deblur.io.formats.layout import interleave_samples, picture_from_samples, turn_upright
from deblur.io.metadata import jpeg_segments
from deblur.io.picture import Picture

_QUALITY = 95  # This is on libjpeg's scale, which ends at 100.
# The start-of-frame segments give the size and depth. The three other markers in their range are DHT, JPG and DAC.
_START_OF_FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_SEQUENTIAL_MARKERS = (0xC0, 0xC1)  # These start a baseline or an extended sequential frame, coded from top to bottom.
_FILL_GREY = 128  # Libjpeg gives this value to the pixels for which the data has run out.


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    """Return the upright grey, RGB or CMYK picture in `stream`, unless it is truncated or exceeds `max_pixels`."""
    data = stream.read()
    segments: jpeg_segments.Segments = []
    bits = components = 0
    for marker, body in jpeg_segments.iter_segments(data):
        if marker in _START_OF_FRAME_MARKERS:
            bits, height, width, components = struct.unpack_from(">BHHB", body)
            check_size((height, width), max_pixels)
        segments.append((marker, body))
    metadata = jpeg_segments.read_metadata(segments)
    decode = functools.partial(imagecodecs.jpeg8_decode, outcolorspace="CMYK" if components == 4 else None)
    samples = decode(data)
    # A file that was cut short and given a new end marker decodes with a grey last pixel. To distinguish that from real
    # grey, bytes are inserted before the marker: they change the result only if the decoder had run out of data.
    if (samples[-1, -1] == _FILL_GREY).all() and any(marker in _SEQUENTIAL_MARKERS for marker, _ in segments):
        end_marker = len(data) - len(segments[-1][1]) - 2
        # The inserted bytes stop short of 0xFF, which would begin a marker.
        if not np.array_equal(samples, decode(data[:end_marker] + bytes(range(255)) + data[end_marker:])):
            raise DeblurError(TRUNCATED)
    if components == 4:  # CMYK files follow Adobe's convention, which stores the amounts of ink inverted.
        return turn_upright(Picture(np.invert(samples, out=samples), "YXS", metadata=metadata))
    if 8 < bits < 16:  # Repeating the top bits below the shifted value makes white 65535.
        samples = (samples << (16 - bits)) | (samples >> (2 * bits - 16))
    return picture_from_samples(samples, metadata)


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    """Write an 8-bit `picture` to `stream`, and return warnings about metadata that is too large for JPEG."""
    samples = interleave_samples(picture)
    is_cmyk = picture.samples == 4
    if is_cmyk:
        encoded = imagecodecs.jpeg8_encode(~samples, _QUALITY, colorspace="CMYK", outcolorspace="CMYK")
    else:  # Chroma subsampling would blur the colours again.
        encoded = imagecodecs.jpeg8_encode(samples, _QUALITY, subsampling="444")
    # The new segments follow the two-byte start marker, and replace the encoder's JFIF segment if it wrote one.
    image_start = 4 + int.from_bytes(encoded[4:6]) if encoded[3] == jpeg_segments.APP0 else 2
    segments, trailer, warnings = jpeg_segments.build_segments(picture.metadata, is_cmyk=is_cmyk)
    stream.write(encoded[:2])
    stream.writelines(struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body for marker, body in segments)
    stream.write(memoryview(encoded)[image_start:])
    stream.write(trailer)
    return warnings
