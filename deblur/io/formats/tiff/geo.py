"""Read and update the tags that GeoTIFF and the GDAL library add to maps and satellite images.

GDAL records a value that marks pixels without data, and XML that may give each band's statistics and its scale, where
physical = scale * stored + offset. These must follow the stored values when the output has another depth.
"""

import contextlib
from xml.etree import ElementTree

import numpy as np

from deblur.io.metadata.exif import ASCII, Tag

# These tags place the pixels on a map: ModelPixelScale, ModelTiepoint, IntergraphMatrix, ModelTransformation,
# GeoKeyDirectory, GeoDoubleParams, and RPCCoefficient, which is a satellite's camera model.
GEOREFERENCING_TAGS = (33550, 33922, 33920, 34264, 34735, 34736, 50844)
_GDAL_METADATA, _GDAL_NODATA = 42112, 42113


def read_nodata(tags: dict[int, Tag]) -> float | None:
    """Return the pixel value that marks missing data, or None if a page's `tags` give none."""
    with contextlib.suppress(KeyError, ValueError):
        return float(_tag_text(tags[_GDAL_NODATA]))
    return None


def update_gdal_tags(tags: dict[int, Tag], gain: float, dtype: np.dtype, bands: int, converted: bool) -> dict[int, Tag]:
    """Return a copy of a page's tags in which GDAL's nodata value, scales and statistics suit the output.

    Args:
        tags: The input's tags, by code.
        gain: The factor by which a change of depth has multiplied the values.
        dtype: The output's sample type.
        bands: The number of bands that need a scale.
        converted: Whether the depth has changed, in which case the nodata value is converted like a pixel.
    """
    tags = dict(tags)
    if converted and (nodata := read_nodata(tags)) is not None:
        nodata *= gain
        if dtype.kind != "f":
            nodata = float(np.rint(np.clip(np.nan_to_num(nodata), np.iinfo(dtype).min, np.iinfo(dtype).max)))
        tags[_GDAL_NODATA] = _ascii_tag(f"{float(dtype.type(nodata)):.17g}".encode())
    # A rescaled map needs scales even if it had none, so that its physical values stay the same.
    if _GDAL_METADATA in tags or (gain != 1 and any(code in tags for code in GEOREFERENCING_TAGS)):
        with contextlib.suppress(ElementTree.ParseError, ValueError):
            xml = _tag_text(tags[_GDAL_METADATA]) if _GDAL_METADATA in tags else b"<GDALMetadata/>"
            tags[_GDAL_METADATA] = _ascii_tag(_update_gdal_xml(xml, gain, bands))
    return tags


def _update_gdal_xml(xml: bytes, gain: float, bands: int) -> bytes:
    """Remove the statistics, which describe the unrestored pixels, and divide each band's scale by `gain`."""
    if gain == 1 and b"STATISTICS_" not in xml:
        return xml
    root = ElementTree.fromstring(xml)
    root[:] = [item for item in root if not item.get("name", "").startswith("STATISTICS_")]
    for band in range(bands if gain != 1 else 0):
        item = root.find(f"Item[@role='scale'][@sample='{band}']")
        if item is None:
            item = ElementTree.SubElement(root, "Item", name="SCALE", sample=str(band), role="scale")
        item.text = repr(float(item.text or 1) / gain)
    return ElementTree.tostring(root, "unicode").encode()


def _tag_text(tag: Tag) -> bytes:
    """Return the text of an ASCII tag, without the zero that ends it."""
    return tag.numbers.tobytes().rstrip(b"\0")


def _ascii_tag(text: bytes) -> Tag:
    """Return a tag that holds `text`, with the final zero that TIFF requires."""
    return Tag(ASCII, np.frombuffer(text + b"\0", np.uint8))
