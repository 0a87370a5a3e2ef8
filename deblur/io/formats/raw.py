"""Camera raw, developed by LibRaw to linear light. The picture has it under the sRGB curve, with the sensor's white."""

import io
from typing import BinaryIO

import numpy as np
import rawpy

from deblur.errors import DeblurError
from deblur.io.conversion.values import rescale
from deblur.io.formats import TRUNCATED, check_size
from deblur.io.formats.layout import from_samples
from deblur.io.metadata import raw_tags
from deblur.io.picture import Metadata, Picture
from deblur.model.tone_curves import linear_to_srgb

_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)  # EXIF's, for each of LibRaw's flips
_MOST_STOPS = 2  # beyond what the file asks for, so that night stays night
_PILE = 16  # as many photosites at one highest value are clipped, and not alike by chance
_PADDING_BYTES = 1 << 16  # more than the blocks in which LibRaw's decoders read


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    with rawpy.RawPy() as raw:
        try:
            raw.open_buffer(stream)
        except rawpy.LibRawFileUnsupportedError as error:
            raise DeblurError(
                "it is a camera's raw file that is truncated, or that LibRaw does not know; "
                "its thumbnail is not the picture"
            ) from error
        width, height, flip = raw.sizes.width, raw.sizes.height, raw.sizes.flip
        check_size((height, width), max_pixels)
        _unpack_whole(raw, stream)
        # Every colour is cut where the first one clips, so highlights stay white and one level tells them.
        light = raw.postprocess(
            use_camera_wb=True,
            gamma=(1, 1),
            no_auto_bright=True,
            output_bps=16,
            user_flip=0,
            user_sat=_clipping_level(raw),
            adjust_maximum_thr=0,
            highlight_mode=rawpy.HighlightMode.Clip,
        )
    block = raw_tags.exif_block(stream)
    metadata = Metadata(
        ".dng",
        exif=block,
        exposure=_exposure(light, raw_tags.baseline_stops(stream)),
        losses=() if block else ("the raw file has no EXIF that can be carried over",),
    )
    pixels = rescale(linear_to_srgb(np.linspace(0, 1, 2**16)), np.uint16)[
        light if light.shape[-1] > 1 else light[..., 0]
    ]
    return from_samples(pixels, metadata, orientation=_ORIENTATIONS[flip % 8])


def _unpack_whole(raw: rawpy.RawPy, stream: BinaryIO) -> None:
    """Refuse a file that ends before its sensor data does. Several of LibRaw's decoders would make up the rest."""
    truncated = DeblurError(f"{TRUNCATED}: all or part of its sensor data is missing")
    end = raw_tags.end_of_sensor_data(stream)
    if end is not None and end > stream.seek(0, io.SEEK_END):
        raise truncated
    try:
        raw.unpack()
    except rawpy.LibRawIOError as error:
        raise truncated from error
    if end is None and _reads_past_the_end(raw.raw_image_visible, stream):
        raise truncated


def _reads_past_the_end(values: np.ndarray, stream: BinaryIO) -> bool:
    """Most makers state no length for the data, but bytes added to a whole file cannot change its sensor values."""
    padded = _unpacked_with_padding(stream, b"\x55")
    if padded is not None and np.array_equal(padded, values):
        return False
    # LibRaw tells some cameras apart by the size of their files, so only copies of equal size prove anything.
    other = _unpacked_with_padding(stream, b"\x00")
    return padded is not other if padded is None or other is None else not np.array_equal(padded, other)


def _unpacked_with_padding(stream: BinaryIO, byte: bytes) -> np.ndarray | None:
    stream.seek(0)
    with rawpy.RawPy() as raw:
        try:
            raw.open_buffer(io.BytesIO(stream.read() + byte * _PADDING_BYTES))
            raw.unpack()
        except rawpy.LibRawError:
            return None
        return np.array(raw.raw_image_visible)


def _clipping_level(raw: rawpy.RawPy) -> int:
    """Above black. Many sensors clip below what their format allows: the camera says where, or values pile up."""
    black, level = max(raw.black_level_per_channel), int(raw.white_level)
    stated = min(raw.camera_white_level_per_channel or [level])
    values = raw.raw_image_visible
    top = int(values.max())
    piled = top if np.count_nonzero(values == top) >= _PILE else level
    return min(each - black for each in (level, stated, piled) if each - black >= 0.7 * (level - black))


def _exposure(light: np.ndarray, stops: float) -> float:
    """The gain that brings the brightest hundredth of the picture to white, within bounds."""
    bright = max(float(np.percentile(light[::4, ::4].max(axis=-1), 99)), 1) / 65535
    return float(np.clip(1 / bright, 2**stops, 2 ** (stops + _MOST_STOPS)))
