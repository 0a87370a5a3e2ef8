"""Read a TIFF file's pages into one picture.

Tifffile decodes the pixels. It groups the pages into series, and the `kind` of a series names the description that
gave its shape: "imagej", "ome", "lsm", "shaped" (tifffile's own JSON) or "generic" (none). The tags are read
separately, as raw bytes, so that they can be copied exactly. Tifffile tolerates truncated files, so they are detected
here.
"""

import math
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from tifffile import TiffFile, TiffPage, TiffPageSeries

from deblur.errors import DeblurError
from deblur.io.formats import CODEC_THREADS, TRUNCATED, check_series, check_size
from deblur.io.formats.layout import metadata_for_upright, turn_upright
from deblur.io.formats.tiff import geo, imagej, lsm, ome, ome_parts, ome_series, samples, tags
from deblur.io.formats.tiff.details import BUFFER_BYTES, COLOUR_MAP, ICC, IPTC, tiff_details
from deblur.io.metadata import exif, mosaics, xmp
from deblur.io.metadata.orientation import UprightFrame
from deblur.io.picture import Metadata, Optics, Picture

SeriesList = list[TiffPageSeries]

_ALWAYS_ALLOWED_TILE_PIXELS = 1 << 24  # A tile of this size is accepted however small the image is.
_MAX_COLOUR_SAMPLES = 5  # This is CMYK with alpha. More samples are bands, and count towards the limit on pixels.


def read(stream: BinaryIO, max_pixels: int, series_number: int | None) -> Picture:
    """Read a TIFF file.

    Args:
        stream: The seekable file.
        max_pixels: The limit on the pixels of all pages that are read.
        series_number: The image to read, counting from 1. None takes the first and all others of its shape, type and
            colour space.

    Returns:
        The upright picture. Several images are stacked along a Q (unnamed) axis, unless OME gives them different voxel
        sizes or optics, in which case the later ones are the picture's `others`.
    """
    with _open_tiff(stream, None) as file:
        ome_xml = (file.ome_metadata or "").encode()
        names_files = b"FileName" in ome_xml
        single_file_xml = ome_parts.restrict_to_this_file(ome_xml, len(file.pages)) if names_files else None
    with _open_tiff(stream, single_file_xml) as file:
        reader = exif.DirectoryReader(stream)
        _check_directories_complete(file, reader)
        series, losses = _select_series(file, series_number)
        page = series[0].keyframe
        is_lsm = series[0].kind == "lsm"
        if not is_lsm:
            samples.colour_count(page)  # This refuses an unsupported colour space before anything is decoded.
        stack_shape, axes = _stack_axes(series)
        height, width, sample_count = page.imagelength, page.imagewidth, page.samplesperpixel
        bands = (sample_count,) if sample_count > _MAX_COLOUR_SAMPLES else ()
        check_size((*stack_shape, height, width, *bands), max_pixels)
        check_tiles(page)
        _check_pixel_data_complete(file, series)

        directories = _read_page_directories(reader, series, math.prod(stack_shape))
        metadata, orientation = _merge_page_metadata(directories, width, height)
        metadata, samplings = _add_description(metadata, file, series, single_file_xml or ome_xml, reader)
        if sample_count == 1:
            mosaic = mosaics.from_tiff_tags(directories[0])
            metadata = replace(metadata, bayer=mosaic.bayer, other_mosaic=mosaic.other)
        imagej_description = tiff_details(metadata).imagej_description
        has_implicit_spacing = imagej_description is not None and b"spacing=" not in imagej_description
        metadata = replace(
            metadata,
            # The first release read no z step from these two kinds of file, so its saved configs have none.
            z_step_is_new=bool(single_file_xml) or has_implicit_spacing,
            losses=(*losses, *metadata.losses),
            self_contained=not names_files,
            is_from_instrument=_is_georeferenced(directories[0]) or is_lsm or file.is_imagej or file.is_micromanager,
        )

        # A page has a sample axis before Y for planar storage, and one after X for interleaved storage. One of the two
        # has length 1, so merging them makes a view.
        array = _decode_series(series).reshape(*stack_shape, page.shaped[0], height, width, page.shaped[-1])
        array = np.moveaxis(array, -4, -2).reshape(*stack_shape, height, width, sample_count)
        if is_lsm:
            return turn_upright(lsm.build_picture(array, axes, page, metadata, file.lsm_metadata or {}), orientation)
        palettes = [tag.numbers for each in directories if isinstance(tag := each.get(COLOUR_MAP), exif.Tag)]
        picture = samples.build_picture(array, axes, page, metadata, palettes, orientation)
    z_step, optics = samplings[0]
    picture = turn_upright(replace(picture, z_step=z_step, optics=optics), orientation)
    return ome_series.split_into_series(picture, samplings) if ome_series.samplings_differ(samplings) else picture


