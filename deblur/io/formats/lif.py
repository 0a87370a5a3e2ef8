"""Leica's LIF."""

import io
import logging
from typing import BinaryIO, NamedTuple
from xml.etree.ElementTree import Element

import liffile
import numpy as np

from deblur.errors import DeblurError
from deblur.io.formats import TRUNCATED
from deblur.io.formats.series import Scan, picture_of
from deblur.io.metadata.lengths import positive
from deblur.io.metadata.modality import modality_of
from deblur.io.picture import Acquisition, Optics, Picture

_EMISSION, _EXCITATION = "λ", "Λ"
_CHANNEL_AXES = ("C", _EXCITATION, _EMISSION)

logging.getLogger("liffile").addHandler(logging.NullHandler())


Lengths = tuple[float | None, ...]


class Detector(NamedTuple):
    name: str = ""
    emission: float | None = None  # the middle of its band
    excitation: float | None = None
    pinhole: float | None = None  # in Airy units, times the wavelength that those are for
    band_width: float = 0


def read(stream: BinaryIO, max_pixels: int, series: int | None) -> Picture:
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    with liffile.LifFile(stream) as file:
        listed = {each.get("MemoryBlockID") for each in file.xml_element.iter("Memory") if each.get("Size") != "0"}
        blocks = file.memory_blocks
        if listed - {None, *blocks} or any(block.offset + block.size > size for block in blocks.values()):
            raise DeblurError(TRUNCATED)
        scans, losses = [], []
        for image in file.images:
            try:
                if image.is_flim:
                    raise ValueError("it holds photon arrival times")
                scans.append(_scan(image))
            except ValueError as error:
                losses.append(f"the series '{image.path}' is left out: {str(error).split(';')[0]}")
        return picture_of(scans, ".lif", max_pixels, series, losses)


def _scan(image: liffile.LifImageABC) -> Scan:
    """The steps of a sweep through wavelengths are channels."""
    sizes, _ = dict(image.sizes), image.dtype  # which raises if the channels differ
    merged = [axis for axis in _CHANNEL_AXES if axis in sizes]
    count = int(np.prod([sizes[axis] for axis in merged]))

    def load() -> np.ndarray:
        if image.memory_block.size < image.nbytes:
            raise DeblurError(f"the series '{image.path}' lacks some of its frames; --series chooses another")
        return np.moveaxis(image.asarray(), [list(sizes).index(axis) for axis in merged], range(len(merged)))

    steps = {axis: _step(image.xml_element, code) for code, axis in enumerate("XYZT", 1)}
    x, y, z = (positive(steps[axis], 1e9) for axis in "XYZ")
    setting = next((each for each in image.xml_element.iter() if "NumericalAperture" in each.attrib), Element(""))
    na, index = positive(setting.get("NumericalAperture")), positive(setting.get("RefractionIndex"))
    names, emission, excitation, pinholes = _channels(image, merged) if count <= 2**16 else ((), (), (), ())
    return Scan(
        {"C": count} | {axis: size for axis, size in sizes.items() if axis not in merged},
        load,
        Optics(x, z, na, index, emission, excitation, pinholes, modality_of([setting.tag])),
        Acquisition(
            image.path,
            names,
            y,
            steps["T"],
            " ".join(setting.get("ObjectiveName", "").split()),
            positive(setting.get("Magnification")),
        ),
    )


def _step(image: Element, code: int) -> float | None:
    """In metres or seconds. The stated length runs from the first element to the last."""
    axis = image.find(f"./Data/Image/ImageDescription/Dimensions/DimensionDescription[@DimID='{code}']")
    if axis is None or axis.get("Unit") not in ("m", "s"):
        return None
    return positive(axis.get("Length"), 1 / max(int(axis.get("NumberOfElements", 1)) - 1, 1))


def _channels(image: liffile.LifImageABC, merged: list[str]) -> tuple[tuple[str, ...], Lengths, Lengths, Lengths]:
    """The name, the two wavelengths and the pinhole of each."""
    sizes, root = image.sizes, image.xml_element
    colours = [each.get("LUTName", "") for each in root.findall("./Data/Image/ImageDescription/Channels/*")]
    detectors = _detectors(root)
    if len(detectors) != sizes.get("C", 1):
        detectors = [Detector()] * sizes.get("C", 1)
    rows = []
    for place in np.ndindex(*(sizes[axis] for axis in merged)):
        at = dict(zip(merged, place, strict=True))
        name, emission, excitation, pinhole_nm, width = detectors[at.get("C", 0)]
        name = name or ("" if "S" in sizes else colours[at.get("C", 0)])
        swept = {
            axis: positive(image.coords[axis][at[axis]], 1e9) for axis in at if axis != "C" and axis in image.coords
        }
        if start := swept.get(_EMISSION):  # where the band begins
            emission = start + width / 2
        name += "".join(f" {axis} {value:g} nm" for axis, value in swept.items() if value)
        pinhole = pinhole_nm / emission if pinhole_nm and emission else None
        rows.append((name.strip(), emission, swept.get(_EXCITATION, excitation), pinhole))
    names, emissions, excitations, pinholes = zip(*rows, strict=True)
    return names, emissions, excitations, pinholes


def _detectors(image: Element) -> list[Detector]:
    """Those that were on, in the order of their channels."""
    main = image.findall("./Data/Image/Attachment/ATLConfocalSettingDefinition")
    found = []
    for setting in (
        image.findall("./Data/Image/Attachment//LDM_Block_Sequential_List/ATLConfocalSettingDefinition") or main
    ):
        stated = (main[0].attrib if main else {}) | setting.attrib
        pinhole = positive(
            stated.get("PinholeAiry"), positive(stated.get("EmissionWavelengthForPinholeAiryCalculation")) or 580
        )
        lines = [
            positive(each.get("LaserLine"))
            for each in setting.iter("LaserLineSetting")
            if positive(each.get("IntensityDev"))
        ]
        bands = {
            each.get("Channel"): each for source in (*main, setting) for each in source.findall("./Spectro/MultiBand")
        }
        for detector in setting.findall("./DetectorList/Detector[@IsActive='1']"):
            band = bands.get(detector.get("Channel"), Element(""))
            low, high = positive(band.get("LeftWorld")), positive(band.get("RightWorld"))
            if low and high:
                laser = max((line for line in lines if line and line < low), default=None)
                found.append(
                    Detector(
                        band.get("DyeName", "").removeprefix("Leica/"), (low + high) / 2, laser, pinhole, high - low
                    )
                )
            else:  # transmitted light
                found.append(Detector(detector.get("Name", "")))
    return found or [
        Detector(each.get("UserDefName", ""), positive(each.get("EmissionWavelength")))
        for each in image.findall("./Data/Image/Attachment/ATLCameraSettingDefinition//WideFieldChannelInfo")
    ]
