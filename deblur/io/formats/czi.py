"""Zeiss's CZI. The library decodes the tiles, and they are put together here.

Python 3.11 gets the czifile of 2019, and later ones a rewrite. They agree on little but the tiles.
"""

import io
import logging
import struct
import warnings
from collections import defaultdict
from functools import partial
from typing import Any, BinaryIO, NamedTuple
from xml.etree import ElementTree

import czifile
import imagecodecs
import numpy as np

from deblur.errors import DeblurError
from deblur.io.formats import TRUNCATED
from deblur.io.formats.series import Scan, picture_of
from deblur.io.metadata.lengths import positive
from deblur.io.metadata.modality import modality_of
from deblur.io.picture import Acquisition, Optics, Picture

_ZSTD, _ZSTD_WITH_HEADER = 5, 6

logging.getLogger("czifile").addHandler(logging.NullHandler())


class Tile(NamedTuple):
    spans: dict[str, range]  # on each axis; S is the samples
    dtype: np.dtype
    entry: Any  # the library's


def read(stream: BinaryIO, max_pixels: int, series: int | None) -> Picture:
    _check_segments(stream)
    stream.seek(0)
    with warnings.catch_warnings(action="ignore"), czifile.CziFile(stream) as file:
        scenes: dict[tuple[int, str, int], list[Tile]] = defaultdict(list)
        # A later tile of a mosaic covers an earlier one. Those stored at another size are a pyramid's.
        for entry in sorted(file.subblock_directory, key=lambda entry: entry.mosaic_index or 0):
            if entry.shape == entry.stored_shape:
                scene, tile = _tile(entry)
                scenes[scene, tile.dtype.name, len(tile.spans["S"])].append(tile)
        root = ElementTree.fromstring(file.metadata() or "<none/>")
        scans = [_scan(file, scenes[key], key[0], root) for key in sorted(scenes)]
        has_pyramid = sum(map(len, scenes.values())) < len(file.subblock_directory)
        losses = ["the input's levels of another resolution are left out"] if has_pyramid else []
        if attached := [each.name for each in file.attachment_directory if each.content_file_type in ("CZI", "ZISRAW")]:
            losses.append(f"the input's attached images are left out: {', '.join(attached)}")
        losses += _frames_never_recorded(root, [tile for tiles in scenes.values() for tile in tiles])
        return picture_of(scans, ".czi", max_pixels, series, losses)


def _check_segments(stream: BinaryIO) -> None:
    """The library would make do with the tiles that it finds."""
    size = stream.seek(0, io.SEEK_END)
    stream.seek(84)
    directory, metadata, _, attachments = struct.unpack("<qqiq", stream.read(28))
    for start in (directory, *filter(None, (metadata, attachments))):
        stream.seek(min(max(start, 0), size))
        head = stream.read(32)
        if not start or len(head) < 32 or start + 32 + int.from_bytes(head[24:], "little") > size:
            raise DeblurError(TRUNCATED)


def _tile(entry: Any) -> tuple[int, Tile]:
    is_old = hasattr(entry, "axes")
    axes = (entry.axes if is_old else entry.dims)[:-1]
    spans = {axis: range(at, at + size) for axis, at, size in zip(axes, entry.start, entry.shape, strict=False)}
    scene = spans.pop("S", range(1)).start if is_old else max(entry.scene_index, 0)
    return scene, Tile(spans | {"S": range(entry.shape[-1])}, np.dtype(entry.dtype).base, entry)


def _scan(file: czifile.CziFile, tiles: list[Tile], scene: int, root: ElementTree.Element) -> Scan:
    whole = {
        axis: range(min(tile.spans[axis].start for tile in tiles), max(tile.spans[axis].stop for tile in tiles))
        for axis in tiles[0].spans
    }
    sizes = {axis: min(len(span), 3) if axis == "S" else len(span) for axis, span in whole.items()}
    optics, acquisition = _described(root, scene, whole.get("C", range(1)))
    return Scan(sizes, partial(_assembled, file, tiles, whole), optics, acquisition, partial(_missing, tiles, whole))


