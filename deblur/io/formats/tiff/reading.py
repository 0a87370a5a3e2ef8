"""Read a TIFF file's pages into one picture."""

import math
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from tifffile import TiffFile, TiffPage, TiffPageSeries

from deblur.errors import DeblurError
from deblur.io.formats import TRUNCATED, check_series, check_size
from deblur.io.formats.layout import mended, upright
from deblur.io.formats.tiff import details, geo, imagej, lsm, ome, ome_parts, ome_series, samples, tags
from deblur.io.formats.tiff.details import details_of
from deblur.io.metadata import exif, mosaics, xmp
from deblur.io.metadata.orientation import UprightFrame
from deblur.io.picture import Metadata, Optics, Picture

Series = list[TiffPageSeries]
Voxel = tuple[float | None, Optics]  # the z step, and the optics

_LARGEST_SPARE_TILE = 1 << 24  # in pixels


def read(stream: BinaryIO, max_pixels: int, chosen: int | None) -> Picture:
    with _opened(stream, None) as file:
        stated = (file.ome_metadata or "").encode()
        own = ome_parts.of_one_file(stated, len(file.pages)) if b"FileName" in stated else None
    with _opened(stream, own) as file:
        directories = exif.Reader(stream)
        _check_chain(file, directories)
        series, losses = _main_series(file, chosen)
        page = series[0].keyframe
        is_lsm = series[0].kind == "lsm"
        if not is_lsm:
            samples.colour_count(page)
        shape, axes = _page_axes(series)
        count = page.samplesperpixel
        check_size((*shape, page.imagelength, page.imagewidth, *((count,) if count > 5 else ())), max_pixels)
        check_tiles(page)
        _check_data(file, series)
        # Where no description covers the whole file, each page speaks for itself.
        is_described = series[0].kind in ("imagej", "ome") or (series[0].kind == "shaped" and len(series) == 1)
        offsets = [] if is_described else [each.offset for part in series for each in part if each is not None]
        pages = [directories.directory(at) for at in (offsets if len(offsets) == math.prod(shape) else [page.offset])]
        metadata, orientation = _metadata(pages, UprightFrame(page.imagewidth, page.imagelength, 1))
        metadata, voxels = _with_description(metadata, file, series, own or stated, directories)
        if count == 1:
            mosaic = mosaics.in_tiff_tags(pages[0])
            metadata = replace(metadata, bayer=mosaic.bayer, other_mosaic=mosaic.other)
        is_new = bool(own) or b"spacing=" not in (details_of(metadata).imagej or b"spacing=")
        metadata = replace(
            metadata, z_step_is_new=is_new, losses=(*losses, *metadata.losses), self_contained=b"FileName" not in stated
        )
        is_map = any(code in pages[0] for code in geo.PLACING_TAGS)
        metadata = replace(metadata, is_from_instrument=is_map or is_lsm or file.is_imagej or file.is_micromanager)
        array = _decode(series).reshape(*shape, page.shaped[0], page.imagelength, page.imagewidth, page.shaped[-1])
        # One of the two sample axes has length 1, so this makes a view.
        array = np.moveaxis(array, -4, -2).reshape(*shape, page.imagelength, page.imagewidth, count)
        if is_lsm:
            return upright(lsm.picture_of(array, axes, page, metadata, file.lsm_metadata or {}), orientation)
        palettes = [tag.numbers for each in pages if isinstance(tag := each.get(details.COLOUR_MAP), exif.Tag)]
        picture = samples.interpret(array, axes, page, metadata, palettes, orientation)
    picture = upright(replace(picture, z_step=voxels[0][0], optics=voxels[0][1]), orientation)
    return ome_series.split(picture, voxels) if ome_series.differ(voxels) else picture


def check_tiles(page: TiffPage) -> None:
    """A tile is decoded whole, so a small image with huge tiles would get round the limit on pixels."""
    tile, image = (
        page.tiledepth * page.tilelength * page.tilewidth,
        page.imagedepth * page.imagelength * page.imagewidth,
    )
    if tile > max(_LARGEST_SPARE_TILE, 4 * image):
        raise DeblurError(f"its tiles of {page.tilelength} x {page.tilewidth} pixels are far larger than the image")


def _opened(stream: BinaryIO, xml: bytes | None) -> TiffFile:
    """A file stands for itself, and not for the others of a set that it names."""
    stream.seek(0)
    described = xml.decode() if xml else None
    return TiffFile(stream, name="image.tif", omexml=described, _multifile=False, is_mmstack=False, is_ndtiff=False)


def _check_chain(file: TiffFile, directories: exif.Reader) -> None:
    """Tifffile stops without an error at a page that is cut off, and passes over such a tag."""
    if not file.pages or directories.next_directory(file.pages[-1].offset):
        raise DeblurError(TRUNCATED)
    directories.directory(directories.first, subdirectories=0)
    if any(
        code < tags.FIRST_PRIVATE or code in (details.ICC, details.IPTC, *tags.KEPT) for code in directories.cut_off
    ):
        raise DeblurError(TRUNCATED)


def _check_data(file: TiffFile, series: Series) -> None:
    """Tifffile fills what is missing with zeros, and takes half an ImageJ stack for a plain file."""
    if series[0].kind == "generic" and (file.imagej_metadata or {}).get("images", 1) > len(file.pages):
        raise DeblurError(TRUNCATED)
    for each in series:
        if each.dataoffset is not None:
            ends = [each.dataoffset + each.nbytes]
        elif any(page is None or len(page.dataoffsets) < math.prod(each.keyframe.chunked) for page in each):
            raise DeblurError("some of the pixels that its header lists are missing")
        else:
            ends = [sum(at) for page in each if page for at in zip(page.dataoffsets, page.databytecounts, strict=True)]
        if not ends or max(ends) > file.filehandle.size:
            raise DeblurError(TRUNCATED)


