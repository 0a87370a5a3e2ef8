"""AVIF. Pillow reads its metadata, and imagecodecs its pixels, which Pillow would cut to 8 bits."""

import struct
from typing import BinaryIO, NamedTuple
from warnings import catch_warnings

import imagecodecs
import numpy as np
from PIL.AvifImagePlugin import AvifImageFile

from deblur.errors import DeblurError
from deblur.io.formats import check_size
from deblur.io.formats.layout import from_samples, to_samples
from deblur.io.metadata import boxes, exif
from deblur.io.picture import Metadata, Picture

_QUALITY, _SPEED, _BT601 = 90, 8, 6


class AvifDetails(NamedTuple):
    bits: int = 10  # for an output of more than 8
    primaries: int = 1
    transfer: int = 13


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    data = stream.read()
    meta = boxes.meta_of(data)
    properties = boxes.main_properties(meta)
    found = dict(properties)
    width, height = struct.unpack_from(">II", found[b"ispe"], 4)
    check_size((height, width), max_pixels)
    stream.seek(0)
    with catch_warnings(action="ignore"):  # about damaged EXIF tags
        image = AvifImageFile(stream)
    if (frames := image.n_frames) > 1:
        raise DeblurError(f"it is an animation of {frames} frames; save them as a TIFF stack or as single files")
    samples = imagecodecs.avif_decode(data)
    bits = found[b"pixi"][5] if b"pixi" in found else 12 if found[b"av1C"][2] & 0x20 else 10
    if samples.dtype == np.uint16:
        samples = (samples << (16 - bits)) | (samples >> (2 * bits - 16))
    if b"clap" in found:
        samples = _cropped(samples, found[b"clap"])
    icc = image.info.get("icc_profile")
    codes = [struct.unpack_from(">HH", body, 4) for kind, body in properties if kind + body[:4] == b"colrnclx"]
    details = AvifDetails(max(bits, 10), *(codes[0] if codes else (2, 2)))
    # Pillow has put the container's rotation and mirroring, which alone count, into the EXIF block.
    block = image.info.get("exif", b"").removeprefix(exif.PREFIX) or None
    metadata = Metadata(
        ".avif",
        icc=icc,
        transfer_code=None if icc else details.transfer,
        exif=block,
        xmp=image.info.get("xmp"),
        details=details,
        details_name="" if icc or boxes.is_srgb(*details[1:]) else "the wide-gamut or HDR colour description",
        losses=("the input's gain map is left out",) if b"tmap" in meta[b"iinf"] else (),
    )
    return from_samples(samples, metadata, orientation=exif.orientation(block) or 1)


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    metadata, samples, warnings = picture.metadata, to_samples(picture), []
    usual = AvifDetails(10, 2, 2) if metadata.icc else AvifDetails()
    details = metadata.details if isinstance(metadata.details, AvifDetails) else usual
    bits = 8 if samples.dtype == np.uint8 else details.bits
    if bits > 8:
        samples = ((samples.astype(np.uint32) * (2**bits - 1) + 32767) // 65535).astype(np.uint16)
        if details is usual:
            warnings.append(f"AVIF cannot hold 16-bit values, so they are written as {bits}-bit; .tif keeps them")
    encoded = imagecodecs.avif_encode(
        samples,
        _QUALITY,
        speed=_SPEED,
        bitspersample=bits,
        pixelformat="yuv444" if picture.samples > 1 else None,  # Subsampling the colours would blur them again.
        primaries=details.primaries,
        transfer=details.transfer,
        matrix=_BT601,
    )
    stream.write(boxes.with_metadata(bytes(encoded), metadata.icc, metadata.exif, metadata.xmp))
    return warnings


def _cropped(samples: np.ndarray, aperture: bytes) -> np.ndarray:
    """The box states a size, and how far its centre lies from that of the stored pixels, as fractions."""
    width, height, across, down = (over / under for over, under in struct.iter_unpack(">iI", aperture))
    left, top = round((samples.shape[1] - width) / 2 + across), round((samples.shape[0] - height) / 2 + down)
    return (
        samples[top : top + round(height), left : left + round(width)]
        if min(left, top) >= 0 and min(width, height) >= 1
        else samples
    )