def check_tiles(page: TiffPage) -> None:
    """Raise DeblurError if the tiles of `page` are both huge and over four times as large as its image.

    A tile is decoded whole, so such a file would get round the limit on pixels.
    """
    tile_pixels = page.tiledepth * page.tilelength * page.tilewidth
    image_pixels = page.imagedepth * page.imagelength * page.imagewidth
    if tile_pixels > max(_ALWAYS_ALLOWED_TILE_PIXELS, 4 * image_pixels):
        raise DeblurError(f"its tiles of {page.tilelength} x {page.tilewidth} pixels are far larger than the image")


def _open_tiff(stream: BinaryIO, ome_xml: bytes | None) -> TiffFile:
    """Open the file alone, never following references to other files of a set. `ome_xml` replaces its description."""
    stream.seek(0)
    override = ome_xml.decode() if ome_xml else None
    return TiffFile(stream, name="image.tif", omexml=override, _multifile=False, is_mmstack=False, is_ndtiff=False)


def _check_directories_complete(file: TiffFile, reader: exif.DirectoryReader) -> None:
    """Raise DeblurError if the chain of pages is cut off, or if a tag that matters on the first page is.

    Tifffile stops without an error at such a page, and skips such a tag.
    """
    if not file.pages or reader.next_directory(file.pages[-1].offset):
        raise DeblurError(TRUNCATED)
    reader.read_directory(reader.first_offset, depth=0)  # This fills `truncated_tags`.
    if any(code < tags.FIRST_PRIVATE_TAG or code in (ICC, IPTC, *tags.COPIED_TAGS) for code in reader.truncated_tags):
        raise DeblurError(TRUNCATED)


def _check_pixel_data_complete(file: TiffFile, series: SeriesList) -> None:
    """Raise DeblurError if a page, strip or tile is missing or runs past the end of the file.

    Tifffile fills missing data with zeros, and treats a truncated ImageJ stack as a file without a description.
    """
    if series[0].kind == "generic" and (file.imagej_metadata or {}).get("images", 1) > len(file.pages):
        raise DeblurError(TRUNCATED)
    for image in series:
        if image.dataoffset is not None:  # The pixels are one contiguous, uncompressed run.
            ends = [image.dataoffset + image.nbytes]
        elif any(page is None or len(page.dataoffsets) < math.prod(image.keyframe.chunked) for page in image):
            raise DeblurError("some of the pixels that its header lists are missing")
        else:
            ends = [
                offset + size
                for page in image
                if page
                for offset, size in zip(page.dataoffsets, page.databytecounts, strict=True)
            ]
        if not ends or max(ends) > file.filehandle.size:
            raise DeblurError(TRUNCATED)


