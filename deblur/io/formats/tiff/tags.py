"""Convert the tags of an input's TIFF page to `Metadata`.

Tags that other formats can hold become the EXIF block, the ICC profile, XMP, IPTC and the resolution. Private text
tags, and a list of tags that are known to be safe, are kept for a TIFF output. Other private tags are dropped with a
warning, because binary values may hold offsets into the input file.
"""

import re
from dataclasses import replace

import numpy as np

from deblur.io.formats.tiff import geo, imagej
from deblur.io.formats.tiff.details import DESCRIPTION, EXIF_TAGS, ICC, IPTC, SOFTWARE, XMP, TiffDetails, tiff_details
from deblur.io.metadata import exif, photoshop
from deblur.io.picture import Metadata

FIRST_PRIVATE_TAG = 32768  # TIFF leaves the codes from here on to other organisations.
PHOTOSHOP_TAG = 34377  # This holds Photoshop's image resources.
# The first six are PageName, XPosition, YPosition, PageNumber, WhitePoint and PrimaryChromaticities.
COPIED_TAGS = (
    *(285, 286, 287, 297, 318, 319),
    PHOTOSHOP_TAG,
    *geo.GEOREFERENCING_TAGS,
    imagej.BYTE_COUNTS_TAG,
    imagej.BLOCKS_TAG,
)
# The writer records the content of these private tags itself. The last four describe the layout of the pixels:
# Matteing, DataType, ImageDepth and TileDepth.
_REWRITTEN_TAGS = (IPTC, ICC, 32995, 32996, 32997, 32998)
_NAMES_IN_WARNINGS = {37724: "Photoshop layers", 52545: "content credentials (C2PA)", 34412: "LSM scan settings"}
# This matches an ImageDescription in which ImageJ, OME or tifffile records the axes, and which is not a caption.
_LAYOUT_DESCRIPTION = re.compile(rb'^ImageJ=|OME>$|^\{.*"shape":|^shape=', re.DOTALL)


def read_metadata(tags: exif.Directory) -> Metadata:
    """Return the metadata in one page's `tags`, with warnings about the tags that no output will have."""
    tags, losses = exif.drop_immovable_maker_note(tags)
    value_tags = {code: tag for code, tag in tags.items() if isinstance(tag, exif.Tag)}
    # The EXIF block gets the tags that EXIF shares with TIFF, and all subdirectories.
    exif_tags = {code: tag for code, tag in tags.items() if code in EXIF_TAGS or code not in value_tags}
    if _LAYOUT_DESCRIPTION.search(read_description(tags)):
        exif_tags.pop(DESCRIPTION, None)
    if _tag_bytes(tags, SOFTWARE).startswith(b"tifffile.py\0"):  # This is only the library's default.
        exif_tags.pop(SOFTWARE)

    private = [code for code in value_tags if code >= FIRST_PRIVATE_TAG and code not in (*exif_tags, *_REWRITTEN_TAGS)]
    copied = {
        code: tag
        for code, tag in value_tags.items()
        if code in COPIED_TAGS or (code in private and tag.type == exif.ASCII)
    }
    if dropped := [_NAMES_IN_WARNINGS.get(code, f"tag {code}") for code in private if code not in copied]:
        losses.append(f"these may hold only for the old file, and are left out: {', '.join(dropped)}")
    resources, photoshop_iptc = photoshop.split_resources(_tag_bytes(tags, PHOTOSHOP_TAG))
    if PHOTOSHOP_TAG in copied:
        copied[PHOTOSHOP_TAG] = exif.Tag(exif.BYTE, np.frombuffer(resources, np.uint8))
    copies_private_tags = any(code >= FIRST_PRIVATE_TAG and tag.numbers.size for code, tag in copied.items())
    return Metadata(
        ".tif",
        icc=_tag_bytes(tags, ICC) or None,
        exif=exif.pack_block(exif_tags),
        xmp=_tag_bytes(tags, XMP) or None,
        iptc=_tag_bytes(tags, IPTC) or photoshop_iptc,
        resolution=exif.read_resolution(tags),
        nodata=geo.read_nodata(value_tags),
        details=TiffDetails(tags=copied),
        details_name="TIFF tags" if copies_private_tags else "",
        losses=tuple(losses),
    )


def with_orientation_tag(metadata: Metadata, orientation: int) -> Metadata:
    """Return `metadata` with this EXIF `orientation` among the tags to write, for pixels that are left as stored."""
    details = tiff_details(metadata)
    tag = exif.Tag(exif.SHORT, np.array([orientation], np.uint16))
    details = replace(details, tags=details.tags | {exif.ORIENTATION: tag})
    return replace(metadata, details=details, details_name="TIFF tags")


def comparison_key(metadata: Metadata) -> tuple[object, ...]:
    """Return a hashable key that is equal for pages whose `metadata` and copied tags are the same.

    If the keys of a file's pages differ, each page's metadata is kept for the output, and not just the first's.
    """
    copied = tuple((code, tag.numbers.tobytes()) for code, tag in tiff_details(metadata).tags.items())
    return replace(metadata, details=None), copied


def read_description(tags: exif.Directory) -> bytes:
    """Return the ImageDescription in a page's `tags` without trailing padding, or b"" if there is none."""
    return _tag_bytes(tags, DESCRIPTION).rstrip(b"\0 \r\n")


def _tag_bytes(tags: exif.Directory, code: int) -> bytes:
    """Return a tag's bytes as they lie in the file, whatever its declared type, or b"" if it is missing."""
    return tag.numbers.tobytes() if isinstance(tag := tags.get(code), exif.Tag) else b""
