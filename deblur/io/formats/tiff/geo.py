"""GeoTIFF's and GDAL's tags, and keeping physical values true at another depth."""

import contextlib
from xml.etree import ElementTree

import numpy as np

from deblur.io.metadata.exif import ASCII, Tag

# Pixel scale, tie points, two kinds of matrix, keys and their numbers, and a satellite's camera model.
PLACING_TAGS = (33550, 33922, 33920, 34264, 34735, 34736, 50844)
_METADATA, _NODATA = 42112, 42113


def nodata(tags: dict[int, Tag]) -> float | None:
    with contextlib.suppress(KeyError, ValueError):
        return float(_text(tags[_NODATA]))
    return None


def mended(tags: dict[int, Tag], gain: float, dtype: np.dtype, bands: int, converted: bool) -> dict[int, Tag]:
    """The tags of restored values, which are `gain` times the old ones."""
    tags = dict(tags)
    if converted and (value := nodata(tags)) is not None:
        value *= gain
        if dtype.kind != "f":
            value = float(np.rint(np.clip(np.nan_to_num(value), np.iinfo(dtype).min, np.iinfo(dtype).max)))
        tags[_NODATA] = _tag(f"{float(dtype.type(value)):.17g}".encode())
    if _METADATA in tags or (gain != 1 and any(code in tags for code in PLACING_TAGS)):
        with contextlib.suppress(ElementTree.ParseError, ValueError):
            tags[_METADATA] = _tag(
                _items(_text(tags[_METADATA]) if _METADATA in tags else b"<GDALMetadata/>", gain, bands)
            )
    return tags


def _items(xml: bytes, gain: float, bands: int) -> bytes:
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


def _text(tag: Tag) -> bytes:
    return tag.numbers.tobytes().rstrip(b"\0")


def _tag(text: bytes) -> Tag:
    return Tag(ASCII, np.frombuffer(text + b"\0", np.uint8))
