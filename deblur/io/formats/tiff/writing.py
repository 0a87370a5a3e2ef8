"""Write a picture as TIFF, in the manner of the file that it came from."""

import io
import json
import math
import re
import struct
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION

from deblur.io.convert import rescale
from deblur.io.formats import exif
from deblur.io.formats.layout import to_samples
from deblur.io.formats.tiff import details, imagej, ome
from deblur.io.formats.tiff.details import TiffDetails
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
    metadata = picture.metadata
    kept = metadata.details if isinstance(metadata.details, TiffDetails) else TiffDetails()
    samples, layout = _samples(picture, kept)
    tags = exif.from_block(metadata.exif)
    pointers = (exif.EXIF_DIRECTORY, exif.GPS_DIRECTORY)
    subdirectories = {code: tag for code in pointers if isinstance(tag := tags.get(code), dict)}
    plain = {code: tag for code, tag in tags.items() if code in details.EXIF_TAGS and isinstance(tag, exif.Tag)}
    caption, software = (_text(plain.pop(code, None)) for code in (details.DESCRIPTION, details.SOFTWARE))
    plain |= {code: tag for code, tag in kept.tags.items() if tag.numbers.size}
    if metadata.xmp:
        plain[details.XMP] = exif.Tag(exif.BYTE, np.frombuffer(metadata.xmp, np.uint8))
    # ImageJ's binary metadata is in the byte order of its file.
    order = kept.byte_order if details.IMAGEJ_METADATA in plain and not kept.ome else "<"
    # LZW can grow noise by half.
    big = samples.nbytes * (1 if kept.compression == COMPRESSION.NONE else 1.5) > _CLASSIC_LIMIT
    extratags = [(code, tag.type, tag.value_count, _tag_value(tag, order), True) for code, tag in plain.items()]
    # Tifffile refuses to write pointers to directories. Stand-ins, one code lower, keep their places.
    extratags += [
        (code - 1, exif.LONG8 if big else exif.LONG, 1, bytes(8 if big else 4), True) for code in subdirectories
    ]
    description = _description(picture, kept, samples.dtype, caption)
    resolution = metadata.resolution
    with tifffile.TiffWriter(
        stream, bigtiff=big, byteorder=order, ome=False, shaped=bool(description["metadata"])
    ) as file:
        file.write(
            samples,
            **layout,
            **description,
            **_compression(kept.compression, samples.dtype),
            software=software or False,
            iccprofile=metadata.icc,
            resolution=(resolution.x, resolution.y) if resolution else None,
            resolutionunit=resolution.unit if resolution else None,
            extratags=extratags,
        )
    for code, directory in subdirectories.items():
        _append_directory(stream, code, directory, big)
    return []


def _samples(picture: Picture, kept: TiffDetails) -> tuple[np.ndarray, dict[str, Any]]:
    """The array to store, and the arguments that tell tifffile what its samples mean."""
    layout: dict[str, Any] = {"photometric": {1: "minisblack", 3: "rgb", 4: "separated"}[picture.samples]}
    if kept.min_is_white and picture.samples == 1 and not picture.metadata.converted:
        picture, layout["photometric"] = replace(picture, pixels=details.invert(picture.pixels)), "miniswhite"
    table = kept.lookup_table
    if table is not None and picture.pixels.dtype.kind == "u" and table.shape[1] == 256**picture.pixels.itemsize:
        layout = {"photometric": "palette", "colormap": table}
    samples = to_samples(picture)
    extras = [] if picture.alpha is None else ["assocalpha" if picture.metadata.premultiplied else "unassalpha"]
    if kept.channels_as_samples:
        samples = np.moveaxis(samples, -3, -1)
        extras = ["unspecified"] * (samples.shape[-1] - 1)
    elif (rest := kept.extra_samples) is not None:
        samples = np.concatenate([samples.reshape(*rest.shape[:-1], -1), rescale(rest, samples.dtype)], axis=-1)
        extras += ["unspecified"] * rest.shape[-1]
    if extras or picture.samples > 1:
        layout |= {"planarconfig": "contig", "extrasamples": extras}
    return samples, layout


def _description(picture: Picture, kept: TiffDetails, dtype: np.dtype, caption: bytes | None) -> dict[str, Any]:
    """The arguments that record the axes: the input's own description, or else ImageJ's, or else tifffile's."""
    axes, shape = picture.axes, picture.pixels.shape
    y_axis = len(axes.removesuffix("S")) - 2
    pages = shape[: y_axis - kept.channels_as_samples]
    if kept.ome:
        text = ome.rewritten(kept.ome, dtype, shape[y_axis], shape[y_axis + 1], math.prod(pages))
        return {"description": text, "metadata": None}
    if kept.imagej:
        return {"description": imagej.description_for(kept.imagej, picture.metadata.converted), "metadata": None}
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


def _compression(scheme: int, dtype: np.dtype) -> dict[str, Any]:
    if scheme == COMPRESSION.NONE:
        return {}
    scheme = scheme if scheme in _LEVELS else COMPRESSION.ADOBE_DEFLATE
    return {
        "compression": scheme,
        "compressionargs": {} if _LEVELS[scheme] is None else {"level": _LEVELS[scheme]},
        "predictor": scheme != COMPRESSION.PACKBITS and dtype.itemsize < 8,
        "maxworkers": details.CODEC_THREADS,
        "buffersize": details.BUFFER_BYTES,
    }


def _tag_value(tag: exif.Tag, order: str) -> bytes | list[int]:
    """Tifffile counts fractions twice if they come as bytes."""
    if tag.type in (exif.RATIONAL, exif.SIGNED_RATIONAL):
        return list(tag.numbers.astype(np.uint32 if tag.type == exif.RATIONAL else np.int32).tolist())
    return tag.to_bytes(order)


def _text(tag: exif.Tag | None) -> bytes | None:
    return tag.numbers.tobytes().rstrip(b"\0") or None if tag else None


def _append_directory(stream: BinaryIO, code: int, directory: exif.Directory, big: bool) -> None:
    """Put a directory at the end of the file, and turn its stand-in on the first page into a pointer to it."""
    reader = exif.Reader(stream)
    end = stream.seek(0, io.SEEK_END)
    offset = end + end % 2
    stream.write(bytes(end % 2) + exif.pack(directory, offset, reader.order, big=big))
    for entry in reader.entries(reader.first):
        stream.seek(entry)
        if stream.read(2) == struct.pack(f"{reader.order}H", code - 1):
            stream.seek(entry)
            stream.write(
                struct.pack(
                    reader.order + ("HHQQ" if big else "HHII"), code, exif.LONG8 if big else exif.LONG, 1, offset
                )
            )
