"""Read the voxel size and optics from an OME-TIFF's description, and update the description for an output.

The description is OME-XML, the Open Microscopy Environment's metadata. Each Image element has a Pixels element, which
gives the size, type and voxel size. Inside that, Channel elements give the wavelengths and pinholes, and TiffData
elements give the TIFF pages (IFDs) on which the planes lie.
"""

import math
from xml.dom import minidom

import numpy as np

from deblur.io.metadata.lengths import parse_magnitude, to_airy_units, to_nanometres, z_step_in_pixels
from deblur.io.metadata.modality import TECHNIQUE_KEYS, detect_modality
from deblur.io.picture import SQUARE_TOLERANCE, Optics

# An image's sampling is the distance between its z planes in pixels, if that is known, and its optics.
Sampling = tuple[float | None, Optics]

PIXEL_TYPES = {"float32": "float", "float64": "double"}  # OME's names for the integer types are NumPy's.
# OME has no attribute for a pinhole in Airy units, so outputs record it under this key in a channel's annotation.
AIRY_UNITS_KEY = "PinholeAiryUnits"
_SMALLEST_PHYSICAL_PINHOLE_NM = 5000  # A smaller PinholeSize is taken to be the pinhole's image in the specimen.


def read_samplings(xml: bytes) -> list[Sampling]:
    """Return the z step and the optics of each image in the description `xml` that has a Pixels element.

    An image's point spread function is computed from these, so images that differ in them are restored separately.
    """
    document = minidom.parseString(xml)
    objectives = find_elements(document, "Objective")
    annotated_pinholes = _pinholes_by_annotation_id(document)
    images = [image for image in find_elements(document, "Image") if find_elements(image, "Pixels")]
    return [_read_sampling(image, objectives, annotated_pinholes) for image in images]


def _read_sampling(
    image: minidom.Element, objectives: list[minidom.Element], annotated_pinholes: dict[str, float | None]
) -> Sampling:
    """Return the z step and the optics of one Image element, given the whole document's objectives and annotations."""
    pixels = find_elements(image, "Pixels")[0]
    channels = find_elements(pixels, "Channel")
    objective_settings = find_elements(image, "ObjectiveSettings")
    if len(objectives) > 1:
        used_id = _first_attribute(objective_settings, "ID")
        objectives = [each for each in objectives if each.getAttribute("ID") == used_id]
    na = parse_magnitude(_first_attribute(objectives, "LensNA"))
    magnification = parse_magnitude(_first_attribute(objectives, "NominalMagnification"))
    width, height = (_length_nm(pixels, f"PhysicalSize{axis}", "µm") for axis in "XY")
    optics = Optics(
        pixel_nm=width,
        plane_nm=_length_nm(pixels, "PhysicalSizeZ", "µm"),
        na=na,
        index=parse_magnitude(_first_attribute(objective_settings, "RefractiveIndex")),
        emission_nm=tuple(_length_nm(channel, "EmissionWavelength", "nm") for channel in channels),
        excitation_nm=tuple(_length_nm(channel, "ExcitationWavelength", "nm") for channel in channels),
        pinhole_au=tuple(
            _pinhole_from_annotation(annotated_pinholes, channel) or _pinhole_from_size(channel, na, magnification)
            for channel in channels
        ),
        modality=detect_modality(word for channel in channels for word in _techniques(channel)),
        has_square_pixels=not (width and height) or math.isclose(width, height, rel_tol=SQUARE_TOLERANCE),
    )
    z, z_unit, x, x_unit = (pixels.getAttribute(f"PhysicalSize{key}") for key in ("Z", "ZUnit", "X", "XUnit"))
    return z_step_in_pixels(z, z_unit or "µm", x, x_unit or "µm"), optics


def _techniques(channel: minidom.Element) -> list[str]:
    """Return the words that describe how a Channel element was acquired. With a pinhole and no mode, it is confocal."""
    is_confocal = _length_nm(channel, "PinholeSize", "µm") and not channel.getAttribute("AcquisitionMode")
    return [*map(channel.getAttribute, TECHNIQUE_KEYS), "confocal" if is_confocal else ""]


def _pinholes_by_annotation_id(document: minidom.Document) -> dict[str, float | None]:
    """Return the pinhole diameters, in Airy units, that MapAnnotation elements hold under `AIRY_UNITS_KEY`."""
    return {
        annotation.getAttribute("ID"): parse_magnitude(element_text(entry))
        for annotation in find_elements(document, "MapAnnotation")
        for entry in find_elements(annotation, "M")
        if entry.getAttribute("K") == AIRY_UNITS_KEY
    }