def _select_series(file: TiffFile, series_number: int | None) -> tuple[SeriesList, list[str]]:
    """Return the series to read, and warnings about those that are left out.

    Without a number, these are the first and all others of its shape, type and colour space. Thumbnails do not count,
    unless the file has nothing else.
    """
    candidates = [each for each in file.series if not each.keyframe.is_reduced] or file.series
    check_series(series_number, len(candidates))
    first = candidates[(series_number or 1) - 1]
    alike = [each for each in candidates if (each.shape, each.dtype) == (first.shape, first.dtype)]
    if series_number:
        selected = [first]
    else:
        selected = [each for each in alike if each.keyframe.photometric == first.keyframe.photometric]
    losses = []
    if not series_number and len(selected) < len(candidates):
        omitted = [
            f"{number} {each.name}".strip()
            for number, each in enumerate(candidates, 1)
            if not _is_among(each, selected)
        ]
        losses.append(
            f"the input has {len(omitted)} more image(s) of another size or type, which are left out; "
            f"--series chooses one ({', '.join(omitted[:8])})"
        )
    if first.is_pyramidal:
        losses.append("the input's lower-resolution levels are left out")
    return selected, losses


def _is_among(image: TiffPageSeries, series: SeriesList) -> bool:
    """Return whether this very object is in the list, comparing by identity."""
    return any(image is each for each in series)


def _is_georeferenced(directory: exif.Directory) -> bool:
    """Return whether a page has GeoTIFF tags that place its pixels on a map."""
    return any(code in directory for code in geo.GEOREFERENCING_TAGS)


def _stack_axes(series: SeriesList) -> tuple[list[int], str]:
    """Return the lengths and letters of the axes before Y, without those of length 1.

    They run over the series, then over the pages of a series, and then over the depth of a volumetric page. Any axis
    other than T, Z and C is labelled Q, for unknown.
    """
    first = series[0]
    axes = [(len(series), "Q")]
    pages_left = first.size // max(first.keyframe.size, 1)
    for length, letter in zip(first.shape, first.axes, strict=True):
        if pages_left > 1:  # Once all pages are accounted for, the remaining axes lie within a page.
            axes.append((length, letter if letter in "TZC" else "Q"))
            pages_left //= length
    axes.append((first.keyframe.imagedepth, "Z"))
    axes = [(length, letter) for length, letter in axes if length != 1]
    return [length for length, _ in axes], "".join(letter for _, letter in axes)


def _decode_series(series: SeriesList) -> np.ndarray:
    """Decode the pixels, and stack them if there are several series. A single one is not copied."""
    arrays = [each.asarray(maxworkers=CODEC_THREADS, buffersize=BUFFER_BYTES) for each in series]
    return np.stack(arrays) if len(arrays) > 1 else arrays[0]


def _read_page_directories(reader: exif.DirectoryReader, series: SeriesList, plane_count: int) -> list[exif.Directory]:
    """Return the tags of every page if each plane may have its own metadata, or else those of the first page alone.

    The first page is enough if one description covers the whole file, or if the planes are not one to a page.
    """
    kind = series[0].kind
    has_description = kind in ("imagej", "ome") or (kind == "shaped" and len(series) == 1)
    offsets = [] if has_description else [page.offset for image in series for page in image if page is not None]
    if len(offsets) != plane_count:
        offsets = [series[0].keyframe.offset]
    return [reader.read_directory(offset) for offset in offsets]


