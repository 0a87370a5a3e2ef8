"""The series of a microscope's file, as pictures."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from deblur.errors import DeblurError
from deblur.io.formats import check_series, check_size
from deblur.io.picture import CENTIMETRE, Acquisition, Metadata, Optics, Picture, Resolution

_AXES = "TCZYXS"
_MOST_FRAMES_NAMED = 6


@dataclass(frozen=True)
class Scan:
    """An array in a file. Each place on an axis other than T, C, Z, Y, X and S is a series of its own."""

    sizes: dict[str, int]
    load: Callable[[], np.ndarray]
    optics: Optics
    acquisition: Acquisition
    find_missing: Callable[[], np.ndarray] | None = None
    """Gives an array that is true for each frame that the file lacks. The axes within a frame have length 1."""


def picture_of(
    scans: Sequence[Scan], suffix: str, max_pixels: int, series: int | None, losses: Sequence[str]
) -> Picture:
    """The series of that number, or else the first with the rest as its `others`."""
    counts = [math.prod(size for axis, size in scan.sizes.items() if not _is_named(axis)) for scan in scans]
    if not scans:
        raise DeblurError("; ".join(["it holds no image", *losses]))
    check_series(series, sum(counts))
    firsts = np.cumsum([1, *counts]).tolist()
    wanted = [at for at in range(len(scans)) if series is None or firsts[at] <= series < firsts[at + 1]]
    shapes = [[size for axis, size in scans[at].sizes.items() if axis != "S"] for at in wanted]
    for shape in shapes:
        check_size(shape, max_pixels)
    check_size([sum(map(math.prod, shapes))], max_pixels)
    pictures: list[Picture] = []
    for at in wanted:
        own = _pictures(scans[at], suffix)
        pictures += own if series is None else [own[series - firsts[at]]]
    if all(each.metadata.missing_frames is not None and each.metadata.missing_frames.all() for each in pictures):
        raise DeblurError("all of its frames are missing")
    losses = [*losses, *filter(None, map(_missing_frames_warning, pictures))]
    return replace(
        pictures[0], others=tuple(pictures[1:]), metadata=replace(pictures[0].metadata, losses=tuple(losses))
    )


def _missing_frames_warning(picture: Picture) -> str | None:
    missing, acquisition = picture.metadata.missing_frames, picture.metadata.acquisition
    if missing is None:
        return None
    places = np.argwhere(missing)
    names = [
        " ".join(
            f"{axis}={at + 1}" for axis, at, size in zip(picture.axes, place, missing.shape, strict=False) if size > 1
        )
        for place in places[:_MOST_FRAMES_NAMED]
    ]
    which = "all" if missing.all() else ", ".join(names) + (", ..." if len(places) > len(names) else "")
    source = f"the series '{acquisition.name}'" if acquisition and acquisition.name else "the input"
    return f"{source} lacks {len(places)} of its {missing.size} frames ({which}), which are blank in the output"


def _is_named(axis: str) -> bool:
    return axis in list(_AXES)


def _pictures(scan: Scan, suffix: str) -> list[Picture]:
    sizes = scan.sizes | {axis: 1 for axis in "YX" if axis not in scan.sizes}
    sizes = {axis: size for axis, size in sizes.items() if size > 1 or axis in ("Y", "X")}
    outer, inner = [axis for axis in sizes if not _is_named(axis)], [axis for axis in _AXES if axis in sizes]
    order = [list(sizes).index(axis) for axis in outer + inner]
    array, missing = scan.load().reshape(list(sizes.values())).transpose(order), None
    if scan.find_missing and (found := scan.find_missing()).any():
        lengths = dict(zip(scan.sizes, found.shape, strict=True))
        missing = found.reshape([lengths.get(axis, 1) for axis in sizes]).transpose(order)
    optics = scan.optics if "Z" in sizes else replace(scan.optics, plane_nm=None)
    z_step = optics.plane_nm / optics.pixel_nm if optics.plane_nm and optics.pixel_nm else None
    width, height = optics.pixel_nm, scan.acquisition.pixel_height_nm or optics.pixel_nm
    resolution = Resolution(1e7 / width, 1e7 / height, CENTIMETRE) if width and height else None
    pictures = []
    for place in np.ndindex(array.shape[: len(outer)]):
        name = " ".join([scan.acquisition.name, *(f"{axis}{at + 1}" for axis, at in zip(outer, place, strict=True))])
        own = None if missing is None or not missing[place].any() else missing[place]
        metadata = Metadata(
            suffix,
            resolution=resolution,
            acquisition=replace(scan.acquisition, name=name.strip()),
            missing_frames=own[..., 0] if own is not None and "S" in inner else own,
            details_name="channel names and optics",
        )
        pixels = np.require(array[place], array.dtype.newbyteorder("="), ["C", "W"])
        pictures.append(Picture(pixels, "".join(inner), None, z_step, metadata, optics))
    return pictures