def _pinhole_from_annotation(annotated_pinholes: dict[str, float | None], channel: minidom.Element) -> float | None:
    """Return the pinhole, in Airy units, of the first pinhole annotation that the channel refers to, or None."""
    references = (each.getAttribute("ID") for each in find_elements(channel, "AnnotationRef"))
    return next((annotated_pinholes[each] for each in references if each in annotated_pinholes), None)


def _pinhole_from_size(channel: minidom.Element, na: float | None, magnification: float | None) -> float | None:
    """Convert a channel's PinholeSize to Airy units, or return None if its size in the specimen is unknown.

    A size that is too small for a physical pinhole was measured in the specimen. A larger one is divided by the
    objective's magnification, but only for a spinning disk: a point scanner adds a magnification that OME omits.
    """
    size_nm = _length_nm(channel, "PinholeSize", "µm")
    if size_nm and size_nm >= _SMALLEST_PHYSICAL_PINHOLE_NM:
        is_spinning_disk = channel.getAttribute("AcquisitionMode") == "SpinningDiskConfocal"
        size_nm = size_nm / magnification if is_spinning_disk and magnification else None
    return to_airy_units(size_nm, _length_nm(channel, "EmissionWavelength", "nm"), na)


def update_for_output(xml: bytes, dtype: np.dtype, height: int, width: int, plane_count: int) -> bytes:
    """Return an input's description, edited for a new little-endian file that holds all of its planes in order.

    Args:
        xml: The input's description. Its UUID and its references to files are removed.
        dtype: The output's sample type.
        height: The height of each plane, in pixels.
        width: The width of each plane, in pixels.
        plane_count: The number of pages in the output, which the images share equally.
    """
    document = minidom.parseString(xml)
    root = find_elements(document, "OME")[0]
    if root.hasAttribute("UUID"):
        root.removeAttribute("UUID")
    pixels_elements = find_elements(document, "Pixels")
    planes_per_image = plane_count // len(pixels_elements)
    pixel_type = PIXEL_TYPES.get(dtype.name, dtype.name)
    for number, pixels in enumerate(pixels_elements):
        if pixels.getAttribute("Type") != pixel_type and pixels.hasAttribute("SignificantBits"):
            pixels.removeAttribute("SignificantBits")
        for key, value in {"Type": pixel_type, "SizeX": width, "SizeY": height}.items():
            pixels.setAttribute(key, str(value))
        if pixels.hasAttribute("BigEndian"):
            pixels.setAttribute("BigEndian", "false")
        if pixels.hasAttribute("Interleaved") and _has_several_samples(pixels):
            pixels.setAttribute("Interleaved", "true")
        old_tiff_data = find_elements(pixels, "TiffData")
        # Deriving the name from that of Pixels keeps any namespace prefix.
        tiff_data = document.createElement(pixels.tagName.replace("Pixels", "TiffData"))
        tiff_data.setAttribute("IFD", str(number * planes_per_image))
        tiff_data.setAttribute("PlaneCount", str(planes_per_image))
        pixels.insertBefore(tiff_data, old_tiff_data[0] if old_tiff_data else None)
        for element in old_tiff_data:
            pixels.removeChild(element)
    return document.toxml(encoding="UTF-8")


def image_count(xml: bytes) -> int:
    """Return the number of images with a Pixels element in the description `xml`.

    If tifffile finds as many images in the file, the two lists can be matched by position.
    """
    return len(find_elements(minidom.parseString(xml), "Pixels"))


def find_elements(parent: minidom.Document | minidom.Element, name: str) -> list[minidom.Element]:
    """Return the descendants of `parent` called `name`, in any namespace, as each schema version has its own."""
    return list(parent.getElementsByTagNameNS("*", name))


def element_text(element: minidom.Element) -> str:
    """Return the text directly inside `element`, without surrounding white space."""
    return "".join(node.data for node in element.childNodes if isinstance(node, minidom.Text)).strip()


def _has_several_samples(pixels: minidom.Element) -> bool:
    """Return whether any channel has more than one sample per pixel, as RGB has."""
    return any(channel.getAttribute("SamplesPerPixel") not in ("", "1") for channel in find_elements(pixels, "Channel"))


def _first_attribute(elements: list[minidom.Element], name: str) -> str:
    """Return an attribute of the first element, or "" if there is no element."""
    return elements[0].getAttribute(name) if elements else ""


def _length_nm(element: minidom.Element, name: str, default_unit: str) -> float | None:
    """Return a length attribute in nanometres. OME gives its unit in a second attribute, whose name ends in Unit."""
    return to_nanometres(element.getAttribute(name), element.getAttribute(f"{name}Unit") or default_unit)
