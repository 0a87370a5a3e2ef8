"""Read Zeiss's CZI microscopy files.

A CZI file is a sequence of segments. Its pixels lie in subblocks, here called tiles, each of which covers a range on
every axis (X, Y, Z, C, T and others). Tiles belong to scenes, which is Zeiss's word for separate regions of a specimen.
The czifile library decodes the tiles, and this module assembles them and reads the optics from the XML metadata.

Python 3.11 gets the czifile of 2019 (the legacy API), and later versions get a rewrite. Little besides access to the
tiles works in both.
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
from deblur.io.formats.series import StoredArray, load_series
from deblur.io.metadata.lengths import parse_magnitude
from deblur.io.metadata.modality import TECHNIQUE_KEYS, detect_modality
from deblur.io.picture import Acquisition, Optics, Picture

_ZSTD, _ZSTD_WITH_HEADER = 5, 6  # These are compression codes of a subblock.
_SEGMENT_HEADER_BYTES = 32  # It holds a 16-byte ID, the allocated size and the used size.
_SEGMENT_POSITIONS_OFFSET = 84  # From this byte on, the file header gives the positions of the main segments.
_NM_PER_METRE = 1e9

# Without a handler, Python prints the library's log messages on stderr.
logging.getLogger("czifile").addHandler(logging.NullHandler())


class Tile(NamedTuple):
    """One subblock, before it is decoded.

    Attributes:
        spans: The indices that it covers, by axis letter. S is the colour samples, and not Zeiss's scene axis.
        dtype: The type of one sample.
        entry: The library's directory entry, through which the pixels are read.
    """

    spans: dict[str, range]
    dtype: np.dtype
    entry: Any


def read(stream: BinaryIO, max_pixels: int, series: int | None) -> Picture:
    """Read a CZI file, in which each scene and pixel type forms a separate array.

    An array holds one or more series, which are images that are restored separately.

    Args:
        stream: The seekable file.
        max_pixels: The limit on the total size of the arrays that are loaded.
        series: The series to read, counting from 1, or None for all.

    Returns:
        The requested series, or else the first with the rest as its `others`.
    """
    _check_not_truncated(stream)
    stream.seek(0)
    with warnings.catch_warnings(action="ignore"), czifile.CziFile(stream) as file:
        # The key is the scene, the sample type and the samples per pixel.
        groups: dict[tuple[int, str, int], list[Tile]] = defaultdict(list)
        # The order matters, because a later tile of a mosaic covers an earlier one.
        for entry in sorted(file.subblock_directory, key=lambda entry: entry.mosaic_index or 0):
            if entry.shape == entry.stored_shape:  # A tile that is stored at another size belongs to a pyramid level.
                scene, tile = _parse_entry(entry)
                groups[scene, tile.dtype.name, len(tile.spans["S"])].append(tile)
        root = ElementTree.fromstring(file.metadata() or "<none/>")
        arrays = [_stored_array(file, groups[key], key[0], root) for key in sorted(groups)]

        all_tiles = [tile for tiles in groups.values() for tile in tiles]
        has_pyramid = len(all_tiles) < len(file.subblock_directory)
        losses = ["the input's levels of another resolution are left out"] if has_pyramid else []
        if attached := [each.name for each in file.attachment_directory if each.content_file_type in ("CZI", "ZISRAW")]:
            losses.append(f"the input's attached images are left out: {', '.join(attached)}")
        losses += _early_stop_warnings(root, all_tiles)
        return load_series(arrays, ".czi", max_pixels, series, losses)


def _check_not_truncated(stream: BinaryIO) -> None:
    """Raise DeblurError unless the subblock directory, and any metadata and attachment directory, lie within the file.

    The library would otherwise return the tiles that it can find, without an error.
    """
    file_size = stream.seek(0, io.SEEK_END)
    stream.seek(_SEGMENT_POSITIONS_OFFSET)
    # The unused field is the header's flag for a pending update.
    directory, metadata, _, attachments = struct.unpack("<qqiq", stream.read(28))
    for start in (directory, *filter(None, (metadata, attachments))):
        stream.seek(min(max(start, 0), file_size))
        header = stream.read(_SEGMENT_HEADER_BYTES)
        used_size = int.from_bytes(header[24:], "little")
        if not start or len(header) < _SEGMENT_HEADER_BYTES or start + _SEGMENT_HEADER_BYTES + used_size > file_size:
            raise DeblurError(TRUNCATED)


def _is_legacy_api(entry: Any) -> bool:
    """Return whether a directory entry comes from the czifile of 2019, which calls its dimensions `axes`."""
    return hasattr(entry, "axes")


def _parse_entry(entry: Any) -> tuple[int, Tile]:
    """Return the scene index and the tile of a directory entry from either version of the library."""
    is_legacy = _is_legacy_api(entry)
    axes = (entry.axes if is_legacy else entry.dims)[:-1]  # The last axis is the samples.
    spans = {
        axis: range(start, start + size) for axis, start, size in zip(axes, entry.start, entry.shape, strict=False)
    }
    scene = spans.pop("S", range(1)).start if is_legacy else max(entry.scene_index, 0)
    return scene, Tile(spans | {"S": range(entry.shape[-1])}, np.dtype(entry.dtype).base, entry)


def _stored_array(file: czifile.CziFile, tiles: list[Tile], scene: int, root: ElementTree.Element) -> StoredArray:
    """Describe the array that is the bounding box of a scene's tiles, without decoding them."""
    bounds = {
        axis: range(min(tile.spans[axis].start for tile in tiles), max(tile.spans[axis].stop for tile in tiles))
        for axis in tiles[0].spans
    }
    sizes = {axis: min(len(span), 3) if axis == "S" else len(span) for axis, span in bounds.items()}
    optics, acquisition = _read_optics(root, scene, bounds.get("C", range(1)))
    load = partial(_assemble_tiles, file, tiles, bounds)
    return StoredArray(sizes, load, optics, acquisition, partial(_missing_frames, tiles, bounds))


