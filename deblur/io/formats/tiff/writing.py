"""Write a picture as TIFF, in the manner of the file that it came from."""

import json
import math
import re
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION, PREDICTOR

from deblur.io.conversion.values import rescale
from deblur.io.formats.tiff import details, imagej, ome, page_tags
from deblur.io.formats.tiff.details import TiffDetails, details_of
from deblur.io.picture import Picture

_CLASSIC_LIMIT = 2**32 - 2**26
# The lossless schemes that are kept, with a fast level. Any other becomes Deflate.
_LEVELS: dict[int, int | None] = {
    COMPRESSION.LZW: None,
    COMPRESSION.PACKBITS: None,
    COMPRESSION.ADOBE_DEFLATE: 1,
    COMPRESSION.ZSTD: 1,
    COMPRESSION.LZMA: 0,
}


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    metadata, kept = picture.metadata, details_of(picture.metadata)
    samples, layout = _samples(picture, kept)
    own = page_tags.of(metadata, picture, samples.dtype)
    description = _description(picture, kept, samples.dtype, own.caption)
    parts = [(samples, layout | description, own)]
    if kept.pages:
        planes = samples.reshape(len(kept.pages), *samples.shape[-2 - ("planarconfig" in layout) :])
        tagged = [page_tags.of(each, picture, samples.dtype) for each in kept.pages]
        parts = [(plane, layout | _captioned(each), each) for plane, each in zip(planes, tagged, strict=True)]
    for other in picture.others:
        planes, layout = _samples(other, details_of(other.metadata))
        each = page_tags.of(other.metadata, other, planes.dtype)
        parts.append((planes, layout | _captioned(each), each))
    # ImageJ's binary metadata is in the byte order of its file.
    order = kept.byte_order if imagej.BLOCKS in kept.tags and not kept.ome else "<"
    # LZW can grow noise by half.
    big = sum(part[0].nbytes for part in parts) * (1 if kept.compression == COMPRESSION.NONE else 1.5) > _CLASSIC_LIMIT
    # Tifffile cannot compress values of an odd width.
    storage = {"bitspersample": metadata.bits} if metadata.bits else _compression(kept, samples.dtype)
    is_shaped = bool(parts[0][1]["metadata"])
    with tifffile.TiffWriter(stream, bigtiff=big, byteorder=order, ome=False, shaped=is_shaped) as file:
        for planes, arguments, each in parts:
            file.write(planes, **arguments, **storage, **each.arguments(order, big))
    page_tags.append_directories(stream, [part[2] for part in parts], big)
    lost = imagej.calibration_warnings(kept.imagej or b"", metadata.gain)
    return [*dict.fromkeys(warning for part in parts for warning in part[2].warnings), *lost]


def _captioned(tags: page_tags.PageTags) -> dict[str, Any]:
    return {"description": tags.caption, "metadata": None}


def _samples(picture: Picture, kept: TiffDetails) -> tuple[np.ndarray, dict[str, Any]]:
    """The array to store, and the arguments that tell tifffile what its samples mean."""
    metadata, pixels, alpha = picture.metadata, picture.pixels, picture.alpha
    colours = 3 if kept.channels_as_samples and metadata.rgb_planes else picture.samples
    layout: dict[str, Any] = {"photometric": {1: "minisblack", 3: "rgb", 4: "separated"}[colours]}
    if kept.min_is_white and colours == 1 and not metadata.converted:
        pixels, layout["photometric"] = details.invert(pixels, metadata.bits), "miniswhite"
    if kept.shown_inverted:
        layout["photometric"] = "miniswhite"
    elif page_tags.is_palette(kept.lookup_table, pixels.dtype):
        layout = {"photometric": "palette", "colormap": kept.lookup_table}
    if kept.channels_as_samples:
        pixels, alpha = np.moveaxis(pixels, -3, -1), None if alpha is None else alpha[..., 0, :, :]
    elif (rest := kept.extra_samples) is not None:
        pixels = np.concatenate([pixels.reshape(*rest.shape[:-1], -1), rescale(rest, pixels.dtype)], axis=-1)
    elif colours == 1 and alpha is None:
        return pixels, layout
    elif colours == 1:
        pixels = pixels[..., None]
    extras = ["unspecified"] * (pixels.shape[-1] - colours)
    if alpha is not None:
        alpha = alpha >> (8 * alpha.itemsize - metadata.bits) if metadata.bits else alpha
        pixels = np.insert(pixels, colours + kept.alpha_place, alpha, axis=-1)
        extras.insert(kept.alpha_place, "assocalpha" if metadata.premultiplied else "unassalpha")
    return pixels, layout | {"planarconfig": "contig", "extrasamples": extras}


def _description(picture: Picture, kept: TiffDetails, dtype: np.dtype, caption: bytes | None) -> dict[str, Any]:
    """The arguments that record the axes: the input's own description, or else ImageJ's, or else tifffile's."""
    axes, shape = picture.axes, picture.pixels.shape
    y_axis = len(axes.removesuffix("S")) - 2
    pages = shape[: y_axis - kept.channels_as_samples]
    if picture.others and (kept.ome_is_new or not kept.ome):
        return {"description": kept.ome, "metadata": None}
    if kept.ome:
        planes = math.prod(pages) * (1 + len(picture.others))  # The images of an input's description have one shape.
        text = ome.rewritten(kept.ome, dtype, shape[y_axis], shape[y_axis + 1], planes)
        return {"description": text, "metadata": None}
    if kept.imagej:
        return {"description": imagej.description_for(kept.imagej, picture.metadata.gain), "metadata": None}
    if not pages and not kept.notes:
        return {"description": caption, "metadata": None}
    has_extras = picture.alpha is not None or kept.extra_samples is not None or kept.channels_as_samples
    suits_imagej = re.fullmatch("T?Z?C?YX", axes) and dtype.name in ("uint8", "uint16", "float32")
    if suits_imagej and not (has_extras or caption or kept.notes):
        spacing = f"spacing={picture.z_step}\n" if picture.z_step else ""
        return {"description": tifffile.imagej_description(shape, axes=axes) + spacing, "metadata": None}
    notes = kept.notes | ({"z_step": float(picture.z_step)} if picture.z_step else {})
    notes["axes"] = axes[: len(pages)] + ("YXS" if has_extras or picture.samples > 1 else "YX")
    if shape[-1] == 1 and not has_extras:  # Left to describe this itself, tifffile would take X for samples.
        return {"description": json.dumps({"shape": shape, **notes}), "metadata": None}
    return {"description": caption, "metadata": notes}


def _compression(kept: TiffDetails, dtype: np.dtype) -> dict[str, Any]:
    """A predictor is never added: ImageJ misreads them."""
    if kept.compression == COMPRESSION.NONE:
        return {}
    scheme = kept.compression if kept.compression in _LEVELS else COMPRESSION.ADOBE_DEFLATE
    suitable = PREDICTOR.FLOATINGPOINT if dtype.kind == "f" else PREDICTOR.HORIZONTAL
    return {
        "compression": scheme,
        "compressionargs": {} if _LEVELS[scheme] is None else {"level": _LEVELS[scheme]},
        "predictor": kept.predictor == suitable and scheme != COMPRESSION.PACKBITS and dtype.itemsize < 8,
        "maxworkers": details.CODEC_THREADS,
        "buffersize": details.BUFFER_BYTES,
    }
