"""Read a JPEG file's metadata from its marker segments, and build the segments of a new file.

A segment is the byte 0xFF, a marker byte, a big-endian 16-bit length that includes itself, and a body. Metadata lies in
the application segments APP0 to APP15, where a prefix of the body identifies the content, and in comment segments.
A motion photo also has a video after the end of the image.
"""

import re
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from deblur.errors import DeblurError
from deblur.io.formats import TRUNCATED
from deblur.io.metadata import exif, photoshop, xmp
from deblur.io.picture import CENTIMETRE, INCH, NO_UNIT, Metadata, Resolution

APP0, _APP1, _APP2, _APP11, _APP13, _APP14, _APP15 = 0xE0, 0xE1, 0xE2, 0xEB, 0xED, 0xEE, 0xEF
_COMMENT, _END_OF_IMAGE = 0xFE, 0xD9
# This skips what has no length field: a stuffed zero, TEM, the restart markers, the start of image, and fill bytes.
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")
_MAX_BODY_BYTES = 65533

# These prefixes identify application segments.
_JFIF, _ICC, _PHOTOSHOP, _MULTI_PICTURE = b"JFIF\0", b"ICC_PROFILE\0", b"Photoshop 3.0\0", b"MPF\0"
_XMP, _EXTENDED_XMP = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"

_FURTHER_IMAGES_WARNING = "the input's further images (a preview, gain map or second view) are left out"
# These segments are not copied verbatim. Each maps to a warning, or to "" if it is rebuilt or is not worth one.
_NOT_COPIED = {
    (APP0, _JFIF): "",
    (APP0, b"JFXX\0"): "",  # This is a thumbnail.
    (_APP1, exif.PREFIX): "",
    (_APP1, _XMP): "",
    (_APP2, _ICC): "",
    (_APP13, _PHOTOSHOP): "",
    (_APP14, b"Adobe"): "",  # This gives the colour transform with which the input was encoded.
    (_APP2, _MULTI_PICTURE): _FURTHER_IMAGES_WARNING,
    (_APP2, b"urn:iso:std:iso:ts:21496"): _FURTHER_IMAGES_WARNING,  # This describes an HDR gain map.
    (_APP2, b"FPXR\0"): _FURTHER_IMAGES_WARNING,  # This is FlashPix data, such as a preview.
    (_APP11, b"JP"): "the input's content credentials (C2PA) or JPEG XT layers hold only for the old pixels, "
    "and are left out",
}

Segments = list[tuple[int, bytes]]  # Each segment is its marker byte and its body.


class JpegDetails(NamedTuple):
    """The parts of a JPEG input that only a JPEG output can hold.

    Attributes:
        segments: The comments and the unrecognised application segments, which are copied verbatim.
        photoshop_resources: Photoshop's image resources, without the IPTC records.
        video: A motion photo's video file.
    """

    segments: Sequence[tuple[int, bytes]] = ()
    photoshop_resources: bytes = b""
    video: bytes = b""


