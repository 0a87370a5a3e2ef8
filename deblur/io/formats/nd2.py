"""Nikon's ND2."""

import io
import re
import struct
import warnings
from typing import BinaryIO, cast

import nd2
import numpy as np

from deblur.errors import DeblurError
from deblur.io.formats import TRUNCATED
from deblur.io.formats.series import Scan, picture_of
from deblur.io.metadata.lengths import airy_units, positive
from deblur.io.metadata.modality import modality_of
from deblur.io.picture import Acquisition, Optics, Picture

_END = b"ND2 CHUNK MAP SIGNATURE 0000001!"
_FRAME_HEADER_BYTES = 4088  # of the chunk that holds a frame


def read(stream: BinaryIO, max_pixels: int, series: int | None) -> Picture:
    stream.seek(max(stream.seek(0, io.SEEK_END) - 40, 0))
    if stream.read(len(_END)) != _END:
        raise DeblurError(TRUNCATED)
    stored = _stored_frames(stream)
    # The library remarks on metadata that it does not know.
    with warnings.catch_warnings(action="ignore"), nd2.ND2File(cast(io.BufferedReader, stream)) as file:
        try:
            described, has_marks = _described(file), file.rois or file.binary_data
            losses = ["the input's regions and binary layers are left out"] if has_marks else []
        except Exception:  # The library meets metadata that it does not know with every kind of exception.
            described, losses = (Optics(), Acquisition()), ["the input's voxel size and optics could not be read"]
        scan = Scan(dict(file.sizes), lambda: _pixels(file), *described, lambda: _missing(file, stored))
        return picture_of([scan], ".nd2", max_pixels, series, losses)


def _stored_frames(stream: BinaryIO) -> list[int]:
    """The numbers of the frames that the chunk map lists and that lie within the file.

    The library gives zeros for any other frame, and has no public way to tell which those are.
    """
    size = stream.seek(-8, io.SEEK_END) + 8
    stream.seek(min(int.from_bytes(stream.read(8), "little"), size))
    entries = re.findall(rb"(?s)ImageDataSeq\|(\d+)!(.{16})", stream.read())
    return [int(number) for number, span in entries if sum(struct.unpack("<QQ", span)) + _FRAME_HEADER_BYTES <= size]


def _missing(file: nd2.ND2File, stored: list[int]) -> np.ndarray:
    """Frames are numbered in the order of the acquisition's loops, and each holds all channels."""
    missing = np.ones([1 if axis in ("C", "Y", "X", "S") else size for axis, size in file.sizes.items()], bool)
    missing.flat[[number for number in stored if number < missing.size]] = False
    return missing


def _pixels(file: nd2.ND2File) -> np.ndarray:
    pixels = file.asarray()
    return pixels[..., ::-1] if file.is_rgb else pixels  # stored as blue, green, red


def _described(file: nd2.ND2File) -> tuple[Optics, Acquisition]:
    channels = file.metadata.channels or []
    if not channels:
        return Optics(), Acquisition()
    scope, volume = channels[0].microscope, channels[0].volume
    x, y, z = (
        positive(size, 1e3) if known else None
        for size, known in zip(volume.axesCalibration, volume.axesCalibrated, strict=True)
    )
    na, magnification = positive(scope.objectiveNumericalAperture), positive(scope.objectiveMagnification)
    emission = tuple(positive(each.channel.emissionLambdaNm) for each in channels)
    lasers = _lasers(file.text_info.get("description", ""), len(channels))
    excitation = tuple(
        light and (laser if laser and laser < light else positive(each.channel.excitationLambdaNm))
        for each, laser, light in zip(channels, lasers, emission, strict=True)
    )
    pinholes = tuple(
        airy_units(positive(each.microscope.pinholeDiameterUm, 1e3 / magnification), light, na)
        if magnification
        else None
        for each, light in zip(channels, emission, strict=True)
    )
    periods = [loop.parameters.periodMs for loop in file.experiment if loop.type == "TimeLoop"]
    names = tuple(each.channel.name for each in channels)
    modality = modality_of(flag for each in channels for flag in each.microscope.modalityFlags)
    return (
        Optics(x, z, na, positive(scope.immersionRefractiveIndex), emission, excitation, pinholes, modality),
        Acquisition(
            "", names, y, positive(periods[0], 1e-3) if periods else None, scope.objectiveName or "", magnification
        ),
    )


def _lasers(description: str, channels: int) -> list[float | None]:
    """The one line that was on for each channel. The library gives the first band of a filter that has several."""
    parts = description.split("Plane #")[1:] or [description]
    lines = [re.findall(r"ExW:(\d+);[^\n]*; On", part) for part in parts]
    return (
        [positive(own[0]) if len(own) == 1 else None for own in lines] if len(parts) == channels else [None] * channels
    )
