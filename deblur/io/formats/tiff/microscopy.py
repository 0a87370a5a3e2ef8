"""ImageJ's and OME's descriptions: the voxel shape that they state, and keeping them true of a new file."""

import contextlib
import math
import re
from collections.abc import Mapping
from xml.dom import minidom

import numpy as np

_MICRONS = {
    **dict.fromkeys(("µm", "μm", "um", "micron", "microns", "\\u00B5m"), 1.0),
    **{"pm": 1e-6, "Å": 1e-4, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6},
}
_OME_TYPES = {"float32": "float", "float64": "double"}


def imagej_z_step(fields: Mapping[str, object], pixels_per_unit: float) -> float | None:
    unit = str(fields.get("unit", ""))
    return _ratio(fields.get("spacing"), str(fields.get("zunit", unit)), 1 / (pixels_per_unit or 1), unit)


def imagej_for(description: bytes, converted: bool) -> bytes:
    """The display range and the calibration of values hold only at the old depth."""
    return re.sub(rb"(?m)^(min|max|cf|c\d|vunit)=.*\n?", b"", description) if converted else description


def ome_z_step(xml: bytes) -> float | None:
    pixels = _elements(minidom.parseString(xml), "Pixels")[0]
    z, z_unit, x, x_unit = (pixels.getAttribute(f"PhysicalSize{key}") for key in ("Z", "ZUnit", "X", "XUnit"))
    return _ratio(z, z_unit or "µm", x, x_unit or "µm")


def ome_for(xml: bytes, dtype: np.dtype, height: int, width: int, planes: int) -> bytes:
    """The same description, of planes that now lie in order in one little-endian file of another name."""
    document = minidom.parseString(xml)
    root = _elements(document, "OME")[0]
    if root.hasAttribute("UUID"):
        root.removeAttribute("UUID")
    images = _elements(document, "Pixels")
    each, kind = planes // len(images), _OME_TYPES.get(dtype.name, dtype.name)
    for number, pixels in enumerate(images):
        if pixels.getAttribute("Type") != kind and pixels.hasAttribute("SignificantBits"):
            pixels.removeAttribute("SignificantBits")
        for key, value in {"Type": kind, "SizeX": width, "SizeY": height}.items():
            pixels.setAttribute(key, str(value))
        for key, value in {"BigEndian": "false", "Interleaved": "true"}.items():
            if pixels.hasAttribute(key) and (key == "BigEndian" or _has_samples(pixels)):
                pixels.setAttribute(key, value)
        old = _elements(pixels, "TiffData")
        data = document.createElement(pixels.tagName.replace("Pixels", "TiffData"))
        data.setAttribute("IFD", str(number * each))
        data.setAttribute("PlaneCount", str(each))
        pixels.insertBefore(data, old[0] if old else None)
        for element in old:
            pixels.removeChild(element)
    return document.toxml(encoding="UTF-8")


def ome_image_count(xml: bytes) -> int:
    return len(_elements(minidom.parseString(xml), "Pixels"))


def _has_samples(pixels: minidom.Element) -> bool:
    return any(channel.getAttribute("SamplesPerPixel") not in ("", "1") for channel in _elements(pixels, "Channel"))


def _elements(parent: minidom.Document | minidom.Element, name: str) -> list[minidom.Element]:
    return list(parent.getElementsByTagNameNS("*", name))


def _ratio(z: object, z_unit: str, x: object, x_unit: str) -> float | None:
    with contextlib.suppress(TypeError, ValueError, KeyError, ZeroDivisionError):
        ratio = abs(float(str(z)) / float(str(x))) * (1 if z_unit == x_unit else _MICRONS[z_unit] / _MICRONS[x_unit])
        return ratio if 0 < ratio < math.inf else None
    return None
