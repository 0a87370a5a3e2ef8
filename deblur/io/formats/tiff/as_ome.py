"""Write OME-TIFF, building the OME-XML description for a picture that does not already have one.

OME-XML is the Open Microscopy Environment's metadata, which is stored in the first page's ImageDescription tag. Each
series (independent image) becomes an Image element, whose Pixels element gives the axes, the voxel size, the channels
and the TIFF pages.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import BinaryIO
from xml.etree.ElementTree import Element, SubElement, tostring

from deblur.io.formats.tiff import ome, writing
from deblur.io.formats.tiff.details import TiffDetails, tiff_details
from deblur.io.picture import Acquisition, Picture

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_NM_PER_MICROMETRE = 1e3  # OME's default unit for a physical size is the micrometre.


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    """Write `picture` and its further series to `stream` as OME-TIFF, and return warnings about what is lost.

    An OME input keeps its own description. Any other picture with alpha, extra samples, an unknown (Q) axis or an
    unusual bit depth is written as a plain TIFF instead.
    """
    details = tiff_details(picture.metadata)
    if details.ome_xml:
        return writing.write(picture, stream)
    has_extra_samples = picture.alpha is not None or details.extra_samples is not None or details.channels_as_samples
    if has_extra_samples or "Q" in picture.axes or picture.metadata.bits:
        warning = "OME cannot describe this picture's axes or samples, so it is written as a plain TIFF"
        return [warning, *writing.write(picture, stream)]
    xml = _build_ome_xml((picture, *picture.others))
    new_details = TiffDetails(details.compression, details.predictor, ome_xml=xml, ome_is_new=True)
    warnings = writing.write(replace(picture, metadata=replace(picture.metadata, details=new_details)), stream)
    if details.imagej_description or details.tags or details.json_fields or details.page_metadata:
        warnings.append(f"OME-TIFF cannot hold this metadata, which is lost: {picture.metadata.details_name}")
    return warnings


def _build_ome_xml(series: Sequence[Picture]) -> bytes:
    """Return a description with an Image and an Objective for each series, whose planes lie on consecutive pages."""
    root = Element("OME", xmlns=_SCHEMA)
    instrument = SubElement(root, "Instrument", ID="Instrument:0")
    annotations = Element("StructuredAnnotations")
    first_page = 0
    for number, picture in enumerate(series):
        optics, acquisition = picture.optics, _acquisition_or_default(picture)
        objective_id = f"Objective:0:{number}"
        _add_element(
            instrument,
            "Objective",
            ID=objective_id,
            Model=acquisition.objective,
            LensNA=optics.na,
            NominalMagnification=acquisition.magnification,
        )
        image = _add_element(root, "Image", ID=f"Image:{number}", Name=acquisition.name)
        _add_element(image, "InstrumentRef", ID="Instrument:0")
        _add_element(image, "ObjectiveSettings", ID=objective_id, RefractiveIndex=optics.index)
        pixels, page_count = _add_pixels(image, picture, number)
        _add_channels(pixels, annotations, picture, number)
        _add_element(pixels, "TiffData", IFD=first_page, PlaneCount=page_count)
        first_page += page_count
    if len(annotations):
        root.append(annotations)
    return b'<?xml version="1.0" encoding="UTF-8"?>' + tostring(root, "unicode").encode()


def _add_pixels(image: Element, picture: Picture, image_number: int) -> tuple[Element, int]:
    """Add the Pixels element, with the picture's shape, type and voxel size. Return it and the number of TIFF pages."""
    optics, acquisition = picture.optics, _acquisition_or_default(picture)
    axes, dtype = picture.axes.removesuffix("S"), picture.pixels.dtype.name
    sizes = dict.fromkeys("XYZCT", 1) | dict(zip(axes, picture.pixels.shape, strict=False))
    page_count = math.prod(sizes[axis] for axis in "ZCT")
    sizes["C"] *= picture.samples  # OME's SizeC counts each colour sample.
    voxel_nm = {"X": optics.pixel_nm, "Y": acquisition.pixel_height_nm or optics.pixel_nm, "Z": optics.plane_nm}
    pixels = _add_element(
        image,
        "Pixels",
        ID=f"Pixels:{image_number}",
        # OME lists all five axes, beginning with the one that varies fastest.
        DimensionOrder="".join(dict.fromkeys(axes[::-1] + "ZCT")),
        Type=ome.PIXEL_TYPES.get(dtype, dtype),
        Interleaved="true" if picture.samples > 1 else None,
        TimeIncrement=acquisition.frame_seconds,
        **{f"Size{axis}": size for axis, size in sizes.items()},
        **{f"PhysicalSize{axis}": size / _NM_PER_MICROMETRE for axis, size in voxel_nm.items() if size},
    )
    return pixels, page_count


def _add_channels(pixels: Element, annotations: Element, picture: Picture, image_number: int) -> None:
    """Add a Channel element for each channel. OME has no attribute for Airy units, so a pinhole is an annotation."""
    optics = picture.optics
    count = picture.pixels.shape[picture.axes.index("C")] if "C" in picture.axes else 1
    names = _acquisition_or_default(picture).channel_names
    per_channel = (names, optics.emission_nm, optics.excitation_nm, optics.pinhole_au)
    for index in range(count):
        name, emission, excitation, pinhole = (each[index] if len(each) == count else None for each in per_channel)
        channel = _add_element(
            pixels,
            "Channel",
            ID=f"Channel:{image_number}:{index}",
            Name=name,
            SamplesPerPixel=picture.samples,
            EmissionWavelength=emission,
            ExcitationWavelength=excitation,
        )
        if pinhole:
            annotation_id = f"Annotation:{image_number}:{index}"
            _add_element(channel, "AnnotationRef", ID=annotation_id)
            annotation = _add_element(annotations, "MapAnnotation", ID=annotation_id)
            entry = _add_element(_add_element(annotation, "Value"), "M", K=ome.AIRY_UNITS_KEY)
            entry.text = str(pinhole)


def _acquisition_or_default(picture: Picture) -> Acquisition:
    return picture.metadata.acquisition or Acquisition()


def _add_element(parent: Element, tag: str, /, **attributes: object) -> Element:
    """Append and return a child, omitting unknown attributes. Control characters, which XML forbids, become spaces."""
    known = {
        name: re.sub(r"[\0-\x1f]", " ", str(value)) for name, value in attributes.items() if value not in (None, "")
    }
    return SubElement(parent, tag, known)