def _merge_page_metadata(directories: list[exif.Directory], width: int, height: int) -> tuple[Metadata, int]:
    """Return the first page's metadata, and the EXIF orientation to apply to all pages of this stored size.

    If the pages' metadata differs, that of every page is kept in the details, already updated for the orientation.
    """
    pages = [tags.read_metadata(directory) for directory in directories]
    orientations = [
        exif.read_orientation(directory) or xmp.read_orientation(page.xmp or b"") or 1
        for directory, page in zip(directories, pages, strict=True)
    ]
    orientation = orientations[0]
    # Pages with different orientations cannot be turned together, and map coordinates refer to the stored pixels. In
    # both cases the pixels stay as they are, and each page keeps its Orientation tag.
    if len(set(orientations)) > 1 or (orientation != 1 and _is_georeferenced(directories[0])):
        orientation = 1
        pages = [tags.with_orientation_tag(page, value) for page, value in zip(pages, orientations, strict=True)]
    metadata = replace(pages[0], losses=tuple(dict.fromkeys(loss for page in pages for loss in page.losses)))
    if len(set(map(tags.comparison_key, pages))) > 1:
        displayed_size = (height, width) if orientation > 4 else (width, height)  # Orientations 5 to 8 transpose.
        upright = UprightFrame(*displayed_size, orientation)
        page_metadata = tuple(metadata_for_upright(page, upright) for page in pages)
        details = replace(tiff_details(metadata), page_metadata=page_metadata)
        metadata = replace(metadata, details=details, details_name="TIFF tags")
    return metadata, orientation


def _add_description(
    metadata: Metadata, file: TiffFile, series: SeriesList, ome_xml: bytes, reader: exif.DirectoryReader
) -> tuple[Metadata, list[ome.Sampling]]:
    """Add the file's compression, and ImageJ's, OME's or tifffile's description, to the metadata.

    The second result lists pairs of a z step and optics. OME gives one for each series, and otherwise there is one.
    """
    page, kind = series[0].keyframe, series[0].kind
    json_fields = {}
    if kind == "shaped" and file.shaped_metadata:
        all_fields = dict(file.shaped_metadata[file.series.index(series[0])])
        json_fields = {key: value for key, value in all_fields.items() if key not in ("shape", "axes", "truncated")}
    z_step = json_fields.pop("z_step", None)  # This package's writer records it there.
    samplings = [(z_step if isinstance(z_step, float) else None, Optics())]
    details = replace(
        tiff_details(metadata),
        compression=int(page.compression),
        predictor=int(page.predictor),
        byte_order=file.byteorder,
        json_fields=json_fields,
    )
    details_name = "TIFF tags" if json_fields else metadata.details_name

    description = tags.read_description(reader.read_directory(page.offset))
    if file.is_imagej and description.startswith(b"ImageJ="):
        details = replace(details, imagej_description=description + b"\n", page_metadata=())
        details_name = "ImageJ metadata"
        pixels_per_unit = metadata.resolution.x if metadata.resolution else 1
        samplings = [imagej.read_sampling(file.imagej_metadata or {}, pixels_per_unit)]
    elif ome_xml and kind == "ome" and (image_numbers := _ome_image_numbers(file, series, ome_xml)):
        ome_xml = ome_parts.restrict_to_images(ome_xml, image_numbers)
        details = replace(details, ome_xml=ome_xml)
        details_name = "OME metadata"
        samplings = ome.read_samplings(ome_xml)
        metadata = replace(metadata, suffix=".ome.tif")
    elif ome_xml:
        # It is not known which of the described images these are, so their optics are used only if all agree.
        if kind == "ome" and (described := ome.read_samplings(ome_xml)) and not ome_series.samplings_differ(described):
            samplings = described[:1]
        loss = "the OME metadata also describes images that are not in the output, so it is left out"
        metadata = replace(metadata, losses=(*metadata.losses, loss))
    return replace(metadata, details=details, details_name=details_name), samplings


def _ome_image_numbers(file: TiffFile, series: SeriesList, ome_xml: bytes) -> list[int]:
    """Return the positions of these series among the description's images, or an empty list if they are ambiguous.

    Tifffile makes no series for an image whose pixels are elsewhere. The series are then matched by their first pages.
    """
    if ome.image_count(ome_xml) == len(file.series):
        return [number for number, each in enumerate(file.series) if _is_among(each, series)]
    number_by_page = ome_parts.image_numbers_by_page(ome_xml)
    first_pages = [page.index for image in series if (page := image[0]) is not None]
    numbers = sorted({number_by_page[index] for index in first_pages if index in number_by_page})
    return numbers if len(numbers) == len(series) else []
