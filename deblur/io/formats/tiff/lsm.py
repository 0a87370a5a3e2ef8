"""Zeiss's LSM: a TIFF whose samples are detector channels, with the voxel size and the optics in a private tag."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC, TiffPage

from deblur.io.formats.tiff.details import details_of
from deblur.io.metadata.lengths import positive
from deblur.io.picture import CENTIMETRE, Acquisition, Metadata, Optics, Picture, Resolution


def picture_of(array: np.ndarray, axes: str, page: TiffPage, metadata: Metadata, info: Mapping[str, Any]) -> Picture:
    """`array` has the axes `axes`, then Y, X and the samples.

    The photometric tag only says how to show the channels: it may be a palette for one, and RGB for two or four.
    """
    count = array.shape[-1]
    if count == 1:
        pixels, axes = array[..., 0], axes + "YX"
    elif count == 3 and page.photometric == PHOTOMETRIC.RGB:  # Saved configs have these axes for such a file.
        pixels, axes = array, axes + "YXS"
    else:
        pixels, axes = np.moveaxis(array, -1, -3), axes + "CYX"
    optics, acquisition = _described(info, count if "C" in axes else 1, "Z" in axes)
    width, height = optics.pixel_nm, acquisition.pixel_height_nm
    losses = ("the LSM file's display palette is left out",) if page.photometric == PHOTOMETRIC.PALETTE else ()
    metadata = replace(
        metadata,
        acquisition=acquisition,
        resolution=Resolution(1e7 / width, 1e7 / height, CENTIMETRE) if width and height else metadata.resolution,
        z_step_is_new=True,
        details=replace(details_of(metadata), pages=()),
        details_name="channel names and optics",
        losses=(*metadata.losses, *losses),
    )
    z_step = optics.plane_nm / width if optics.plane_nm and width else None
    return Picture(pixels, axes, None, z_step, metadata, optics)


def _described(info: Mapping[str, Any], channels: int, is_stack: bool) -> tuple[Optics, Acquisition]:
    x, y, z = (positive(info.get(f"VoxelSize{axis}"), 1e9) for axis in "XYZ")
    objective = str(info.get("ScanInformation", {}).get("Objective", ""))
    # The aperture is stated only in the objective's name, as in "Plan-Apochromat 63x/1.40 Oil".
    lens = re.search(r"(\d+(?:\.\d+)?)\s*x\s*/\s*(\d\.\d+)", objective.replace(",", "."))
    magnification, na = map(positive, lens.groups()) if lens else (None, None)
    bands, names = info.get("ChannelWavelength", ()), info.get("ChannelColors", {}).get("ColorNames", ())
    emission = tuple(positive((low + high) / 2, 1e9) if low > 0 else None for low, high in bands)
    emission = emission if len(emission) == channels else ()
    return (
        Optics(x, z if is_stack else None, na, emission_nm=emission, modality="confocal"),
        Acquisition("", tuple(names), y, positive(info.get("TimeIntervall")), objective, magnification),
    )
