"""Read a TIFF file's pages into one picture."""

import math
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffPage, TiffPageSeries

from deblur.errors import DeblurError
from deblur.io.formats import TRUNCATED, check_size, exif, photoshop
from deblur.io.formats.layout import stated_orientation, turn, upright
from deblur.io.formats.tiff import details, imagej, ome
from deblur.io.formats.tiff.details import TiffDetails
from deblur.io.picture import Metadata, Optics, Picture

_COLOURS: dict[int, int] = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
_PHOTOSHOP, _LAYERS = 34377, 37724
# Position and chromaticities, IPTC, GeoTIFF and ImageJ's blocks. Other binary tags may hold offsets into the old file.
_KEPT_TAGS = (285, 286, 287, 318, 319, 33723, _PHOTOSHOP, 33550, 33922, 34264, 34735, 34736, 50838, 50839)
_FIRST_PRIVATE_TAG = 32768
Series = list[TiffPageSeries]


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    # A file stands for itself, and not for the others of a set that it names.
    with TiffFile(stream, name="image.tif", _multifile=False, is_mmstack=False, is_ndtiff=False) as file:
        directories = exif.Reader(stream)
        _check_chain(file, directories)
        series, losses = _main_series(file)
        page = series[0].keyframe
        _colour_count(page)
        shape, axes = _page_axes(series)
        samples = page.samplesperpixel
        check_size((*shape, page.imagelength, page.imagewidth, *((samples,) if samples > 5 else ())), max_pixels)
        _check_data(file, series)
        tags = directories.directory(page.offset)
        metadata, z_step, optics = _metadata(file, series, tags, losses)
        array = _decode(series).reshape(*shape, page.shaped[0], page.imagelength, page.imagewidth, page.shaped[-1])
        # One of the two sample axes has length 1, so this makes a view.
        array = np.moveaxis(array, -4, -2).reshape(*shape, page.imagelength, page.imagewidth, samples)
        orientation = exif.orientation_in(tags) or stated_orientation(metadata)
        picture = _interpret(array, axes, page, metadata, orientation)
    return upright(replace(picture, z_step=z_step, optics=optics), orientation)


def _check_chain(file: TiffFile, directories: exif.Reader) -> None:
    """Tifffile stops without an error at a page that is cut off, and passes over such a tag."""
    if not file.pages or directories.next_directory(file.pages[-1].offset):
        raise DeblurError(TRUNCATED)
    directories.directory(directories.first, subdirectories=0)
    if any(code < _FIRST_PRIVATE_TAG or code in (details.ICC, *_KEPT_TAGS) for code in directories.cut_off):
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


def _main_series(file: TiffFile) -> tuple[Series, list[str]]:
    """The first image and all others of its kind, and warnings about the rest."""
    full = [each for each in file.series if not each.keyframe.is_reduced] or file.series
    first = full[0]
    main = [each for each in full if (each.shape, each.dtype) == (first.shape, first.dtype)]
    main = [each for each in main if each.keyframe.photometric == first.keyframe.photometric]
    losses = []
    if len(main) < len(full):
        others = len(full) - len(main)
        losses.append(f"the input has {others} more image(s) of another size or type, which are left out")
    if first.is_pyramidal:
        losses.append("the input's lower-resolution levels are left out")
    return main, losses


def _colour_count(page: TiffPage) -> int:
    if page.dtype is None or page.dtype.kind not in "buif":
        raise DeblurError("its samples are not real numbers of a known type")
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG):
        return 3  # The JPEG decoder gives RGB.
    if _COLOURS.get(page.photometric, math.inf) > page.samplesperpixel:
        name = getattr(page.photometric, "name", page.photometric)
        raise DeblurError(f"its colour space ({name}) is not supported; save it as RGB, CMYK or grey")
    return _COLOURS[page.photometric]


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


