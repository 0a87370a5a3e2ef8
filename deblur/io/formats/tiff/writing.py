"""Write a picture as TIFF, keeping a TIFF input's compression, sample layout, description and tags."""

import json
import math
import re
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import tifffile
from tifffile import COMPRESSION, PREDICTOR

from deblur.io.conversion.values import rescale
from deblur.io.formats import CODEC_THREADS
from deblur.io.formats.tiff import imagej, ome
from deblur.io.formats.tiff.details import BUFFER_BYTES, TiffDetails, invert_values, tiff_details
from deblur.io.formats.tiff.page_tags import PageTags, append_subdirectories, build_page_tags, is_palette
from deblur.io.picture import Picture

# More bytes of pixels than this need BigTIFF. Classic TIFF has 32-bit offsets, and 64 MiB are left for the tags.
_CLASSIC_TIFF_MAX_BYTES = 2**32 - 2**26
# These lossless schemes are kept, each at a fast level, or None if it has no levels. Any other becomes Deflate.
_COMPRESSION_LEVELS: dict[int, int | None] = {
    COMPRESSION.LZW: None,
    COMPRESSION.PACKBITS: None,
    COMPRESSION.ADOBE_DEFLATE: 1,
    COMPRESSION.ZSTD: 1,
    COMPRESSION.LZMA: 0,
}


class _PageGroup(NamedTuple):
    """The pages that one call of `TiffWriter.write` stores: their samples, that call's keywords, and their tags."""

    samples: np.ndarray
    arguments: dict[str, Any]
    tags: PageTags


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    """Write `picture` and its further series to `stream`, and return warnings about metadata that is lost.

    A series is one of a file's independent images. The stream must also be readable and seekable, because the EXIF
    directories are linked in afterwards.
    """
    metadata, details = picture.metadata, tiff_details(picture.metadata)
    groups = _page_groups(picture, details)
    # ImageJ's binary metadata is copied as it is, and must have the byte order of its file.
    byte_order = details.byte_order if imagej.BLOCKS_TAG in details.tags and not details.ome_xml else "<"
    worst_expansion = 1 if details.compression == COMPRESSION.NONE else 1.5  # LZW can enlarge noise by half.
    bigtiff = sum(group.samples.nbytes for group in groups) * worst_expansion > _CLASSIC_TIFF_MAX_BYTES
    first = groups[0]
    # Tifffile cannot compress samples of an unusual depth, such as 12 bits.
    storage = (
        {"bitspersample": metadata.bits} if metadata.bits else _compression_arguments(details, first.samples.dtype)
    )
    has_json_description = bool(first.arguments["metadata"])
    with tifffile.TiffWriter(
        stream, bigtiff=bigtiff, byteorder=byte_order, ome=False, shaped=has_json_description
    ) as file:
        for samples, arguments, tags in groups:
            file.write(samples, **arguments, **storage, **tags.tifffile_arguments(byte_order, bigtiff))
    append_subdirectories(stream, [group.tags for group in groups], bigtiff)
    tag_warnings = dict.fromkeys(warning for group in groups for warning in group.tags.warnings)
    return [*tag_warnings, *imagej.calibration_warnings(details.imagej_description or b"", metadata.gain)]


def _page_groups(picture: Picture, details: TiffDetails) -> list[_PageGroup]:
    """Return a group for the picture, or one for each page if their tags differ, and then one per further series."""
    samples, layout = _arrange_samples(picture, details)
    tags = build_page_tags(picture.metadata, picture, samples.dtype)
    groups = [_PageGroup(samples, layout | _description_arguments(picture, details, samples.dtype, tags.caption), tags)]
    if details.page_metadata:
        page_shape = samples.shape[-3:] if "planarconfig" in layout else samples.shape[-2:]
        planes = samples.reshape(len(details.page_metadata), *page_shape)
        groups = []
        for plane, page_metadata in zip(planes, details.page_metadata, strict=True):
            tags = build_page_tags(page_metadata, picture, samples.dtype)
            groups.append(_PageGroup(plane, layout | _verbatim_description(tags.caption), tags))
    for other in picture.others:
        samples, layout = _arrange_samples(other, tiff_details(other.metadata))
        tags = build_page_tags(other.metadata, other, samples.dtype)
        groups.append(_PageGroup(samples, layout | _verbatim_description(tags.caption), tags))
    return groups


def _verbatim_description(text: str | bytes | None) -> dict[str, Any]:
    """Return the keywords that make tifffile write `text` as the ImageDescription, without a JSON one of its own."""
    return {"description": text, "metadata": None}


