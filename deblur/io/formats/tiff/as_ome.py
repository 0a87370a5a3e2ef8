"""OME-TIFF, for pictures that have no OME description of their own."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import BinaryIO
from xml.etree.ElementTree import Element, SubElement, tostring

from deblur.io.formats.tiff import ome, writing
from deblur.io.formats.tiff.details import TiffDetails, details_of
from deblur.io.picture import Acquisition, Picture

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    kept, series = details_of(picture.metadata), (picture, *picture.others)
    if kept.ome:
        return writing.write(picture, stream)
    has_extras = picture.alpha is not None or kept.extra_samples is not None or kept.channels_as_samples
    if has_extras or "Q" in picture.axes or picture.metadata.bits:
        warning = "OME cannot describe this picture's axes or samples, so it is written as a plain TIFF"
        return [warning, *writing.write(picture, stream)]
    details = TiffDetails(kept.compression, kept.predictor, ome=_described(series), ome_is_new=True)
    lost = [f"OME-TIFF cannot hold this metadata, which is lost: {picture.metadata.details_name}"]
    warnings = writing.write(replace(picture, metadata=replace(picture.metadata, details=details)), stream)
    return warnings + (lost if kept.imagej or kept.tags or kept.notes or kept.pages else [])


def _described(series: Sequence[Picture]) -> bytes:
    root, annotations, first_page = Element("OME", xmlns=_SCHEMA), Element("StructuredAnnotations"), 0
    instrument = SubElement(root, "Instrument", ID="Instrument:0")
    for number, picture in enumerate(series):
        optics, stated = picture.optics, _stated(picture)
        objective = f"Objective:0:{number}"
        _add(
            instrument,
            "Objective",
            ID=objective,
            Model=stated.objective,
            LensNA=optics.na,
            NominalMagnification=stated.magnification,
        )
        image = _add(root, "Image", ID=f"Image:{number}", Name=stated.name)
        _add(image, "InstrumentRef", ID="Instrument:0")
        _add(image, "ObjectiveSettings", ID=objective, RefractiveIndex=optics.index)
        pixels, pages = _pixels(image, picture, number)
        _add_channels(pixels, annotations, picture, number)
        _add(pixels, "TiffData", IFD=first_page, PlaneCount=pages)
        first_page += pages
    if len(annotations):
        root.append(annotations)
    return b'<?xml version="1.0" encoding="UTF-8"?>' + tostring(root, "unicode").encode()


def _pixels(image: Element, picture: Picture, number: int) -> tuple[Element, int]:
    optics, stated, dtype = picture.optics, _stated(picture), picture.pixels.dtype.name
    sizes = dict.fromkeys("XYZCT", 1) | dict(zip(picture.axes.removesuffix("S"), picture.pixels.shape, strict=False))
    pages = math.prod(sizes[axis] for axis in "ZCT")
    sizes["C"] *= picture.samples
    voxel = {"X": optics.pixel_nm, "Y": stated.pixel_height_nm or optics.pixel_nm, "Z": optics.plane_nm}
    return _add(
        image,
        "Pixels",
        ID=f"Pixels:{number}",
        DimensionOrder="".join(dict.fromkeys(picture.axes.removesuffix("S")[::-1] + "ZCT")),
        Type=ome.TYPES.get(dtype, dtype),
        Interleaved="true" if picture.samples > 1 else None,
        TimeIncrement=stated.frame_seconds,
        **{f"Size{axis}": size for axis, size in sizes.items()},
        **{f"PhysicalSize{axis}": size / 1e3 for axis, size in voxel.items() if size},
    ), pages


def _add_channels(pixels: Element, annotations: Element, picture: Picture, number: int) -> None:
    optics, count = picture.optics, picture.pixels.shape[picture.axes.index("C")] if "C" in picture.axes else 1
    stated = (_stated(picture).channel_names, optics.emission_nm, optics.excitation_nm, optics.pinhole_au)
    for index in range(count):
        name, emission, excitation, pinhole = (own[index] if len(own) == count else None for own in stated)
        channel = _add(
            pixels,
            "Channel",
            ID=f"Channel:{number}:{index}",
            Name=name,
            SamplesPerPixel=picture.samples,
            EmissionWavelength=emission,
            ExcitationWavelength=excitation,
        )
        if pinhole:
            key = f"Annotation:{number}:{index}"
            _add(channel, "AnnotationRef", ID=key)
            _add(_add(_add(annotations, "MapAnnotation", ID=key), "Value"), "M", K=ome.AIRY_KEY).text = str(pinhole)


def _stated(picture: Picture) -> Acquisition:
    return picture.metadata.acquisition or Acquisition()


def _add(parent: Element, tag: str, /, **attributes: object) -> Element:
    """What is not known is left out, as are the control characters that XML forbids."""
    known = {
        name: re.sub(r"[\0-\x1f]", " ", str(value)) for name, value in attributes.items() if value not in (None, "")
    }
    return SubElement(parent, tag, known)
