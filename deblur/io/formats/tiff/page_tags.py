"""Choose the tags of an output's TIFF page, and write the EXIF and GPS directories that tifffile cannot.

Tifffile refuses to write tags that point to subdirectories. So each is first written as a placeholder whose code is one
lower, which keeps its position in the sorted table. `append_subdirectories` then turns it into the real pointer.
"""

import io
import struct
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from deblur.io.formats.tiff import geo, imagej
from deblur.io.formats.tiff.details import COLOUR_MAP, DESCRIPTION, EXIF_TAGS, IPTC, SOFTWARE, XMP, tiff_details
from deblur.io.metadata import exif
from deblur.io.picture import Metadata, Picture


@dataclass(frozen=True)
class PageTags:
    """The metadata to write on one page.

    Attributes:
        metadata: The source of the ICC profile, the IPTC records and the resolution.
        caption: The text for ImageDescription, unless the writer needs that tag to describe the axes.
        software: The text for the Software tag.
        extra_tags: The other tags of the page's own directory, by code.
        subdirectories: The EXIF and GPS directories, by the code of the tag that points to each.
        warnings: Messages about metadata that had to be left out.
    """

    metadata: Metadata
    caption: bytes | None
    software: bytes | None
    extra_tags: dict[int, exif.Tag]
    subdirectories: dict[int, exif.Directory]
    warnings: list[str]

    def tifffile_arguments(self, byte_order: str, bigtiff: bool) -> dict[str, Any]:
        """Return the keywords that make `TiffWriter.write` store these tags, with placeholders for the subdirectories.

        `byte_order` ("<" or ">") and `bigtiff` describe the file that is being written.
        """
        # Each entry is a code, a type, a count, the value, and True to write it only on the first page of the array.
        entries = [
            (code, tag.type, tag.value_count, _tifffile_value(tag, byte_order), True)
            for code, tag in self.extra_tags.items()
        ]
        pointer_type, pointer_size = (exif.LONG8, 8) if bigtiff else (exif.LONG, 4)
        entries += [(code - 1, pointer_type, 1, bytes(pointer_size), True) for code in self.subdirectories]
        if iptc := self.metadata.iptc:  # IPTC is a stream of bytes, but by convention its tag has the type LONG.
            padded = iptc + bytes(-len(iptc) % 4)
            entries.append((IPTC, exif.LONG, len(padded) // 4, padded, True))
        resolution = self.metadata.resolution
        return {
            "software": self.software or False,
            "iccprofile": self.metadata.icc,
            "resolution": (resolution.x, resolution.y) if resolution else None,
            "resolutionunit": resolution.unit if resolution else None,
            "extratags": entries,
        }


def build_page_tags(metadata: Metadata, picture: Picture, dtype: np.dtype) -> PageTags:
    """Return the tags for a page, with ImageJ's and GDAL's adjusted for any change of depth.

    Args:
        metadata: That of `picture`, or that of one of its pages.
        picture: The picture that is being written.
        dtype: The output's sample type.
    """
    details = tiff_details(metadata)
    exif_tags, warnings = exif.drop_immovable_maker_note(exif.parse_block(metadata.exif))
    pointers = (exif.EXIF_DIRECTORY, exif.GPS_DIRECTORY)
    subdirectories = {code: directory for code in pointers if isinstance(directory := exif_tags.get(code), dict)}
    extra_tags = {code: tag for code, tag in exif_tags.items() if code in EXIF_TAGS and isinstance(tag, exif.Tag)}
    caption = _tag_text(extra_tags.pop(DESCRIPTION, None))
    software = _tag_text(extra_tags.pop(SOFTWARE, None))

    gain = picture.metadata.gain
    bands = picture.pixels.shape[-3] if tiff_details(picture.metadata).channels_as_samples else picture.samples
    copied_tags = imagej.rescale_display_ranges(details.tags, gain)
    copied_tags = geo.update_gdal_tags(copied_tags, gain, dtype, bands, picture.metadata.converted)
    extra_tags |= {code: tag for code, tag in copied_tags.items() if tag.numbers.size}
    if metadata.xmp:
        extra_tags[XMP] = exif.Tag(exif.BYTE, np.frombuffer(metadata.xmp, np.uint8))
    # ImageJ applies a table of 256 colours to an image of any depth, so it is written even where it is not a palette.
    table = details.lookup_table
    if details.imagej_description and table is not None and (details.shown_inverted or not is_palette(table, dtype)):
        extra_tags[COLOUR_MAP] = exif.Tag(exif.SHORT, table.astype(np.uint16).ravel())
    return PageTags(metadata, caption, software, extra_tags, subdirectories, warnings)


def is_palette(table: np.ndarray | None, dtype: np.dtype) -> bool:
    """Return whether a lookup `table` is a valid TIFF palette, with an entry for each value of an unsigned `dtype`."""
    return table is not None and dtype.kind == "u" and table.shape[-1] == 256**dtype.itemsize


def append_subdirectories(stream: BinaryIO, pages: list[PageTags], bigtiff: bool) -> None:
    """Append each page's subdirectories to a finished file, and turn their placeholders into pointers to them.

    Args:
        stream: The file, open for reading and writing.
        pages: The tags of its pages, in order from the first.
        bigtiff: Whether the file has 64-bit offsets.
    """
    reader = exif.DirectoryReader(stream)
    byte_order = reader.byte_order
    entry_format, pointer_type = ("HHQQ", exif.LONG8) if bigtiff else ("HHII", exif.LONG)
    page_offset = reader.first_offset
    for page in pages:
        for entry in reader.entry_positions(page_offset) if page.subdirectories else ():
            stream.seek(entry)
            pointer_code = struct.unpack(f"{byte_order}H", stream.read(2))[0] + 1
            if pointer_code in page.subdirectories:
                end = stream.seek(0, io.SEEK_END)
                offset = end + end % 2  # A directory must begin at an even offset.
                packed = exif.pack_directory(page.subdirectories[pointer_code], offset, byte_order, bigtiff=bigtiff)
                stream.write(bytes(end % 2) + packed)
                stream.seek(entry)
                stream.write(struct.pack(byte_order + entry_format, pointer_code, pointer_type, 1, offset))
        page_offset = reader.next_directory(page_offset)


def _tifffile_value(tag: exif.Tag, byte_order: str) -> bytes | list[int]:
    """Return a tag's value as bytes, or as integers for rationals, which tifffile counts twice if they are bytes."""
    if tag.type in (exif.RATIONAL, exif.SIGNED_RATIONAL):
        return list(tag.numbers.astype(np.uint32 if tag.type == exif.RATIONAL else np.int32).tolist())
    return tag.to_bytes(byte_order)


def _tag_text(tag: exif.Tag | None) -> bytes | None:
    """Return the text of an ASCII tag without its final zeros, or None if it is missing or empty."""
    return (tag.numbers.tobytes().rstrip(b"\0") or None) if tag else None