def _interpret(array: np.ndarray, axes: str, page: TiffPage, metadata: Metadata, orientation: int) -> Picture:
    """Split each pixel's samples into colour, alpha and the rest, with brighter as larger."""
    kept, colours = metadata.details, _colour_count(page)
    assert isinstance(kept, TiffDetails)
    is_palette = page.photometric == PHOTOMETRIC.PALETTE
    if not is_palette and isinstance(page.bitspersample, int) and page.bitspersample < 8:
        array = np.linspace(0, 255, 2**page.bitspersample).round().astype(np.uint8)[array.view(np.uint8)]
    pixels, rest, alpha = array[..., :colours], array[..., colours:], None
    first_extra = page.extrasamples[0] if page.extrasamples else EXTRASAMPLE.UNASSALPHA if colours == 3 else None
    if rest.size and first_extra in (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA):
        alpha, rest = rest[..., 0], rest[..., 1:]
        metadata = replace(metadata, premultiplied=first_extra == EXTRASAMPLE.ASSOCALPHA)
    elif rest.size and colours == 1 and not is_palette:  # the bands of a multispectral image
        pixels, rest, axes = np.moveaxis(array, -1, -3)[..., None], rest[..., :0], axes + "C"
        kept = replace(kept, channels_as_samples=True)
    if is_palette and (kept.imagej or kept.ome):
        kept = replace(kept, lookup_table=page.colormap)
    elif is_palette:  # Some programs write 8-bit entries where 16 are due.
        assert page.colormap is not None, "its palette is missing"
        table = page.colormap >> 8 if page.colormap.max() > 255 else page.colormap
        pixels = table.T.astype(np.uint8)[pixels[..., 0].view(f"u{pixels.itemsize}")]
    elif page.photometric == PHOTOMETRIC.MINISWHITE:
        pixels, kept = details.invert(pixels), replace(kept, min_is_white=True)
    if rest.size:
        kept = replace(kept, extra_samples=turn(rest, len(axes), orientation))
        metadata = replace(metadata, details_name="extra TIFF channels")
    pixels, axes = (pixels, axes + "YXS") if pixels.shape[-1] > 1 else (pixels[..., 0], axes + "YX")
    return Picture(pixels, axes, alpha, metadata=replace(metadata, details=kept))


def _metadata(
    file: TiffFile, series: Series, tags: exif.Directory, losses: list[str]
) -> tuple[Metadata, float | None, Optics]:
    plain = {code: tag for code, tag in tags.items() if isinstance(tag, exif.Tag)}
    page, kind = series[0].keyframe, series[0].kind
    resolution = exif.resolution_in(tags)
    description = _bytes(plain, details.DESCRIPTION).rstrip(b"\0 \r\n")
    imagej_text, ome_text, optics = None, None, Optics()
    notes = dict(file.shaped_metadata[0]) if kind == "shaped" and file.shaped_metadata else {}
    notes = {key: value for key, value in notes.items() if key not in ("shape", "axes", "truncated")}
    z_step = step if isinstance(step := notes.pop("z_step", None), float) else None
    if file.is_imagej and description.startswith(b"ImageJ="):
        imagej_text = description + b"\n"
        z_step, optics = imagej.voxel(file.imagej_metadata or {}, resolution.x if resolution else 1)
    elif file.ome_metadata:
        xml = file.ome_metadata.encode()
        z_step, optics = ome.voxel(xml) if kind == "ome" else (None, optics)
        if kind == "ome" and ome.image_count(xml) == len(series):
            ome_text = xml
        else:
            losses.append("the OME metadata also describes images that are not in the output, so it is left out")
    if _LAYERS in plain:
        losses.append("the input's Photoshop layers are left out")
    shared = {code: tag for code, tag in tags.items() if code in details.EXIF_TAGS or code not in plain}
    # These descriptions are about the layout, and not captions.
    if imagej_text or description.endswith(b"OME>") or page.shaped_description == page.description:
        shared.pop(details.DESCRIPTION, None)
    if page.software == "tifffile.py":
        shared.pop(details.SOFTWARE, None)
    kept = {
        code: tag
        for code, tag in plain.items()
        if code in _KEPT_TAGS or (code >= _FIRST_PRIVATE_TAG and tag.type == exif.ASCII and code not in shared)
    }
    if _PHOTOSHOP in kept:
        resources = photoshop.without_previews(_bytes(plain, _PHOTOSHOP))
        kept[_PHOTOSHOP] = exif.Tag(exif.BYTE, np.frombuffer(resources, np.uint8))
    has_private = notes or any(code >= _FIRST_PRIVATE_TAG for code in kept)
    metadata = Metadata(
        ".tif",
        icc=_bytes(plain, details.ICC) or None,
        exif=exif.to_block(shared),
        xmp=_bytes(plain, details.XMP) or None,
        resolution=resolution,
        details=TiffDetails(
            int(page.compression), file.byteorder, imagej=imagej_text, ome=ome_text, notes=notes, tags=kept
        ),
        details_name="ImageJ metadata"
        if imagej_text
        else "OME metadata"
        if ome_text
        else "TIFF tags"
        if has_private
        else "",
        losses=tuple(losses),
    )
    return metadata, z_step, optics


def _bytes(tags: dict[int, exif.Tag], code: int) -> bytes:
    return tags[code].numbers.tobytes() if code in tags else b""
