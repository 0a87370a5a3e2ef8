"""A TIFF page's tags, as metadata."""

import re
from dataclasses import replace

import numpy as np

from deblur.io.formats.tiff import details, geo, imagej
from deblur.io.formats.tiff.details import TiffDetails
from deblur.io.metadata import exif, photoshop
from deblur.io.picture import Metadata

PHOTOSHOP, _LSM, _LAYERS, _CREDENTIALS = 34377, 34412, 37724, 52545
# Names, position and chromaticities, GeoTIFF and ImageJ's blocks. Other binary tags may hold offsets into the old file.
KEPT = (285, 286, 287, 297, 318, 319, PHOTOSHOP, *geo.PLACING_TAGS, imagej.BYTE_COUNTS, imagej.BLOCKS)
FIRST_PRIVATE = 32768
_WRITTEN_ANEW = (details.IPTC, details.ICC, 32995, 32996, 32997, 32998)
# Descriptions that are about the file's layout, and not captions.
_LAYOUT = re.compile(rb'^ImageJ=|OME>$|^\{.*"shape":|^shape=', re.DOTALL)
_NAMES = {_LAYERS: "Photoshop layers", _CREDENTIALS: "content credentials (C2PA)", _LSM: "LSM scan settings"}


def metadata_in(tags: exif.Directory) -> Metadata:
    tags, losses = exif.without_fixed_maker_note(tags)
    plain = {code: tag for code, tag in tags.items() if isinstance(tag, exif.Tag)}
    shared = {code: tag for code, tag in tags.items() if code in details.EXIF_TAGS or code not in plain}
    if _LAYOUT.search(description_in(tags)):
        shared.pop(details.DESCRIPTION, None)
    if bytes_of(tags, details.SOFTWARE).startswith(b"tifffile.py\0"):
        shared.pop(details.SOFTWARE)
    private = [code for code in plain if code >= FIRST_PRIVATE and code not in (*shared, *_WRITTEN_ANEW)]
    kept = {code: tag for code, tag in plain.items() if code in KEPT or (code in private and tag.type == exif.ASCII)}
    if lost := [_NAMES.get(code, f"tag {code}") for code in private if code not in kept]:
        losses.append(f"these may hold only for the old file, and are left out: {', '.join(lost)}")
    resources, iptc = photoshop.split(bytes_of(tags, PHOTOSHOP))
    if PHOTOSHOP in kept:
        kept[PHOTOSHOP] = exif.Tag(exif.BYTE, np.frombuffer(resources, np.uint8))
    return Metadata(
        ".tif",
        icc=bytes_of(tags, details.ICC) or None,
        exif=exif.to_block(shared),
        xmp=bytes_of(tags, details.XMP) or None,
        iptc=bytes_of(tags, details.IPTC) or iptc,
        resolution=exif.resolution_in(tags),
        nodata=geo.nodata(plain),
        details=TiffDetails(tags=kept),
        details_name="TIFF tags" if any(code >= FIRST_PRIVATE and kept[code].numbers.size for code in kept) else "",
        losses=tuple(losses),
    )


def with_orientation(metadata: Metadata, orientation: int) -> Metadata:
    kept = details.details_of(metadata)
    tag = exif.Tag(exif.SHORT, np.array([orientation], np.uint16))
    return replace(metadata, details=replace(kept, tags=kept.tags | {exif.ORIENTATION: tag}), details_name="TIFF tags")


def fingerprint(metadata: Metadata) -> tuple[object, ...]:
    """Equal for pages that say the same."""
    kept = tuple((code, tag.numbers.tobytes()) for code, tag in details.details_of(metadata).tags.items())
    return replace(metadata, details=None), kept


def description_in(tags: exif.Directory) -> bytes:
    return bytes_of(tags, details.DESCRIPTION).rstrip(b"\0 \r\n")


def bytes_of(tags: exif.Directory, code: int) -> bytes:
    """As they lie in the file, whatever type the tag claims."""
    return tag.numbers.tobytes() if isinstance(tag := tags.get(code), exif.Tag) else b""
