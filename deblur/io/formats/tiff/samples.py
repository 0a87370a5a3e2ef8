"""What the samples of a TIFF pixel mean."""

from dataclasses import replace

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffPage

from deblur.errors import DeblurError
from deblur.io.formats.layout import turn
from deblur.io.formats.tiff import details, tags
from deblur.io.picture import Metadata, Picture

_COLOURS: dict[int, int] = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}


def colour_count(page: TiffPage) -> int:
    if page.dtype is None or page.dtype.kind not in "buif":
        raise DeblurError("its samples are not real numbers of a known type")
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG):
        return 3  # The JPEG decoder gives RGB.
    if _COLOURS.get(page.photometric, np.inf) > page.samplesperpixel:
        name = getattr(page.photometric, "name", page.photometric)
        raise DeblurError(f"its colour space ({name}) is not supported; save it as RGB, CMYK or grey")
    return _COLOURS[page.photometric]


def interpret(
    array: np.ndarray, axes: str, page: TiffPage, metadata: Metadata, palettes: list[np.ndarray], orientation: int
) -> Picture:
    """Split each pixel's samples into colour, alpha and the rest, with brighter as larger."""
    kept, colours = details.details_of(metadata), colour_count(page)
    is_palette = page.photometric == PHOTOMETRIC.PALETTE
    bits = page.bitspersample if isinstance(page.bitspersample, int) and not is_palette else 8 * array.itemsize
    if bits < 8:
        array = np.linspace(0, 255, 2**bits).round().astype(np.uint8)[array.view(np.uint8)]
    elif bits < 8 * array.itemsize and array.dtype.kind == "u":
        metadata = replace(metadata, bits=bits)
    kinds = page.extrasamples or ((EXTRASAMPLE.UNASSALPHA,) if colours == 3 else ())
    alpha, kinds = None, kinds[: array.shape[-1] - colours]
    if (place := next((at for at, kind in enumerate(kinds) if kind != EXTRASAMPLE.UNSPECIFIED), None)) is not None:
        alpha = array[..., colours + place]
        array = array[..., :-1] if colours + place == array.shape[-1] - 1 else np.delete(array, colours + place, -1)
        metadata, kept = (
            replace(metadata, premultiplied=kinds[place] == EXTRASAMPLE.ASSOCALPHA),
            replace(kept, alpha_place=place),
        )
        if metadata.bits:  # Alpha is opaque at its type's white.
            alpha = np.rint(alpha * (np.iinfo(alpha.dtype).max / (2**bits - 1))).astype(alpha.dtype)
    pixels, rest = array[..., :colours], array[..., colours:]
    # Photoshop keeps saved selections there. Elsewhere they are further bands, such as the near infrared.
    if rest.size and colours < 4 and not is_palette and tags.PHOTOSHOP not in kept.tags:
        pixels, rest, axes = np.moveaxis(array, -1, -3)[..., None], rest[..., :0], axes + "C"
        alpha = None if alpha is None else np.broadcast_to(alpha[..., None, :, :], pixels.shape[:-1])
        metadata, kept = replace(metadata, rgb_planes=colours == 3), replace(kept, channels_as_samples=True)
    if kept.imagej or (kept.ome and is_palette):
        kept = replace(kept, lookup_table=page.colormap, shown_inverted=page.photometric == PHOTOMETRIC.MINISWHITE)
    elif is_palette and palettes and pixels.max() >= min(each.size for each in palettes) // 3:
        # Values beyond the palette's end are measurements, which a viewer was meant to show in these colours.
        metadata = replace(metadata, losses=(*metadata.losses, "the input's display palette is left out"))
    elif is_palette:
        pixels = _coloured(pixels[..., 0], palettes)
    elif page.photometric == PHOTOMETRIC.MINISWHITE:
        pixels, kept = details.invert(pixels, metadata.bits), replace(kept, min_is_white=True)
        if metadata.nodata is not None:
            metadata = replace(
                metadata,
                nodata=-metadata.nodata
                if pixels.dtype.kind == "f"
                else (2**bits if pixels.dtype.kind == "u" else 0) - 1 - metadata.nodata,
            )
    if rest.size:
        kept = replace(kept, extra_samples=turn(rest, len(axes), orientation))
        metadata = replace(metadata, details_name="extra TIFF channels")
    pixels, axes = (pixels, axes + "YXS") if pixels.shape[-1] > 1 else (pixels[..., 0], axes + "YX")
    return Picture(pixels, axes, alpha, metadata=replace(metadata, details=kept))


def bands_as_colours(picture: Picture) -> Picture:
    """Red, green and blue as one colour picture, with the further bands set aside to be copied."""
    kept = details.details_of(picture.metadata)
    if not (kept.channels_as_samples and picture.metadata.rgb_planes):
        return picture
    bands = np.moveaxis(picture.pixels, -3, -1)
    kept = replace(kept, channels_as_samples=False, extra_samples=bands[..., 3:])
    metadata = replace(picture.metadata, rgb_planes=False, details=kept, details_name="extra TIFF channels")
    alpha = None if picture.alpha is None else picture.alpha[..., 0, :, :]
    others, axes = tuple(map(bands_as_colours, picture.others)), picture.axes[:-3] + "YXS"
    return replace(picture, pixels=bands[..., :3], axes=axes, alpha=alpha, metadata=metadata, others=others)


def _coloured(indices: np.ndarray, palettes: list[np.ndarray]) -> np.ndarray:
    """There is one palette, or one for each page. Some programs write 8-bit entries where 16 are due."""
    if not palettes:
        raise DeblurError("its palette is missing")
    parts = indices.view(f"u{indices.itemsize}").reshape(len(palettes), -1)
    tables = [(each >> 8 if each.max() > 255 else each).reshape(3, -1).T.astype(np.uint8) for each in palettes]
    return np.stack([table[part] for table, part in zip(tables, parts, strict=True)]).reshape(*indices.shape, 3)
