"""Turn the arrays in a microscope's file into pictures. The ND2, LIF and CZI readers share this step.

A series is one image that is restored by itself. Its axes are among T (time), C (channel), Z, Y, X and S (the colour
samples), in that order. An array with further axes, such as the stage position, holds a series for each index on them.
A frame is one Y-X plane of a series.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from deblur.errors import DeblurError
from deblur.io.formats import check_series, check_size
from deblur.io.picture import CENTIMETRE, Acquisition, Metadata, Optics, Picture, Resolution

_PICTURE_AXES = ("T", "C", "Z", "Y", "X", "S")
_MAX_FRAMES_IN_WARNING = 6
_NM_PER_CENTIMETRE = 1e7


@dataclass(frozen=True)
class StoredArray:
    """An array in a file, whose pixels have not been loaded yet.

    Attributes:
        sizes: The length of each axis, by name, in the array's order.
        load: Reads the pixels, in any shape that can be reshaped to `sizes`.
        optics: The voxel size and the microscope's optics.
        acquisition: The names, timing and objective.
        find_missing: Returns a mask with the axes of `sizes` that is true for each frame that the file lacks. The axes
            within a frame have length 1. This is None if the reader refuses incomplete arrays.
    """

    sizes: dict[str, int]
    load: Callable[[], np.ndarray]
    optics: Optics
    acquisition: Acquisition
    find_missing: Callable[[], np.ndarray] | None = None


def load_series(
    arrays: Sequence[StoredArray], suffix: str, max_pixels: int, series: int | None, losses: Sequence[str]
) -> Picture:
    """Load one series of a file, or all of them.

    Args:
        arrays: The file's arrays. Their series are numbered consecutively.
        suffix: The suffix of the file's format.
        max_pixels: The limit on the total size of the arrays that have to be loaded.
        series: The series to load, counting from 1, or None for all.
        losses: The reader's warnings, to which those about missing frames are added.

    Returns:
        The requested series, or else the first with the rest as its `others`.

    Raises:
        DeblurError: There is no such series, it is too large, or all of its frames are missing.
    """
    if not arrays:
        raise DeblurError("; ".join(["it holds no image", *losses]))
    series_counts = [
        math.prod(size for axis, size in array.sizes.items() if axis not in _PICTURE_AXES) for array in arrays
    ]
    check_series(series, sum(series_counts))
    first_series = np.cumsum([1, *series_counts]).tolist()
    needed = [i for i in range(len(arrays)) if series is None or first_series[i] <= series < first_series[i + 1]]
    shapes = [[size for axis, size in arrays[i].sizes.items() if axis != "S"] for i in needed]
    for shape in shapes:
        check_size(shape, max_pixels)
    check_size([sum(map(math.prod, shapes))], max_pixels)

    pictures: list[Picture] = []
    for i in needed:
        loaded = _load_pictures(arrays[i], suffix)
        pictures += loaded if series is None else [loaded[series - first_series[i]]]
    if all(each.metadata.missing_frames is not None and each.metadata.missing_frames.all() for each in pictures):
        raise DeblurError("all of its frames are missing")
    losses = [*losses, *filter(None, map(_missing_frames_warning, pictures))]
    first, *others = pictures
    return replace(first, others=tuple(others), metadata=replace(first.metadata, losses=tuple(losses)))


def _missing_frames_warning(picture: Picture) -> str | None:
    """Return a warning that lists the first few frames that a series lacks, as in "C=2 Z=3", or None if it has all."""
    missing, acquisition = picture.metadata.missing_frames, picture.metadata.acquisition
    if missing is None:
        return None
    positions = np.argwhere(missing)
    labels = [
        " ".join(
            f"{axis}={index + 1}"
            for axis, index, size in zip(picture.axes, position, missing.shape, strict=False)
            if size > 1
        )
        for position in positions[:_MAX_FRAMES_IN_WARNING]
    ]
    listing = "all" if missing.all() else ", ".join(labels) + (", ..." if len(positions) > len(labels) else "")
    source = f"the series '{acquisition.name}'" if acquisition and acquisition.name else "the input"
    return f"{source} lacks {len(positions)} of its {missing.size} frames ({listing}), which are blank in the output"


def _load_pictures(stored: StoredArray, suffix: str) -> list[Picture]:
    """Load an array and split it into one picture per series, with the axes in the standard order."""
    # Y and X are always present, and any other axis of length 1 is dropped.
    sizes = stored.sizes | {axis: 1 for axis in "YX" if axis not in stored.sizes}
    sizes = {axis: size for axis, size in sizes.items() if size > 1 or axis in ("Y", "X")}
    series_axes = [axis for axis in sizes if axis not in _PICTURE_AXES]
    picture_axes = [axis for axis in _PICTURE_AXES if axis in sizes]
    order = [list(sizes).index(axis) for axis in series_axes + picture_axes]
    array = stored.load().reshape(list(sizes.values())).transpose(order)
    missing = None
    if stored.find_missing and (mask := stored.find_missing()).any():
        mask_sizes = dict(zip(stored.sizes, mask.shape, strict=True))
        missing = mask.reshape([mask_sizes.get(axis, 1) for axis in sizes]).transpose(order)

    optics = stored.optics if "Z" in sizes else replace(stored.optics, plane_nm=None)
    z_step = optics.plane_nm / optics.pixel_nm if optics.plane_nm and optics.pixel_nm else None
    width_nm = optics.pixel_nm
    height_nm = stored.acquisition.pixel_height_nm or optics.pixel_nm
    resolution = None
    if width_nm and height_nm:
        resolution = Resolution(_NM_PER_CENTIMETRE / width_nm, _NM_PER_CENTIMETRE / height_nm, CENTIMETRE)

    pictures = []
    for position in np.ndindex(array.shape[: len(series_axes)]):
        labels = (f"{axis}{index + 1}" for axis, index in zip(series_axes, position, strict=True))
        name = " ".join([stored.acquisition.name, *labels])
        missing_frames = None
        if missing is not None and missing[position].any():
            missing_frames = missing[position][..., 0] if "S" in picture_axes else missing[position]
        metadata = Metadata(
            suffix,
            resolution=resolution,
            acquisition=replace(stored.acquisition, name=name.strip()),
            missing_frames=missing_frames,
            details_name="channel names and optics",
        )
        pixels = np.require(array[position], array.dtype.newbyteorder("="), ["C", "W"])
        pictures.append(Picture(pixels, "".join(picture_axes), None, z_step, metadata, optics))
    return pictures