def _missing_frames(tiles: list[Tile], bounds: dict[str, range]) -> np.ndarray:
    """Return a mask that is true for each frame without any tile. Its Y, X and S axes have length 1."""
    frame_bounds = {axis: span for axis, span in bounds.items() if axis not in ("Y", "X", "S")}
    missing = np.ones([len(span) for span in frame_bounds.values()], bool)
    for tile in tiles:
        missing[_tile_slices(tile, frame_bounds)] = False
    return missing.reshape([len(frame_bounds[axis]) if axis in frame_bounds else 1 for axis in bounds])


def _early_stop_warnings(root: ElementTree.Element, tiles: list[Tile]) -> list[str]:
    """Warn if the tiles span fewer frames along T or Z than the metadata declares, as after a stopped acquisition."""
    messages = []
    for axis in "TZ":
        declared = parse_magnitude(root.findtext(f"./Metadata/Information/Image/Size{axis}")) or 0
        spans = [tile.spans.get(axis, range(1)) for tile in tiles]
        if spans and (recorded := max(each.stop for each in spans) - min(each.start for each in spans)) < declared:
            messages.append(f"the input states {declared:g} frames along {axis}, but holds only {recorded}")
    return messages


def _tile_slices(tile: Tile, bounds: dict[str, range]) -> tuple[slice, ...]:
    """Return the index of a tile's region in an array that covers `bounds`."""
    spans = tile.spans
    return tuple(slice(spans[axis].start - span.start, spans[axis].stop - span.start) for axis, span in bounds.items())


