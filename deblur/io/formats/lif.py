"""Read Leica's LIF microscopy files.

A LIF file is an XML description of any number of images, followed by a memory block with the pixels of each. The
liffile library reads both. This module finds the voxel size and the optics of each channel in the XML.
"""

import io
import logging
from typing import BinaryIO, NamedTuple
from xml.etree.ElementTree import Element

import liffile
import numpy as np

from deblur.errors import DeblurError
from deblur.io.formats import TRUNCATED
from deblur.io.formats.series import StoredArray, load_series
from deblur.io.metadata.lengths import parse_magnitude
from deblur.io.metadata.modality import detect_modality
from deblur.io.picture import Acquisition, Optics, Picture

# These are liffile's names for the axes of a sweep through wavelengths.
_EMISSION_AXIS, _EXCITATION_AXIS = "λ", "Λ"
_CHANNEL_AXES = ("C", _EXCITATION_AXIS, _EMISSION_AXIS)
_MAX_DESCRIBED_CHANNELS = 2**16  # Channels are listed before the size is checked, so a huge count is not listed.
_DEFAULT_AIRY_WAVELENGTH_NM = 580  # A pinhole's Airy units refer to this wavelength, unless the file gives another.
_NM_PER_METRE = 1e9

# Without a handler, Python prints the library's log messages on stderr.
logging.getLogger("liffile").addHandler(logging.NullHandler())

PerChannel = tuple[float | None, ...]


class Detector(NamedTuple):
    """The settings with which one channel was recorded. None means unknown.

    Attributes:
        name: The name of the dye, or of the detector or camera channel.
        emission_nm: The centre of the detected band.
        excitation_nm: The wavelength of the laser line.
        pinhole_au_nm: The pinhole's diameter in Airy units, times the wavelength that those refer to. Dividing it by
            another wavelength gives the Airy units at that one.
        bandwidth_nm: The width of the detected band.
    """

    name: str = ""
    emission_nm: float | None = None
    excitation_nm: float | None = None
    pinhole_au_nm: float | None = None
    bandwidth_nm: float = 0


def read(stream: BinaryIO, max_pixels: int, series: int | None) -> Picture:
    """Read a LIF file. Lifetime (FLIM) data, and images that the library cannot represent, are left out with a warning.

    A series is an image that is restored by itself. Each stage position of a LIF image is one.

    Args:
        stream: The seekable file.
        max_pixels: The limit on the total size of the images that are loaded.
        series: The series to read, counting from 1, or None for all.

    Returns:
        The requested series, or else the first with the rest as its `others`.
    """
    file_size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    with liffile.LifFile(stream) as file:
        listed_ids = {each.get("MemoryBlockID") for each in file.xml_element.iter("Memory") if each.get("Size") != "0"}
        blocks = file.memory_blocks
        if listed_ids - {None, *blocks} or any(block.offset + block.size > file_size for block in blocks.values()):
            raise DeblurError(TRUNCATED)
        arrays, losses = [], []
        for image in file.images:
            try:
                if image.is_flim:
                    raise ValueError("it holds photon arrival times")
                arrays.append(_stored_array(image))
            except ValueError as error:
                losses.append(f"the series '{image.path}' is left out: {str(error).split(';')[0]}")
        return load_series(arrays, ".lif", max_pixels, series, losses)


def _stored_array(image: liffile.LifImageABC) -> StoredArray:
    """Describe an image without loading it. Its detectors and any wavelength sweeps are merged into one C axis."""
    sizes = dict(image.sizes)
    _ = image.dtype  # This raises ValueError if the channels have different types.
    channel_axes = [axis for axis in _CHANNEL_AXES if axis in sizes]
    channel_count = int(np.prod([sizes[axis] for axis in channel_axes]))

    def load() -> np.ndarray:
        """Read the pixels, with the channel axes first so that a reshape merges them."""
        if image.memory_block.size < image.nbytes:
            raise DeblurError(f"the series '{image.path}' lacks some of its frames; --series chooses another")
        positions = [list(sizes).index(axis) for axis in channel_axes]
        return np.moveaxis(image.asarray(), positions, range(len(channel_axes)))

    spacings = {axis: _axis_spacing(image.xml_element, dim_id) for dim_id, axis in enumerate("XYZT", 1)}
    x_nm, y_nm, z_nm = (parse_magnitude(spacings[axis], _NM_PER_METRE) for axis in "XYZ")
    # The element that describes the objective is named for the microscope, as in ATLConfocalSettingDefinition.
    setting = next((each for each in image.xml_element.iter() if "NumericalAperture" in each.attrib), Element(""))
    na = parse_magnitude(setting.get("NumericalAperture"))
    immersion_index = parse_magnitude(setting.get("RefractionIndex"))
    names, emission, excitation, pinholes = (
        _describe_channels(image, channel_axes) if channel_count <= _MAX_DESCRIBED_CHANNELS else ((), (), (), ())
    )
    return StoredArray(
        {"C": channel_count} | {axis: size for axis, size in sizes.items() if axis not in channel_axes},
        load,
        Optics(x_nm, z_nm, na, immersion_index, emission, excitation, pinholes, detect_modality([setting.tag])),
        Acquisition(
            name=image.path,
            channel_names=names,
            pixel_height_nm=y_nm,
            frame_seconds=spacings["T"],
            objective=" ".join(setting.get("ObjectiveName", "").split()),
            magnification=parse_magnitude(setting.get("Magnification")),
        ),
    )


