"""The tags to write on a TIFF page."""

import io
import struct
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from deblur.io.formats.tiff import details, geo, imagej
from deblur.io.metadata import exif
from deblur.io.picture import Metadata, Picture


@dataclass(frozen=True)
class PageTags:
    metadata: Metadata
    caption: bytes | None
    software: bytes | None
    plain: dict[int, exif.Tag]
    directories: dict[int, exif.Directory]
    warnings: list[str]

    def arguments(self, order: str, big: bool) -> dict[str, Any]:
        """Tifffile refuses to write pointers to directories. Stand-ins, one code lower, keep their places."""
        tags = [(code, tag.type, tag.value_count, _tag_value(tag, order), True) for code, tag in self.plain.items()]
        tags += [
            (code - 1, exif.LONG8 if big else exif.LONG, 1, bytes(8 if big else 4), True) for code in self.directories
        ]
        if iptc := self.metadata.iptc:  # a stream of bytes, which by custom claims to be of longer numbers
            tags.append((details.IPTC, exif.LONG, -(-len(iptc) // 4), iptc + bytes(-len(iptc) % 4), True))
        resolution = self.metadata.resolution
        return {
            "software": self.software or False,
            "iccprofile": self.metadata.icc,
            "resolution": (resolution.x, resolution.y) if resolution else None,
            "resolutionunit": resolution.unit if resolution else None,
            "extratags": tags,
        }


def of(metadata: Metadata, picture: Picture, dtype: np.dtype) -> PageTags:
    """`metadata` is that of `picture`, or of one of its pages."""
    tags, warnings = exif.without_fixed_maker_note(exif.from_block(metadata.exif))
    pointers, kept = (exif.EXIF_DIRECTORY, exif.GPS_DIRECTORY), details.details_of(metadata)
    directories = {code: tag for code in pointers if isinstance(tag := tags.get(code), dict)}
    plain = {code: tag for code, tag in tags.items() if code in details.EXIF_TAGS and isinstance(tag, exif.Tag)}
    caption, software = (_text(plain.pop(code, None)) for code in (details.DESCRIPTION, details.SOFTWARE))
    gain, bands = (
        picture.metadata.gain,
        picture.pixels.shape[-3] if details.details_of(picture.metadata).channels_as_samples else picture.samples,
    )
    own = geo.mended(imagej.with_ranges_scaled(kept.tags, gain), gain, dtype, bands, picture.metadata.converted)
    plain |= {code: tag for code, tag in own.items() if tag.numbers.size}
    if metadata.xmp:
        plain[details.XMP] = exif.Tag(exif.BYTE, np.frombuffer(metadata.xmp, np.uint8))
    table = kept.lookup_table
    # ImageJ applies a table of 256 colours to an image of any depth.
    if kept.imagej and table is not None and (kept.shown_inverted or not is_palette(table, dtype)):
        plain[details.COLOUR_MAP] = exif.Tag(exif.SHORT, table.astype(np.uint16).ravel())
    return PageTags(metadata, caption, software, plain, directories, warnings)


def is_palette(table: np.ndarray | None, dtype: np.dtype) -> bool:
    return table is not None and dtype.kind == "u" and table.shape[-1] == 256**dtype.itemsize


def append_directories(stream: BinaryIO, pages: list[PageTags], big: bool) -> None:
    """Put each page's directories at the end of the file, and turn their stand-ins into pointers to them."""
    reader = exif.Reader(stream)
    page, pointer = reader.first, reader.order + ("HHQQ" if big else "HHII")
    for tags in pages:
        for entry in reader.entries(page) if tags.directories else ():
            stream.seek(entry)
            code = struct.unpack(f"{reader.order}H", stream.read(2))[0] + 1
            if code in tags.directories:
                end = stream.seek(0, io.SEEK_END)
                stream.write(bytes(end % 2) + exif.pack(tags.directories[code], end + end % 2, reader.order, big=big))
                stream.seek(entry)
                stream.write(struct.pack(pointer, code, exif.LONG8 if big else exif.LONG, 1, end + end % 2))
        page = reader.next_directory(page)


def _tag_value(tag: exif.Tag, order: str) -> bytes | list[int]:
    """Tifffile counts fractions twice if they come as bytes."""
    if tag.type in (exif.RATIONAL, exif.SIGNED_RATIONAL):
        return list(tag.numbers.astype(np.uint32 if tag.type == exif.RATIONAL else np.int32).tolist())
    return tag.to_bytes(order)


def _text(tag: exif.Tag | None) -> bytes | None:
    return tag.numbers.tobytes().rstrip(b"\0") or None if tag else None
