"""Read and write AVIF still images.

Pillow reads the metadata, but would reduce the pixels to 8 bits, so imagecodecs decodes them. Pixels of 10 or 12 bits
are scaled to the full 16-bit range in memory. The size, depth, crop and colour description come from the property boxes
of the file's HEIF container.
"""

import struct
from typing import BinaryIO, NamedTuple
from warnings import catch_warnings

import imagecodecs
import numpy as np
from PIL.AvifImagePlugin import AvifImageFile

from deblur.errors import DeblurError
from deblur.io.formats import check_size
from deblur.io.formats.layout import interleave_samples, picture_from_samples
from deblur.io.metadata import boxes, exif
from deblur.io.picture import Metadata, Picture

_QUALITY = 90  # The scale is 0 to 100.
_ENCODER_SPEED = 8  # The scale is 0 (slowest) to 10.
# These are colour codes of ITU-T H.273.
_BT709_PRIMARIES, _SRGB_TRANSFER, _BT601_MATRIX, _UNSPECIFIED = 1, 13, 6, 2
_TWELVE_BIT_FLAG = 0x20  # This is in the third byte of `av1C`, the codec's configuration.


class AvifDetails(NamedTuple):
    """The properties of an AVIF input that an AVIF output repeats. The defaults are for sRGB.

    Attributes:
        bits: The depth, 10 or 12, at which 16-bit pixels are written.
        primaries: The H.273 code of the colour primaries.
        transfer: The H.273 code of the tone curve.
    """

    bits: int = 10
    primaries: int = _BT709_PRIMARIES
    transfer: int = _SRGB_TRANSFER


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    """Return the upright picture in `stream`, refusing an animation or an image of more than `max_pixels`."""
    data = stream.read()
    meta = boxes.meta_boxes(data)
    property_list = boxes.primary_item_properties(meta)
    properties = dict(property_list)
    width, height = struct.unpack_from(">II", properties[b"ispe"], 4)  # `ispe` is the image's spatial extent.
    check_size((height, width), max_pixels)
    stream.seek(0)
    with catch_warnings(action="ignore"):  # Pillow warns about damaged EXIF tags.
        image = AvifImageFile(stream)
    if (frames := image.n_frames) > 1:
        raise DeblurError(f"it is an animation of {frames} frames; save them as a TIFF stack or as single files")

    samples = imagecodecs.avif_decode(data)
    bits = _bit_depth(properties)
    if samples.dtype == np.uint16:  # Repeating the top bits below the shifted value makes white 65535.
        samples = (samples << (16 - bits)) | (samples >> (2 * bits - 16))
    if b"clap" in properties:
        samples = _crop_to_clean_aperture(samples, properties[b"clap"])

    icc = image.info.get("icc_profile")
    # There may be two `colr` boxes. The one of type `nclx` holds the codes of the primaries and the tone curve.
    colour_codes = [
        struct.unpack_from(">HH", body, 4) for box_type, body in property_list if box_type + body[:4] == b"colrnclx"
    ]
    primaries, transfer = colour_codes[0] if colour_codes else (_UNSPECIFIED, _UNSPECIFIED)
    # Only the container's rotation and mirroring count in AVIF. Pillow has put them into the EXIF orientation.
    exif_block = image.info.get("exif", b"").removeprefix(exif.PREFIX) or None
    metadata = Metadata(
        ".avif",
        icc=icc,
        transfer_code=None if icc else transfer,
        exif=exif_block,
        xmp=image.info.get("xmp"),
        details=AvifDetails(max(bits, 10), primaries, transfer),
        details_name="" if icc or boxes.is_srgb(primaries, transfer) else "the wide-gamut or HDR colour description",
        # A gain map is declared by an item of type `tmap`.
        losses=("the input's gain map is left out",) if b"tmap" in meta[b"iinf"] else (),
    )
    return picture_from_samples(samples, metadata, orientation=exif.read_orientation(exif.parse_block(exif_block)) or 1)


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    """Write an 8- or 16-bit `picture` to `stream`, and return a warning if that reduces its original depth."""
    metadata = picture.metadata
    samples = interleave_samples(picture)
    warnings = []
    defaults = AvifDetails(primaries=_UNSPECIFIED, transfer=_UNSPECIFIED) if metadata.icc else AvifDetails()
    details = metadata.details if isinstance(metadata.details, AvifDetails) else defaults
    bits = 8 if samples.dtype == np.uint8 else details.bits
    if bits > 8:
        # Adding half of the divisor rounds to the nearest level.
        samples = ((samples.astype(np.uint32) * (2**bits - 1) + 32767) // 65535).astype(np.uint16)
        if details is defaults:
            warnings.append(f"AVIF cannot hold 16-bit values, so they are written as {bits}-bit; .tif keeps them")
    encoded = imagecodecs.avif_encode(
        samples,
        _QUALITY,
        speed=_ENCODER_SPEED,
        bitspersample=bits,
        pixelformat="yuv444" if picture.samples > 1 else None,  # Chroma subsampling would blur the colours again.
        primaries=details.primaries,
        transfer=details.transfer,
        matrix=_BT601_MATRIX,
    )
    stream.write(boxes.add_metadata(bytes(encoded), metadata.icc, metadata.exif, metadata.xmp))
    return warnings


def _bit_depth(properties: dict[bytes, bytes]) -> int:
    """Return the bits per sample. Without a `pixi` box this gives 10 or 12, which is used only for 16-bit arrays."""
    if b"pixi" in properties:  # It has 4 bytes of version and flags, a count, and then each sample's depth.
        return properties[b"pixi"][5]
    return 12 if properties[b"av1C"][2] & _TWELVE_BIT_FLAG else 10


def _crop_to_clean_aperture(samples: np.ndarray, clap: bytes) -> np.ndarray:
    """Crop to the region that a `clap` box marks for display, unless it is empty or starts outside the pixels.

    The box holds four rationals, in pixels: the region's width and height, and its centre's offset from the image's.
    """
    width, height, x_offset, y_offset = (
        numerator / denominator for numerator, denominator in struct.iter_unpack(">iI", clap)
    )
    left = round((samples.shape[1] - width) / 2 + x_offset)
    top = round((samples.shape[0] - height) / 2 + y_offset)
    if min(left, top) >= 0 and min(width, height) >= 1:
        return samples[top : top + round(height), left : left + round(width)]
    return samples