def _axis_spacing(image: Element, dim_id: int) -> float | None:
    """Return the sampling interval, in metres or seconds, of the axis with this DimID (1 to 4 for X, Y, Z and T).

    The file's Length runs from the first element to the last, so it spans one interval fewer than there are elements.
    """
    axis = image.find(f"./Data/Image/ImageDescription/Dimensions/DimensionDescription[@DimID='{dim_id}']")
    if axis is None or axis.get("Unit") not in ("m", "s"):
        return None
    return parse_magnitude(axis.get("Length"), 1 / max(int(axis.get("NumberOfElements", 1)) - 1, 1))


def _describe_channels(
    image: liffile.LifImageABC, channel_axes: list[str]
) -> tuple[tuple[str, ...], PerChannel, PerChannel, PerChannel]:
    """Return the channels' names, emission and excitation wavelengths (nm), and pinholes (Airy units).

    There is one channel for each combination of a detector with the steps of the wavelength sweeps in `channel_axes`.
    """
    sizes, root = image.sizes, image.xml_element
    display_colours = [each.get("LUTName", "") for each in root.findall("./Data/Image/ImageDescription/Channels/*")]
    detectors = _active_detectors(root)
    if len(detectors) != sizes.get("C", 1):  # They cannot be matched to the channels.
        detectors = [Detector()] * sizes.get("C", 1)
    rows = []
    for indices in np.ndindex(*(sizes[axis] for axis in channel_axes)):
        index = dict(zip(channel_axes, indices, strict=True))
        name, emission, excitation, pinhole_au_nm, bandwidth = detectors[index.get("C", 0)]
        name = name or ("" if "S" in sizes else display_colours[index.get("C", 0)])
        sweep_nm = {
            axis: parse_magnitude(image.coords[axis][index[axis]], _NM_PER_METRE)
            for axis in index
            if axis != "C" and axis in image.coords
        }
        if band_start := sweep_nm.get(_EMISSION_AXIS):
            emission = band_start + bandwidth / 2
        name += "".join(f" {axis} {wavelength:g} nm" for axis, wavelength in sweep_nm.items() if wavelength)
        pinhole = pinhole_au_nm / emission if pinhole_au_nm and emission else None
        rows.append((name.strip(), emission, sweep_nm.get(_EXCITATION_AXIS, excitation), pinhole))
    names, emissions, excitations, pinholes = zip(*rows, strict=True)
    return names, emissions, excitations, pinholes


def _active_detectors(image: Element) -> list[Detector]:
    """Return the confocal detectors that were switched on, in channel order, or else a widefield camera's channels."""
    main_settings = image.findall("./Data/Image/Attachment/ATLConfocalSettingDefinition")
    # A sequential scan has a setting for each pass, which overrides the main setting.
    pass_settings = image.findall("./Data/Image/Attachment//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
    detectors = []
    for setting in pass_settings or main_settings:
        attributes = (main_settings[0].attrib if main_settings else {}) | setting.attrib
        airy_wavelength = parse_magnitude(attributes.get("EmissionWavelengthForPinholeAiryCalculation"))
        pinhole = parse_magnitude(attributes.get("PinholeAiry"), airy_wavelength or _DEFAULT_AIRY_WAVELENGTH_NM)
        active_lines = [
            parse_magnitude(line.get("LaserLine"))
            for line in setting.iter("LaserLineSetting")
            if parse_magnitude(line.get("IntensityDev"))
        ]
        bands = {
            band.get("Channel"): band
            for source in (*main_settings, setting)
            for band in source.findall("./Spectro/MultiBand")
        }
        for detector in setting.findall("./DetectorList/Detector[@IsActive='1']"):
            band = bands.get(detector.get("Channel"), Element(""))
            low_nm, high_nm = parse_magnitude(band.get("LeftWorld")), parse_magnitude(band.get("RightWorld"))
            if low_nm and high_nm:
                # The dye is taken to be excited by the nearest laser line below its band.
                laser = max((line for line in active_lines if line and line < low_nm), default=None)
                dye = band.get("DyeName", "").removeprefix("Leica/")
                detectors.append(Detector(dye, (low_nm + high_nm) / 2, laser, pinhole, high_nm - low_nm))
            else:  # A detector without a band records transmitted light.
                detectors.append(Detector(detector.get("Name", "")))
    return detectors or [
        Detector(channel.get("UserDefName", ""), parse_magnitude(channel.get("EmissionWavelength")))
        for channel in image.findall("./Data/Image/Attachment/ATLCameraSettingDefinition//WideFieldChannelInfo")
    ]
