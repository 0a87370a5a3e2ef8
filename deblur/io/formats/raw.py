"""Read a camera's raw file by developing it with LibRaw.

LibRaw demosaics the sensor data, applies the camera's white balance, and gives linear intensity in sRGB primaries. The
picture holds that as 16-bit values under the sRGB tone curve, with white at the sensor's clipping level. The gain that
makes it bright enough to view is only recorded here, and is applied when the result is written.
"""

import io
from typing import BinaryIO

import numpy as np
import rawpy

from deblur.errors import DeblurError
from deblur.io.conversion.values import rescale
from deblur.io.formats import TRUNCATED, check_size
from deblur.io.formats.layout import picture_from_samples
from deblur.io.metadata import raw_tags
from deblur.io.picture import Metadata, Picture
from deblur.model.tone_curves import linear_to_srgb

_EXIF_ORIENTATION_BY_FLIP = (1, 2, 4, 3, 5, 8, 6, 7)  # The index is LibRaw's flip code.
# A picture is brightened by at most this many stops beyond its baseline exposure, so that a night scene stays dark.
_MAX_EXTRA_STOPS = 2
# If this many photosites share the highest value, they are clipped, and not equal by chance.
_MIN_CLIPPED_PHOTOSITES = 16
# A clipping level is plausible only if it reaches this fraction of the format's range above black.
_MIN_CLIPPING_FRACTION = 0.7
_PADDING_BYTES = 1 << 16  # This is more than the blocks in which LibRaw's decoders read.


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    """Return the developed, upright picture of the raw file in `stream`, unless it has more than `max_pixels`."""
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
        _unpack_checking_length(raw, stream)
        # All colours are clipped where the first one saturates, so highlights stay white and one level identifies them.
        linear = raw.postprocess(
            use_camera_wb=True,
            gamma=(1, 1),
            no_auto_bright=True,
            output_bps=16,
            user_flip=0,  # The picture is turned upright below, together with its EXIF.
            user_sat=_clipping_level(raw),
            adjust_maximum_thr=0,  # This stops LibRaw from lowering white to the brightest value in the data.
            highlight_mode=rawpy.HighlightMode.Clip,
        )
    exif_block = raw_tags.build_exif_block(stream)
    metadata = Metadata(
        ".dng",
        exif=exif_block,
        exposure=_display_gain(linear, raw_tags.baseline_exposure_stops(stream)),
        losses=() if exif_block else ("the raw file has no EXIF that can be carried over",),
    )
    srgb_table = rescale(linear_to_srgb(np.linspace(0, 1, 2**16)), np.uint16)
    pixels = srgb_table[linear if linear.shape[-1] > 1 else linear[..., 0]]
    return picture_from_samples(pixels, metadata, orientation=_EXIF_ORIENTATION_BY_FLIP[flip % 8])


def _unpack_checking_length(raw: rawpy.RawPy, stream: BinaryIO) -> None:
    """Decode the sensor data into `raw`, and raise DeblurError if the file ends before that data does.

    Several of LibRaw's decoders would otherwise invent the missing values.
    """
    truncated = DeblurError(f"{TRUNCATED}: all or part of its sensor data is missing")
    end = raw_tags.end_of_sensor_data(stream)
    if end is not None and end > stream.seek(0, io.SEEK_END):
        raise truncated
    try:
        raw.unpack()
    except rawpy.LibRawIOError as error:
        raise truncated from error
    if end is None and _decoder_reads_past_end(raw.raw_image_visible, stream):
        raise truncated


def _decoder_reads_past_end(sensor_values: np.ndarray, stream: BinaryIO) -> bool:
    """Detect truncation in a file that gives no length for its sensor data, which is true of most makers' files.

    Bytes appended to a complete file cannot change its sensor values, so the file is decoded again with padding.
    """
    padded = _unpack_with_padding(stream, b"\x55")  # The byte is arbitrary, but must differ from the zeros below.
    if padded is not None and np.array_equal(padded, sensor_values):
        return False
    # LibRaw identifies some cameras by the size of their files, so only a difference at equal size proves truncation.
    zero_padded = _unpack_with_padding(stream, b"\x00")
    if padded is None or zero_padded is None:
        return (padded is None) != (zero_padded is None)
    return not np.array_equal(padded, zero_padded)


def _unpack_with_padding(stream: BinaryIO, byte: bytes) -> np.ndarray | None:
    """Return the sensor values of the file with copies of `byte` appended, or None if LibRaw cannot decode that."""
    stream.seek(0)
    with rawpy.RawPy() as raw:
        try:
            raw.open_buffer(io.BytesIO(stream.read() + byte * _PADDING_BYTES))
            raw.unpack()
        except rawpy.LibRawError:
            return None
        return np.array(raw.raw_image_visible)


def _clipping_level(raw: rawpy.RawPy) -> int:
    """Return the level at which the sensor saturates, in counts above black.

    Many sensors clip below their format's maximum. So this is the lowest plausible one of that maximum, the camera's
    recorded white level, and the highest value in the data if many photosites share it.
    """
    black = max(raw.black_level_per_channel)
    format_level = int(raw.white_level)
    camera_level = min(raw.camera_white_level_per_channel or [format_level])
    values = raw.raw_image_visible
    peak = int(values.max())
    observed_level = peak if np.count_nonzero(values == peak) >= _MIN_CLIPPED_PHOTOSITES else format_level
    return min(
        level - black
        for level in (format_level, camera_level, observed_level)
        if level - black >= _MIN_CLIPPING_FRACTION * (format_level - black)
    )


def _display_gain(linear: np.ndarray, baseline_stops: float) -> float:
    """Return the gain that brings the 99th percentile of a 16-bit linear image to white.

    The gain is at least `baseline_stops`, and at most `_MAX_EXTRA_STOPS` more. The percentile is that of each pixel's
    brightest colour, in every fourth row and column.
    """
    bright_level = max(float(np.percentile(linear[::4, ::4].max(axis=-1), 99)), 1) / 65535
    return float(np.clip(1 / bright_level, 2**baseline_stops, 2 ** (baseline_stops + _MAX_EXTRA_STOPS)))
