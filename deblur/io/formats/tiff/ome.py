"""OME's description: the optics that it states, and keeping it true of a new file."""

from xml.dom import minidom

import numpy as np

from deblur.io.metadata.lengths import airy_units, nanometres, positive, ratio
from deblur.io.metadata.modality import modality_of
from deblur.io.picture import Optics

TYPES = {"float32": "float", "float64": "double"}
AIRY_KEY = "PinholeAiryUnits"  # of an annotation on a channel, as OME has no field for it
_SMALLEST_PINHOLE_NM = 5000


def voxels(xml: bytes) -> list[tuple[float | None, Optics]]:
    """The z step and the optics of each image."""
    document = minidom.parseString(xml)
    objectives, pinholes = elements(document, "Objective"), _annotated_pinholes(document)
    return [_voxel(image, objectives, pinholes) for image in elements(document, "Image") if elements(image, "Pixels")]


def _voxel(
    image: minidom.Element, objectives: list[minidom.Element], pinholes: dict[str, float | None]
) -> tuple[float | None, Optics]:
    pixels = elements(image, "Pixels")[0]
    z, z_unit, x, x_unit = (pixels.getAttribute(f"PhysicalSize{key}") for key in ("Z", "ZUnit", "X", "XUnit"))
    used = _attribute(elements(image, "ObjectiveSettings"), "ID")
    if len(objectives) > 1:
        objectives = [each for each in objectives if each.getAttribute("ID") == used]
    na, channels = positive(_attribute(objectives, "LensNA")), elements(pixels, "Channel")
    magnification = positive(_attribute(objectives, "NominalMagnification"))
    optics = Optics(
        _length(pixels, "PhysicalSizeX", "µm"),
        _length(pixels, "PhysicalSizeZ", "µm"),
        na,
        positive(_attribute(elements(image, "ObjectiveSettings"), "RefractiveIndex")),
        tuple(_length(each, "EmissionWavelength", "nm") for each in channels),
        tuple(_length(each, "ExcitationWavelength", "nm") for each in channels),
        tuple(_annotated_pinhole(pinholes, each) or _pinhole(each, na, magnification) for each in channels),
        modality_of(
            each.getAttribute("AcquisitionMode") or ("confocal" if _length(each, "PinholeSize", "µm") else None)
            for each in channels
        ),
    )
    return ratio(z, z_unit or "µm", x, x_unit or "µm"), optics


def _annotated_pinholes(document: minidom.Document) -> dict[str, float | None]:
    """The pinholes that annotations state in Airy units, by the annotation's ID."""
    return {
        annotation.getAttribute("ID"): positive(text(entry))
        for annotation in elements(document, "MapAnnotation")
        for entry in elements(annotation, "M")
        if entry.getAttribute("K") == AIRY_KEY
    }


def _annotated_pinhole(pinholes: dict[str, float | None], channel: minidom.Element) -> float | None:
    named = (each.getAttribute("ID") for each in elements(channel, "AnnotationRef"))
    return next((pinholes[name] for name in named if name in pinholes), None)


def _pinhole(channel: minidom.Element, na: float | None, magnification: float | None) -> float | None:
    """A size too small to be made is that in the specimen. A scanner magnifies by a factor that OME does not state."""
    size = _length(channel, "PinholeSize", "µm")
    if size and size >= _SMALLEST_PINHOLE_NM:
        is_disk = channel.getAttribute("AcquisitionMode") == "SpinningDiskConfocal"
        size = size / magnification if is_disk and magnification else None
    return airy_units(size, _length(channel, "EmissionWavelength", "nm"), na)


def rewritten(xml: bytes, dtype: np.dtype, height: int, width: int, planes: int) -> bytes:
    """The same description, of planes that now lie in order in one little-endian file of another name."""
    document = minidom.parseString(xml)
    root = elements(document, "OME")[0]
    if root.hasAttribute("UUID"):
        root.removeAttribute("UUID")
    images = elements(document, "Pixels")
    each, kind = planes // len(images), TYPES.get(dtype.name, dtype.name)
    for number, pixels in enumerate(images):
        if pixels.getAttribute("Type") != kind and pixels.hasAttribute("SignificantBits"):
            pixels.removeAttribute("SignificantBits")
        for key, value in {"Type": kind, "SizeX": width, "SizeY": height}.items():
            pixels.setAttribute(key, str(value))
        for key, value in {"BigEndian": "false", "Interleaved": "true"}.items():
            if pixels.hasAttribute(key) and (key == "BigEndian" or _has_samples(pixels)):
                pixels.setAttribute(key, value)
        old = elements(pixels, "TiffData")
        data = document.createElement(pixels.tagName.replace("Pixels", "TiffData"))
        data.setAttribute("IFD", str(number * each))
        data.setAttribute("PlaneCount", str(each))
        pixels.insertBefore(data, old[0] if old else None)
        for element in old:
            pixels.removeChild(element)
    return document.toxml(encoding="UTF-8")


def image_count(xml: bytes) -> int:
    return len(elements(minidom.parseString(xml), "Pixels"))


def _has_samples(pixels: minidom.Element) -> bool:
    return any(channel.getAttribute("SamplesPerPixel") not in ("", "1") for channel in elements(pixels, "Channel"))


def elements(parent: minidom.Document | minidom.Element, name: str) -> list[minidom.Element]:
    return list(parent.getElementsByTagNameNS("*", name))


def text(element: minidom.Element) -> str:
    return "".join(node.data for node in element.childNodes if isinstance(node, minidom.Text)).strip()


def _attribute(found: list[minidom.Element], name: str) -> str:
    return found[0].getAttribute(name) if found else ""


def _length(element: minidom.Element, name: str, usual_unit: str) -> float | None:
    return nanometres(element.getAttribute(name), element.getAttribute(f"{name}Unit") or usual_unit)
