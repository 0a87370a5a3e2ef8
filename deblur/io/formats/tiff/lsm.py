"""Interpret Zeiss's LSM files, which come from confocal microscopes.

An LSM file is a TIFF whose samples are detector channels. Its private CZ_LSMINFO tag gives the voxel size and optics.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC, TiffPage

from deblur.io.formats.tiff.details import tiff_details
from deblur.io.metadata.lengths import parse_magnitude
from deblur.io.picture import CENTIMETRE, Acquisition, Metadata, Optics, Picture, Resolution

_NM_PER_METRE, _NM_PER_CENTIMETRE = 1e9, 1e7


def build_picture(array: np.ndarray, axes: str, page: TiffPage, metadata: Metadata, info: Mapping[str, Any]) -> Picture:
    """Return the decoded pages of an LSM file as a picture with channels and optics.

    Args:
        array: The pixels, shape (..., height, width, samples).
        axes: The letters of the axes before the height.
        page: The first page. Its photometric tag only sets how the channels are displayed: it may be a palette for one
            channel, and RGB for two or four.
        metadata: The metadata from the ordinary TIFF tags.
        info: The CZ_LSMINFO tag, as tifffile parses it.
    """
    sample_count = array.shape[-1]
    if sample_count == 1:
        pixels, axes = array[..., 0], axes + "YX"
    elif sample_count == 3 and page.photometric == PHOTOMETRIC.RGB:
        # Such a file stays a colour picture, because saved configs have these axes for it.
        pixels, axes = array, axes + "YXS"
    else:
        pixels, axes = np.moveaxis(array, -1, -3), axes + "CYX"
    optics, acquisition = _read_optics(info, sample_count if "C" in axes else 1, "Z" in axes)
    width_nm, height_nm = optics.pixel_nm, acquisition.pixel_height_nm
    resolution = metadata.resolution
    if width_nm and height_nm:
        resolution = Resolution(_NM_PER_CENTIMETRE / width_nm, _NM_PER_CENTIMETRE / height_nm, CENTIMETRE)
    losses = ("the LSM file's display palette is left out",) if page.photometric == PHOTOMETRIC.PALETTE else ()
    metadata = replace(
        metadata,
        acquisition=acquisition,
        resolution=resolution,
        z_step_is_new=True,
        details=replace(tiff_details(metadata), page_metadata=()),
        details_name="channel names and optics",
        losses=(*metadata.losses, *losses),
    )
    z_step = optics.plane_nm / width_nm if optics.plane_nm and width_nm else None
    return Picture(pixels, axes, None, z_step, metadata, optics)


def _read_optics(info: Mapping[str, Any], channel_count: int, is_stack: bool) -> tuple[Optics, Acquisition]:
    """Read the voxel size, objective, channel names and emission wavelengths from CZ_LSMINFO, which uses metres."""
    x_nm, y_nm, z_nm = (parse_magnitude(info.get(f"VoxelSize{axis}"), _NM_PER_METRE) for axis in "XYZ")
    objective = str(info.get("ScanInformation", {}).get("Objective", ""))
    # The numerical aperture appears only in the objective's name, as in "Plan-Apochromat 63x/1.40 Oil".
    match = re.search(r"(\d+(?:\.\d+)?)\s*x\s*/\s*(\d\.\d+)", objective.replace(",", "."))
    magnification, na = map(parse_magnitude, match.groups()) if match else (None, None)
    bands = info.get("ChannelWavelength", ())
    names = info.get("ChannelColors", {}).get("ColorNames", ())
    emission = tuple(parse_magnitude((low + high) / 2, _NM_PER_METRE) if low > 0 else None for low, high in bands)
    if len(emission) != channel_count:
        emission = ()
    optics = Optics(x_nm, z_nm if is_stack else None, na, emission_nm=emission, modality="confocal")
    frame_seconds = parse_magnitude(info.get("TimeIntervall"))
    return optics, Acquisition("", tuple(names), y_nm, frame_seconds, objective, magnification)