def _missing(tiles: list[Tile], whole: dict[str, range]) -> np.ndarray:
    """The frames that have no tile at all."""
    outer = {axis: span for axis, span in whole.items() if axis not in ("Y", "X", "S")}
    missing = np.ones([len(span) for span in outer.values()], bool)
    for tile in tiles:
        missing[_window(tile, outer)] = False
    return missing.reshape([len(outer[axis]) if axis in outer else 1 for axis in whole])


def _frames_never_recorded(root: ElementTree.Element, tiles: list[Tile]) -> list[str]:
    """An acquisition that was stopped early has fewer frames than its metadata states."""
    warnings = []
    for axis in "TZ":
        stated = positive(root.findtext(f"./Metadata/Information/Image/Size{axis}")) or 0
        spans = [tile.spans.get(axis, range(1)) for tile in tiles]
        if spans and (found := max(each.stop for each in spans) - min(each.start for each in spans)) < stated:
            warnings.append(f"the input states {stated:g} frames along {axis}, but holds only {found}")
    return warnings


def _window(tile: Tile, whole: dict[str, range]) -> tuple[slice, ...]:
    spans = tile.spans
    return tuple(slice(spans[axis].start - span.start, spans[axis].stop - span.start) for axis, span in whole.items())


def _assembled(file: czifile.CziFile, tiles: list[Tile], whole: dict[str, range]) -> np.ndarray:
    array = np.zeros([len(span) for span in whole.values()], tiles[0].dtype)
    for tile in tiles:
        window = _window(tile, whole)
        array[window] = _decoded(file, tile).reshape(array[window].shape)
    return array[..., :3]  # A fourth sample is padding.


def _decoded(file: czifile.CziFile, tile: Tile) -> np.ndarray:
    entry = tile.entry
    if not hasattr(entry, "axes"):
        return np.asarray(entry.read_segment_data(file).data())
    if entry.compression not in (_ZSTD, _ZSTD_WITH_HEADER):
        return np.asarray(entry.data_segment().data())
    # ZEN's usual compression today, which the old library lacks. A header may say that all low bytes come first.
    data = entry.data_segment().data(raw=True)
    header = data[: data[0]] if entry.compression == _ZSTD_WITH_HEADER else b""
    size = int(np.prod(entry.shape)) * tile.dtype.itemsize
    values = np.frombuffer(imagecodecs.zstd_decode(data[len(header) :], out=size), np.uint8)
    if header[1:3] == b"\x01\x01" and tile.dtype.itemsize == 2:
        values = values.reshape(2, -1).T.ravel()
    return values.view(tile.dtype).reshape(-1, entry.shape[-1])[:, :3][:, ::-1]


def _described(root: ElementTree.Element, scene: int, used: range) -> tuple[Optics, Acquisition]:
    image, scaling = "./Metadata/Information/Image", "./Metadata/Scaling/Items/Distance"
    x, y, z = (positive(root.findtext(f"{scaling}[@Id='{axis}']/Value"), 1e9) for axis in "XYZ")
    objectives = root.findall("./Metadata/Information/Instrument/Objectives/Objective")
    chosen = {each.get("Id") for each in root.findall(f"{image}/ObjectiveSettings/ObjectiveRef")}
    objective = next((each for each in objectives if each.get("Id") in chosen or not chosen), ElementTree.Element(""))
    index = root.findtext(f"{image}/ObjectiveSettings/RefractiveIndex") or objective.findtext(
        "ImmersionRefractiveIndex"
    )
    channels = root.findall(f"{image}/Dimensions/Channels/Channel")[used.start : used.stop]
    channels = channels if len(channels) == len(used) else []
    emission, excitation, pinholes = (
        tuple(positive(each.findtext(name)) for each in channels)
        for name in ("EmissionWavelength", "ExcitationWavelength", "PinholeSizeAiry")
    )
    named = root.find(f"{image}/Dimensions/S/Scenes/Scene[@Index='{scene}']")
    na, modality = positive(objective.findtext("LensNA")), modality_of(c.findtext("AcquisitionMode") for c in channels)
    return Optics(x, z, na, positive(index), emission, excitation, pinholes, modality), Acquisition(
        f"scene {scene + 1}" if named is None else named.get("Name", ""),
        tuple(each.get("Name", "") for each in channels),
        y,
        positive(root.findtext(f"{image}/Dimensions/T/Positions/Interval/Increment")),
        objective.get("Name", ""),
        positive(objective.findtext("NominalMagnification")),
    )
