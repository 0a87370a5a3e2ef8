"""A JPEG file's metadata, segment by segment."""

import re
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from deblur.errors import DeblurError
from deblur.io.formats import TRUNCATED
from deblur.io.metadata import exif, photoshop, xmp
from deblur.io.picture import CENTIMETRE, INCH, NO_UNIT, Metadata, Resolution

APP0, _APP1, _APP2, _APP11, _APP13, _APP14, _APP15, _COMMENT, _END = (
    0xE0,
    0xE1,
    0xE2,
    0xEB,
    0xED,
    0xEE,
    0xEF,
    0xFE,
    0xD9,
)
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")
_JFIF, _ICC, _PHOTOSHOP, _MORE_IMAGES = b"JFIF\0", b"ICC_PROFILE\0", b"Photoshop 3.0\0", b"MPF\0"
_XMP, _EXTENDED_XMP = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
_MAX_BODY = 65533
_FURTHER_IMAGES = "the input's further images (a preview, gain map or second view) are left out"
# The segments that are not copied, and the warning for those that are not written anew either.
_NOT_COPIED = {
    (APP0, _JFIF): "",
    (APP0, b"JFXX\0"): "",  # a thumbnail
    (_APP1, exif.PREFIX): "",
    (_APP1, _XMP): "",
    (_APP2, _ICC): "",
    (_APP13, _PHOTOSHOP): "",
    (_APP14, b"Adobe"): "",  # how the old pixels were coded
    (_APP2, _MORE_IMAGES): _FURTHER_IMAGES,
    (_APP2, b"urn:iso:std:iso:ts:21496"): _FURTHER_IMAGES,
    (_APP2, b"FPXR\0"): _FURTHER_IMAGES,
    (_APP11, b"JP"): "the input's content credentials (C2PA) or JPEG XT layers hold only for the old pixels, "
    "and are left out",
}

Segments = list[tuple[int, bytes]]


class JpegDetails(NamedTuple):
    segments: Sequence[tuple[int, bytes]] = ()
    resources: bytes = b""  # Photoshop's
    video: bytes = b""  # of a motion photo


def walk(data: bytes) -> Iterator[tuple[int, bytes]]:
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


def metadata_in(segments: Segments) -> Metadata:
    def bodies(marker: int, prefix: bytes) -> list[bytes]:
        return [body[len(prefix) :] for found, body in segments if found == marker and body.startswith(prefix)]

    kept: Segments = []
    losses: list[str] = []
    for marker, body in segments:
        known = [loss for (code, prefix), loss in _NOT_COPIED.items() if code == marker and body.startswith(prefix)]
        losses += filter(None, known)
        if not known and (APP0 <= marker <= _APP15 or marker == _COMMENT):
            kept.append((marker, body))
    block, packet = next(iter(bodies(_APP1, exif.PREFIX)), None), next(iter(bodies(_APP1, _XMP)), None)
    trailer, length = segments[-1][1], xmp.video_length(packet or b"")
    video = trailer[-length:] if 0 < length <= len(trailer) and trailer[-length:][4:8] == b"ftyp" else b""
    rest = trailer[: len(trailer) - len(video)].strip(b"\0\xff\r\n ")
    if rest and (b"ftyp" in rest or not bodies(_APP2, _MORE_IMAGES)):
        losses.append(f"the {len(rest):,} bytes after the input's image (a video or a maker's data) are left out")
    resources, iptc = photoshop.split(b"".join(bodies(_APP13, _PHOTOSHOP)))
    names = [*map(_name, kept), *["Photoshop resources"] * bool(resources), *["the motion photo's video"] * bool(video)]
    return Metadata(
        ".jpg",
        icc=b"".join(part[2:] for part in sorted(bodies(_APP2, _ICC))) or None,
        exif=block,
        xmp=packet,
        iptc=iptc,
        resolution=_resolution(next(iter(bodies(APP0, _JFIF)), b""), block),
        details=JpegDetails(kept, resources, video),
        details_name=", ".join(dict.fromkeys(names)),
        losses=tuple(dict.fromkeys(losses)),
    )


def of(metadata: Metadata, *, is_cmyk: bool) -> tuple[Segments, bytes, list[str]]:
    """The segments for a new file, what follows its image, and warnings."""
    kept = metadata.details if isinstance(metadata.details, JpegDetails) else JpegDetails()
    segments = [(APP0, _jfif(metadata.resolution))] if metadata.resolution or not is_cmyk else []
    packet = xmp.announcing_video(metadata.xmp, len(kept.video)) if kept.video and metadata.xmp else metadata.xmp
    warnings = []
    for name, prefix, block in (("EXIF", exif.PREFIX, metadata.exif), ("XMP", _XMP, packet)):
        if block and len(prefix + block) > _MAX_BODY:
            warnings.append(f"the {name} metadata is too large for JPEG, and is lost; .png and .tif keep it")
        elif block:
            segments.append((_APP1, prefix + block))
    parts = _parts(metadata.icc or b"", _MAX_BODY - len(_ICC) - 2)
    segments += [(_APP2, _ICC + bytes([number, len(parts)]) + part) for number, part in enumerate(parts, 1)]
    resources = photoshop.joined(kept.resources, metadata.iptc)
    segments += [(_APP13, _PHOTOSHOP + part) for part in _parts(resources, _MAX_BODY - len(_PHOTOSHOP))]
    return [*segments, *kept.segments], kept.video, warnings


def _parts(data: bytes, size: int) -> list[bytes]:
    return [data[at : at + size] for at in range(0, len(data), size)]


def _name(segment: tuple[int, bytes]) -> str:
    marker, body = segment
    if marker == _COMMENT or body.startswith(_EXTENDED_XMP):
        return "JPEG comments" if marker == _COMMENT else "extended XMP"
    maker = re.match(rb"[A-Za-z][\w-]{2,15}", body)
    return f"the {maker[0].decode() if maker else f'APP{marker - APP0}'} segment"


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