def _assemble_tiles(file: czifile.CziFile, tiles: list[Tile], bounds: dict[str, range]) -> np.ndarray:
    """Decode the tiles in order into one array that covers `bounds`, with zeros where there is no tile."""
    array = np.zeros([len(span) for span in bounds.values()], tiles[0].dtype)
    for tile in tiles:
        region = _tile_slices(tile, bounds)
        array[region] = _decode_tile(file, tile).reshape(array[region].shape)
    return array[..., :3]  # A fourth sample is padding.


def _decode_tile(file: czifile.CziFile, tile: Tile) -> np.ndarray:
    """Return a tile's pixels, with colours in RGB order. The caller reshapes them."""
    entry = tile.entry
    if not _is_legacy_api(entry):
        return np.asarray(entry.read_segment_data(file).data())
    if entry.compression not in (_ZSTD, _ZSTD_WITH_HEADER):
        return np.asarray(entry.data_segment().data())
    # The legacy library lacks Zstandard, which is now the usual compression in Zeiss's ZEN software.
    data = entry.data_segment().data(raw=True)
    header = data[: data[0]] if entry.compression == _ZSTD_WITH_HEADER else b""  # Its first byte is its length.
    size = int(np.prod(entry.shape)) * tile.dtype.itemsize
    values = np.frombuffer(imagecodecs.zstd_decode(data[len(header) :], out=size), np.uint8)
    # This header means that the low bytes of all 16-bit values come first, and then the high bytes.
    if header[1:3] == b"\x01\x01" and tile.dtype.itemsize == 2:
        values = values.reshape(2, -1).T.ravel()
    return values.view(tile.dtype).reshape(-1, entry.shape[-1])[:, :3][:, ::-1]  # Colours are stored as BGR.


def _read_optics(root: ElementTree.Element, scene: int, channel_span: range) -> tuple[Optics, Acquisition]:
    """Read the voxel size, objective, wavelengths and names of one scene and its channels from the XML metadata."""
    image = "./Metadata/Information/Image"
    x_nm, y_nm, z_nm = (
        parse_magnitude(root.findtext(f"./Metadata/Scaling/Items/Distance[@Id='{axis}']/Value"), _NM_PER_METRE)
        for axis in "XYZ"
    )
    # The instrument may list several objectives. The image refers to the one that was used, or else the first is taken.
    objectives = root.findall("./Metadata/Information/Instrument/Objectives/Objective")
    used_ids = {each.get("Id") for each in root.findall(f"{image}/ObjectiveSettings/ObjectiveRef")}
    objective = next(
        (each for each in objectives if each.get("Id") in used_ids or not used_ids), ElementTree.Element("")
    )
    na = parse_magnitude(objective.findtext("LensNA"))
    immersion_index = parse_magnitude(
        root.findtext(f"{image}/ObjectiveSettings/RefractiveIndex") or objective.findtext("ImmersionRefractiveIndex")
    )

    channels = root.findall(f"{image}/Dimensions/Channels/Channel")[channel_span.start : channel_span.stop]
    if len(channels) != len(channel_span):
        channels = []
    emission, excitation, pinholes = (
        tuple(parse_magnitude(channel.findtext(name)) for channel in channels)
        for name in ("EmissionWavelength", "ExcitationWavelength", "PinholeSizeAiry")
    )
    modality = detect_modality(channel.findtext(key) for channel in channels for key in TECHNIQUE_KEYS)

    scene_element = root.find(f"{image}/Dimensions/S/Scenes/Scene[@Index='{scene}']")
    acquisition = Acquisition(
        name=f"scene {scene + 1}" if scene_element is None else scene_element.get("Name", ""),
        channel_names=tuple(channel.get("Name", "") for channel in channels),
        pixel_height_nm=y_nm,
        frame_seconds=parse_magnitude(root.findtext(f"{image}/Dimensions/T/Positions/Interval/Increment")),
        objective=objective.get("Name", ""),
        magnification=parse_magnitude(objective.findtext("NominalMagnification")),
    )
    return Optics(x_nm, z_nm, na, immersion_index, emission, excitation, pinholes, modality), acquisition