def iter_segments(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the marker and body of each segment of the JPEG file `data`, skipping the compressed pixels.

    The last item is the end-of-image marker, with everything that follows it as its body.

    Raises:
        DeblurError: That marker is missing. Libjpeg would fill the rest of such a picture with grey.
    """
    position = 2  # This skips the start-of-image marker.
    while match := _MARKER.search(data, position):
        marker, start = match[0][1], match.end()
        if marker == _END_OF_IMAGE:
            yield marker, data[start:]
            return
        position = start + int.from_bytes(data[start : start + 2])
        if position > len(data):
            break
        yield marker, data[start + 2 : position]
    raise DeblurError(TRUNCATED)


def read_metadata(segments: Segments) -> Metadata:
    """Return the metadata in all the `segments` of a file, with warnings about the parts that no output will have."""

    def payloads(marker: int, prefix: bytes) -> list[bytes]:
        """Return what follows `prefix` in each segment that has this marker and prefix."""
        return [body[len(prefix) :] for code, body in segments if code == marker and body.startswith(prefix)]

    copied: Segments = []
    losses: list[str] = []
    for marker, body in segments:
        matches = [loss for (code, prefix), loss in _NOT_COPIED.items() if code == marker and body.startswith(prefix)]
        losses += filter(None, matches)
        if not matches and (APP0 <= marker <= _APP15 or marker == _COMMENT):
            copied.append((marker, body))
    exif_block = next(iter(payloads(_APP1, exif.PREFIX)), None)
    xmp_packet = next(iter(payloads(_APP1, _XMP)), None)

    # A motion photo ends with a video whose length is in the XMP. An MP4 file has "ftyp" at its byte 4.
    trailer = segments[-1][1]
    length = xmp.motion_video_length(xmp_packet or b"")
    video = trailer[-length:] if 0 < length <= len(trailer) and trailer[-length:][4:8] == b"ftyp" else b""
    leftover = trailer[: len(trailer) - len(video)].strip(b"\0\xff\r\n ")
    # A multi-picture file keeps its further images in the trailer, and they already have a warning.
    if leftover and (b"ftyp" in leftover or not payloads(_APP2, _MULTI_PICTURE)):
        losses.append(f"the {len(leftover):,} bytes after the input's image (a video or a maker's data) are left out")

    resources, iptc = photoshop.split_resources(b"".join(payloads(_APP13, _PHOTOSHOP)))
    detail_names = [_segment_name(marker, body) for marker, body in copied]
    if resources:
        detail_names.append("Photoshop resources")
    if video:
        detail_names.append("the motion photo's video")
    return Metadata(
        ".jpg",
        # Each part of a profile begins with its sequence number and the number of parts.
        icc=b"".join(part[2:] for part in sorted(payloads(_APP2, _ICC))) or None,
        exif=exif_block,
        xmp=xmp_packet,
        iptc=iptc,
        resolution=_read_resolution(next(iter(payloads(APP0, _JFIF)), b""), exif_block),
        details=JpegDetails(copied, resources, video),
        details_name=", ".join(dict.fromkeys(detail_names)),
        losses=tuple(dict.fromkeys(losses)),
    )


def build_segments(metadata: Metadata, *, is_cmyk: bool) -> tuple[Segments, bytes, list[str]]:
    """Build the metadata segments of a new JPEG file.

    Args:
        metadata: What the file should hold. It may come from any format.
        is_cmyk: Whether the pixels are CMYK. JFIF does not cover CMYK, so such a file gets a JFIF segment only if it
            has a resolution to record.

    Returns:
        The segments in order, the bytes to append after the image, and warnings about blocks that are too large.
    """
    details = metadata.details if isinstance(metadata.details, JpegDetails) else JpegDetails()
    segments = [(APP0, _jfif_body(metadata.resolution))] if metadata.resolution or not is_cmyk else []
    xmp_packet = metadata.xmp
    if details.video and xmp_packet:
        xmp_packet = xmp.declare_motion_video(xmp_packet, len(details.video))
    warnings = []
    for name, prefix, block in (("EXIF", exif.PREFIX, metadata.exif), ("XMP", _XMP, xmp_packet)):
        if block and len(prefix + block) > _MAX_BODY_BYTES:
            warnings.append(f"the {name} metadata is too large for JPEG, and is lost; .png and .tif keep it")
        elif block:
            segments.append((_APP1, prefix + block))
    icc_parts = _split_bytes(metadata.icc or b"", _MAX_BODY_BYTES - len(_ICC) - 2)
    segments += [(_APP2, _ICC + bytes([number, len(icc_parts)]) + part) for number, part in enumerate(icc_parts, 1)]
    resources = photoshop.prepend_iptc(details.photoshop_resources, metadata.iptc)
    segments += [(_APP13, _PHOTOSHOP + part) for part in _split_bytes(resources, _MAX_BODY_BYTES - len(_PHOTOSHOP))]
    return [*segments, *details.segments], details.video, warnings


def _split_bytes(data: bytes, max_size: int) -> list[bytes]:
    """Cut a block that may be too long for one segment into consecutive parts."""
    return [data[start : start + max_size] for start in range(0, len(data), max_size)]


def _segment_name(marker: int, body: bytes) -> str:
    """Name a copied segment for the warning that another format loses it. Makers begin theirs with an identifier."""
    if marker == _COMMENT:
        return "JPEG comments"
    if body.startswith(_EXTENDED_XMP):
        return "extended XMP"
    identifier = re.match(rb"[A-Za-z][\w-]{2,15}", body)
    return f"the {identifier[0].decode() if identifier else f'APP{marker - APP0}'} segment"


def _read_resolution(jfif: bytes, exif_block: bytes | None) -> Resolution | None:
    """Return JFIF's pixel density if it has a unit, or else EXIF's, or else JFIF's ratio for non-square pixels."""
    # After two bytes of version comes the unit: 0 for none, 1 for inches and 2 for centimetres.
    unit, x, y = struct.unpack_from(">BHH", jfif, 2) if len(jfif) >= 7 else (0, 1, 1)
    if unit in (1, 2):
        return Resolution(x, y, INCH if unit == 1 else CENTIMETRE)
    return exif.read_resolution(exif.parse_block(exif_block)) or (Resolution(x, y, NO_UNIT) if x != y else None)


def _jfif_body(resolution: Resolution | None) -> bytes:
    """Return the body of a JFIF 1.01 segment without a thumbnail. The density is 1:1 unless it fits in 16 bits."""
    unit, x, y = 0, 1, 1
    if resolution:
        x_density, y_density = (round(value) for value in resolution.per_inch())
        if 0 < x_density < 2**16 and 0 < y_density < 2**16:
            unit, x, y = int(resolution.unit != NO_UNIT), x_density, y_density
    return _JFIF + struct.pack(">BBBHHH", 1, 1, unit, x, y, 0)
