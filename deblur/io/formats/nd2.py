"""Read Nikon's ND2 microscopy files through the nd2 library.

An ND2 file is a sequence of named chunks, with one for each frame. It ends with the chunk map, which lists the name,
offset and length of every chunk, and whose last 40 bytes are a signature and the offset of the map itself.
"""

import io
import re
import struct
import warnings
from typing import BinaryIO, cast

import nd2
import numpy as np

from deblur.errors import DeblurError
from deblur.io.formats import TRUNCATED
from deblur.io.formats.series import StoredArray, load_series
from deblur.io.metadata.lengths import parse_magnitude, to_airy_units
from deblur.io.metadata.modality import detect_modality
from deblur.io.picture import Acquisition, Optics, Picture

_SPINNING_DISK = re.compile(r"Observation Mode: Confocal(.*?Disk Position: (?P<pinhole>\d+) ?[µμu]m)?", re.DOTALL)
_CHUNK_MAP_SIGNATURE = b"ND2 CHUNK MAP SIGNATURE 0000001!"
_FRAME_HEADER_BYTES = 4088  # A frame's chunk has a header and a padded name of this size before its data.
_NM_PER_MICROMETRE = 1e3


def read(stream: BinaryIO, max_pixels: int, series: int | None) -> Picture:
    """Read an ND2 file, in which each stage position is a series: an image that is restored by itself.

    Args:
        stream: The seekable file.
        max_pixels: The limit on the size of the file's whole array.
        series: The series to read, counting from 1, or None for all.

    Returns:
        The requested series, or else the first with the rest as its `others`.
    """
    stream.seek(max(stream.seek(0, io.SEEK_END) - 40, 0))
    if stream.read(len(_CHUNK_MAP_SIGNATURE)) != _CHUNK_MAP_SIGNATURE:
        raise DeblurError(TRUNCATED)
    stored_frames = _stored_frame_numbers(stream)
    # The library warns about metadata that it does not recognise.
    with warnings.catch_warnings(action="ignore"), nd2.ND2File(cast(io.BufferedReader, stream)) as file:
        try:
            optics, acquisition = _read_optics(file)
            losses = ["the input's regions and binary layers are left out"] if file.rois or file.binary_data else []
        except Exception:  # Such metadata can also make the library raise any type of exception.
            optics, acquisition = Optics(), Acquisition()
            losses = ["the input's voxel size and optics could not be read"]
        array = StoredArray(
            dict(file.sizes),
            lambda: _load_pixels(file),
            optics,
            acquisition,
            lambda: _missing_frames(file, stored_frames),
        )
        return load_series([array], ".nd2", max_pixels, series, losses)


def _stored_frame_numbers(stream: BinaryIO) -> list[int]:
    """Return the numbers of the frames that the chunk map lists and that lie within the file.

    The library gives zeros for any other frame, and has no public way to find out which those are.
    """
    file_size = stream.seek(-8, io.SEEK_END) + 8
    map_offset = int.from_bytes(stream.read(8), "little")
    stream.seek(min(map_offset, file_size))
    # Each frame's name is followed by its offset and length, as two 64-bit numbers.
    entries = re.findall(rb"(?s)ImageDataSeq\|(\d+)!(.{16})", stream.read())
    return [
        int(number)
        for number, extent in entries
        if sum(struct.unpack("<QQ", extent)) + _FRAME_HEADER_BYTES <= file_size
    ]


def _missing_frames(file: nd2.ND2File, stored_frames: list[int]) -> np.ndarray:
    """Return a mask that is true for each frame that the file lacks.

    Frames are numbered in the order of the acquisition's loops. Each holds all channels, so the mask's C axis has
    length 1, like its Y, X and S axes.
    """
    missing = np.ones([1 if axis in ("C", "Y", "X", "S") else size for axis, size in file.sizes.items()], bool)
    missing.flat[[number for number in stored_frames if number < missing.size]] = False
    return missing


def _load_pixels(file: nd2.ND2File) -> np.ndarray:
    """Return the file's whole array, with colours reordered from the stored BGR to RGB."""
    pixels = file.asarray()
    return pixels[..., ::-1] if file.is_rgb else pixels


def _read_optics(file: nd2.ND2File) -> tuple[Optics, Acquisition]:
    """Read the voxel size and objective from the first channel's metadata, and the wavelengths and pinhole of each."""
    channels = file.metadata.channels or []
    if not channels:
        return Optics(), Acquisition()
    microscope, volume = channels[0].microscope, channels[0].volume
    x_nm, y_nm, z_nm = (
        parse_magnitude(size, _NM_PER_MICROMETRE) if is_calibrated else None
        for size, is_calibrated in zip(volume.axesCalibration, volume.axesCalibrated, strict=True)
    )
    na = parse_magnitude(microscope.objectiveNumericalAperture)
    magnification = parse_magnitude(microscope.objectiveMagnification)
    emission = tuple(parse_magnitude(each.channel.emissionLambdaNm) for each in channels)
    sections = _channel_descriptions(file.text_info.get("description", ""), len(channels))
    lasers = map(_active_laser_line, sections)
    # The structured metadata call a spinning disk widefield, because it has a camera. Only the free text shows it.
    disks = [_SPINNING_DISK.search(section) for section in sections]
    pinholes_um = [
        disk["pinhole"] if disk else each.microscope.pinholeDiameterUm
        for each, disk in zip(channels, disks, strict=True)
    ]
    # The laser line is preferred if it lies below the emission. A channel without an emission gets no excitation.
    excitation = tuple(
        emission_nm and (laser if laser and laser < emission_nm else parse_magnitude(each.channel.excitationLambdaNm))
        for each, laser, emission_nm in zip(channels, lasers, emission, strict=True)
    )
    # Dividing a pinhole's diameter by the magnification gives its size in the specimen.
    pinholes = tuple(
        to_airy_units(parse_magnitude(pinhole_um, _NM_PER_MICROMETRE / magnification), emission_nm, na)
        if magnification
        else None
        for pinhole_um, emission_nm in zip(pinholes_um, emission, strict=True)
    )
    periods_ms = [loop.parameters.periodMs for loop in file.experiment if loop.type == "TimeLoop"]
    flags = (flag for each in channels for flag in each.microscope.modalityFlags)
    modality = detect_modality([*flags, "confocal" if any(disks) else None])
    immersion_index = parse_magnitude(microscope.immersionRefractiveIndex)
    acquisition = Acquisition(
        channel_names=tuple(each.channel.name for each in channels),
        pixel_height_nm=y_nm,
        frame_seconds=parse_magnitude(periods_ms[0], 1e-3) if periods_ms else None,
        objective=microscope.objectiveName or "",
        magnification=magnification,
    )
    return Optics(x_nm, z_nm, na, immersion_index, emission, excitation, pinholes, modality), acquisition


def _channel_descriptions(description: str, channel_count: int) -> list[str]:
    """Split the file's free text into each channel's part. The parts are empty if there are not as many as channels."""
    sections = description.split("Plane #")[1:] or [description]  # Nikon calls a channel a plane.
    return sections if len(sections) == channel_count else [""] * channel_count


def _active_laser_line(section: str) -> float | None:
    """Return the laser wavelength in nm from a channel's free text, or None unless exactly one line was on.

    The library's excitation wavelength is only the first band of a filter that may have several.
    """
    lines = re.findall(r"ExW:(\d+);[^\n]*; On", section)
    return parse_magnitude(lines[0]) if len(lines) == 1 else None