def _main_series(file: TiffFile, chosen: int | None) -> tuple[Series, list[str]]:
    """The chosen image, or else the first and all others of its kind, and warnings about the rest."""
    full = [each for each in file.series if not each.keyframe.is_reduced] or file.series
    check_series(chosen, len(full))
    first = full[(chosen or 1) - 1]
    main = [each for each in full if (each.shape, each.dtype) == (first.shape, first.dtype)]
    main = [first] if chosen else [each for each in main if each.keyframe.photometric == first.keyframe.photometric]
    losses = []
    if not chosen and len(main) < len(full):
        others = [f"{number} {each.name}".strip() for number, each in enumerate(full, 1) if not _is_among(each, main)]
        losses.append(
            f"the input has {len(others)} more image(s) of another size or type, which are left out; "
            f"--series chooses one ({', '.join(others[:8])})"
        )
    if first.is_pyramidal:
        losses.append("the input's lower-resolution levels are left out")
    return main, losses


def _is_among(one: TiffPageSeries, series: Series) -> bool:
    return any(one is each for each in series)


def _page_axes(series: Series) -> tuple[list[int], str]:
    """The lengths and letters of the axes that come before Y."""
    first = series[0]
    found, pages = [(len(series), "Q")], first.size // max(first.keyframe.size, 1)
    for length, letter in zip(first.shape, first.axes, strict=True):
        if pages > 1:
            found.append((length, letter if letter in "TZC" else "Q"))
            pages //= length
    found.append((first.keyframe.imagedepth, "Z"))
    found = [axis for axis in found if axis[0] != 1]
    return [length for length, _ in found], "".join(letter for _, letter in found)


def _decode(series: Series) -> np.ndarray:
    arrays = [each.asarray(maxworkers=details.CODEC_THREADS, buffersize=details.BUFFER_BYTES) for each in series]
    return np.stack(arrays) if len(arrays) > 1 else arrays[0]


def _metadata(pages: list[exif.Directory], stored: UprightFrame) -> tuple[Metadata, int]:
    """That of the first page, with the others' in its details, and the orientation by which to turn them all."""
    each = [tags.metadata_in(page) for page in pages]
    turns = [
        exif.orientation_in(page) or xmp.orientation(own.xmp or b"") or 1 for page, own in zip(pages, each, strict=True)
    ]
    orientation = turns[0]
    # Map coordinates refer to the stored pixels. These stay as they are, as do pages that are turned differently.
    if len(set(turns)) > 1 or (orientation != 1 and any(code in pages[0] for code in geo.PLACING_TAGS)):
        orientation, each = 1, [tags.with_orientation(own, turn) for own, turn in zip(each, turns, strict=True)]
    first = replace(each[0], losses=tuple(dict.fromkeys(loss for own in each for loss in own.losses)))
    if len(set(map(tags.fingerprint, each))) > 1:
        view = UprightFrame(*(stored[1::-1] if orientation > 4 else stored[:2]), orientation)
        kept = replace(details_of(first), pages=tuple(mended(own, view) for own in each))
        first = replace(first, details=kept, details_name="TIFF tags")
    return first, orientation


def _with_description(
    metadata: Metadata, file: TiffFile, series: Series, xml: bytes, directories: exif.Reader
) -> tuple[Metadata, list[Voxel]]:
    """Add what ImageJ's, OME's or tifffile's description says. OME states a voxel for each of `series`."""
    page, kind = series[0].keyframe, series[0].kind
    notes = (
        dict(file.shaped_metadata[file.series.index(series[0])]) if kind == "shaped" and file.shaped_metadata else {}
    )
    notes = {key: value for key, value in notes.items() if key not in ("shape", "axes", "truncated")}
    voxels = [(step if isinstance(step := notes.pop("z_step", None), float) else None, Optics())]
    kept = replace(details_of(metadata), compression=int(page.compression), predictor=int(page.predictor))
    kept, name = replace(kept, byte_order=file.byteorder, notes=notes), "TIFF tags" if notes else metadata.details_name
    description = tags.description_in(directories.directory(page.offset))
    if file.is_imagej and description.startswith(b"ImageJ="):
        kept, name = replace(kept, imagej=description + b"\n", pages=()), "ImageJ metadata"
        voxels = [imagej.voxel(file.imagej_metadata or {}, metadata.resolution.x if metadata.resolution else 1)]
    elif xml and kind == "ome" and (numbers := _ome_image_numbers(file, series, xml)):
        xml = ome_parts.of_images(xml, numbers)
        kept, name, voxels = replace(kept, ome=xml), "OME metadata", ome.voxels(xml)
        metadata = replace(metadata, suffix=".ome.tif")
    elif xml:
        # It is not known which of the described images these are, so only optics that all of them share will do.
        if kind == "ome" and (described := ome.voxels(xml)) and not ome_series.differ(described):
            voxels = described[:1]
        loss = "the OME metadata also describes images that are not in the output, so it is left out"
        metadata = replace(metadata, losses=(*metadata.losses, loss))
    return replace(metadata, details=kept, details_name=name), voxels


def _ome_image_numbers(file: TiffFile, series: Series, xml: bytes) -> list[int]:
    """Which images of the description these are, or none if that cannot be told.

    Tifffile makes no series for an image whose pixels are elsewhere, and then only the pages tell.
    """
    if ome.image_count(xml) == len(file.series):
        return [number for number, each in enumerate(file.series) if _is_among(each, series)]
    by_page = ome_parts.images_by_page(xml)
    firsts = [page.index for each in series if (page := each[0]) is not None]
    numbers = sorted({by_page[first] for first in firsts if first in by_page})
    return numbers if len(numbers) == len(series) else []