def _arrange_samples(picture: Picture, details: TiffDetails) -> tuple[np.ndarray, dict[str, Any]]:
    """Return the array to store, and the tifffile keywords that give the meaning of its samples.

    Colours, further bands and alpha are interleaved along the last axis, in the input's order. A plain grey picture
    has no such axis, and then no "planarconfig" keyword.
    """
    metadata, pixels, alpha = picture.metadata, picture.pixels, picture.alpha
    colours = 3 if details.channels_as_samples and metadata.rgb_planes else picture.samples
    layout: dict[str, Any] = {"photometric": {1: "minisblack", 3: "rgb", 4: "separated"}[colours]}
    if details.min_is_white and colours == 1 and not metadata.converted:
        pixels = invert_values(pixels, metadata.bits)
        layout["photometric"] = "miniswhite"
    if details.shown_inverted:
        layout["photometric"] = "miniswhite"
    elif is_palette(details.lookup_table, pixels.dtype):
        layout = {"photometric": "palette", "colormap": details.lookup_table}

    if details.channels_as_samples:
        pixels = np.moveaxis(pixels, -3, -1)
        alpha = None if alpha is None else alpha[..., 0, :, :]  # All channels share one alpha.
    elif (extra := details.extra_samples) is not None:
        pixels = np.concatenate([pixels.reshape(*extra.shape[:-1], -1), rescale(extra, pixels.dtype)], axis=-1)
    elif colours == 1 and alpha is None:
        return pixels, layout
    elif colours == 1:
        pixels = pixels[..., None]
    extra_types = ["unspecified"] * (pixels.shape[-1] - colours)
    if alpha is not None:
        if metadata.bits:  # In memory, alpha spans the whole range of its type.
            alpha = alpha >> (8 * alpha.itemsize - metadata.bits)
        pixels = np.insert(pixels, colours + details.alpha_index, alpha, axis=-1)
        extra_types.insert(details.alpha_index, "assocalpha" if metadata.premultiplied else "unassalpha")
    return pixels, layout | {"planarconfig": "contig", "extrasamples": extra_types}


def _description_arguments(
    picture: Picture, details: TiffDetails, dtype: np.dtype, caption: bytes | None
) -> dict[str, Any]:
    """Return the tifffile keywords for the first page's ImageDescription, which records a stack's axes.

    An existing OME or ImageJ description is kept, and a single plane needs only its caption. Any other stack gets a new
    ImageJ description if ImageJ can represent it, and otherwise tifffile's JSON.
    """
    axes, shape = picture.axes, picture.pixels.shape
    y_axis = len(axes.removesuffix("S")) - 2
    stack_shape = shape[: y_axis - 1 if details.channels_as_samples else y_axis]
    if picture.others and (details.ome_is_new or not details.ome_xml):
        return _verbatim_description(details.ome_xml)
    if details.ome_xml:
        # The series that share an input's description all have one shape.
        plane_count = math.prod(stack_shape) * (1 + len(picture.others))
        xml = ome.update_for_output(details.ome_xml, dtype, shape[y_axis], shape[y_axis + 1], plane_count)
        return _verbatim_description(xml)
    if details.imagej_description:
        return _verbatim_description(imagej.rescale_description(details.imagej_description, picture.metadata.gain))
    if not stack_shape and not details.json_fields:
        return _verbatim_description(caption)

    has_extra_samples = picture.alpha is not None or details.extra_samples is not None or details.channels_as_samples
    suits_imagej = re.fullmatch("T?Z?C?YX", axes) and dtype.name in ("uint8", "uint16", "float32")
    if suits_imagej and not (has_extra_samples or caption or details.json_fields):
        spacing = f"spacing={picture.z_step}\n" if picture.z_step else ""
        return _verbatim_description(tifffile.imagej_description(shape, axes=axes) + spacing)
    fields = details.json_fields | ({"z_step": float(picture.z_step)} if picture.z_step else {})
    fields["axes"] = axes[: len(stack_shape)] + ("YXS" if has_extra_samples or picture.samples > 1 else "YX")
    # If tifffile wrote the JSON for a picture one pixel wide, it would take the X axis for samples.
    if shape[-1] == 1 and not has_extra_samples:
        return _verbatim_description(json.dumps({"shape": shape, **fields}))
    return {"description": caption, "metadata": fields}


def _compression_arguments(details: TiffDetails, dtype: np.dtype) -> dict[str, Any]:
    """Return the tifffile keywords that compress the output like the input, but always losslessly.

    The input's predictor is kept if it suits the output's type. One is never added, because ImageJ misreads them.
    """
    if details.compression == COMPRESSION.NONE:
        return {}
    scheme = details.compression if details.compression in _COMPRESSION_LEVELS else COMPRESSION.ADOBE_DEFLATE
    level = _COMPRESSION_LEVELS[scheme]
    suitable_predictor = PREDICTOR.FLOATINGPOINT if dtype.kind == "f" else PREDICTOR.HORIZONTAL
    return {
        "compression": scheme,
        "compressionargs": {} if level is None else {"level": level},
        "predictor": details.predictor == suitable_predictor and scheme != COMPRESSION.PACKBITS and dtype.itemsize < 8,
        "maxworkers": CODEC_THREADS,
        "buffersize": BUFFER_BYTES,
    }
