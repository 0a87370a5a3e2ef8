"""Interpret the samples of a TIFF pixel as colours, alpha and further bands.

The PhotometricInterpretation tag gives the meaning of the first samples: grey with black or white at zero, an index
into a palette, RGB or CMYK. The ExtraSamples tag marks each later one as associated (premultiplied) alpha, unassociated
alpha, or unspecified data.
"""

from dataclasses import replace

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffPage

from deblur.errors import DeblurError
from deblur.io.formats.layout import apply_orientation
from deblur.io.formats.tiff import tags
from deblur.io.formats.tiff.details import invert_values, tiff_details
from deblur.io.picture import Metadata, Picture

_COLOUR_COUNTS: dict[int, int] = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.SEPARATED: 4,  # This is CMYK.
}


def colour_count(page: TiffPage) -> int:
    """Return how many of each pixel's samples on `page` are colours: 1, 3 or 4.

    Raises:
        DeblurError: The sample type or the colour space is not supported.
    """
    if page.dtype is None or page.dtype.kind not in "buif":
        raise DeblurError("its samples are not real numbers of a known type")
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG):
        return 3  # The JPEG decoder gives RGB.
    if _COLOUR_COUNTS.get(page.photometric, np.inf) > page.samplesperpixel:
        name = getattr(page.photometric, "name", page.photometric)
        raise DeblurError(f"its colour space ({name}) is not supported; save it as RGB, CMYK or grey")
    return _COLOUR_COUNTS[page.photometric]


def build_picture(
    array: np.ndarray, axes: str, page: TiffPage, metadata: Metadata, palettes: list[np.ndarray], orientation: int
) -> Picture:
    """Split each pixel's samples into colour, alpha and the rest, and undo a palette or an inverted grey scale.

    Args:
        array: The decoded pixels, shape (..., height, width, samples).
        axes: The letters of the axes before the height.
        page: The first page, whose tags describe the samples.
        metadata: The file's metadata.
        palettes: The values of the ColorMap tag, for the first page or for each page.
        orientation: The EXIF orientation. It is applied here only to the extra samples that are set aside.

    Returns:
        The picture, not yet turned upright, whose `metadata.details` record how the writer puts the samples back.
    """
    details = tiff_details(metadata)
    colours = colour_count(page)
    is_palette = page.photometric == PHOTOMETRIC.PALETTE
    bits = page.bitspersample if isinstance(page.bitspersample, int) and not is_palette else 8 * array.itemsize
    if bits < 8:  # These are stretched over the 8-bit range.
        array = np.linspace(0, 255, 2**bits).round().astype(np.uint8)[array.view(np.uint8)]
    elif bits < 8 * array.itemsize and array.dtype.kind == "u":  # Depths such as 12 bits keep their counts.
        metadata = replace(metadata, bits=bits)

    # Without an ExtraSamples tag, a sample that follows RGB is taken as alpha.
    extra_types = page.extrasamples or ((EXTRASAMPLE.UNASSALPHA,) if colours == 3 else ())
    extra_types = extra_types[: array.shape[-1] - colours]
    alpha_index = next((index for index, each in enumerate(extra_types) if each != EXTRASAMPLE.UNSPECIFIED), None)
    alpha = None
    if alpha_index is not None:
        alpha_sample = colours + alpha_index
        alpha = array[..., alpha_sample]
        # Slicing avoids a copy in the usual case, where alpha is last.
        array = array[..., :-1] if alpha_sample == array.shape[-1] - 1 else np.delete(array, alpha_sample, -1)
        metadata = replace(metadata, premultiplied=extra_types[alpha_index] == EXTRASAMPLE.ASSOCALPHA)
        details = replace(details, alpha_index=alpha_index)
        if metadata.bits:  # In memory, opaque is always the largest value of the type.
            alpha = np.rint(alpha * (np.iinfo(alpha.dtype).max / (2**bits - 1))).astype(alpha.dtype)

    pixels, extra_samples = array[..., :colours], array[..., colours:]
    # Photoshop keeps saved selections in the extra samples. In other files they are further bands, such as the near
    # infrared, and then every band becomes a channel to restore.
    if extra_samples.size and colours < 4 and not is_palette and tags.PHOTOSHOP_TAG not in details.tags:
        pixels = np.moveaxis(array, -1, -3)[..., None]
        extra_samples = extra_samples[..., :0]
        axes += "C"
        alpha = None if alpha is None else np.broadcast_to(alpha[..., None, :, :], pixels.shape[:-1])
        metadata = replace(metadata, rgb_planes=colours == 3)
        details = replace(details, channels_as_samples=True)

    is_min_white = page.photometric == PHOTOMETRIC.MINISWHITE
    if details.imagej_description or (details.ome_xml and is_palette):
        # Here the palette or the inversion is only a display setting, and the values are measurements.
        details = replace(details, lookup_table=page.colormap, shown_inverted=is_min_white)
    elif is_palette and palettes and pixels.max() >= min(palette.size for palette in palettes) // 3:
        # A palette has 3 numbers for each entry. Values beyond its end cannot be indices, so they are measurements too.
        metadata = replace(metadata, losses=(*metadata.losses, "the input's display palette is left out"))
    elif is_palette:
        pixels = _apply_palettes(pixels[..., 0], palettes)
    elif is_min_white:
        pixels = invert_values(pixels, metadata.bits)
        details = replace(details, min_is_white=True)
        if metadata.nodata is not None:
            metadata = replace(metadata, nodata=_invert_nodata(metadata.nodata, pixels.dtype, bits))

    if extra_samples.size:
        details = replace(details, extra_samples=apply_orientation(extra_samples, len(axes), orientation))
        metadata = replace(metadata, details_name="extra TIFF channels")
    pixels, axes = (pixels, axes + "YXS") if pixels.shape[-1] > 1 else (pixels[..., 0], axes + "YX")
    return Picture(pixels, axes, alpha, metadata=replace(metadata, details=details))


def bands_as_colours(picture: Picture) -> Picture:
    """Return a `picture` of red, green, blue and further bands as an RGB picture, so that only those are restored.

    This is for a user who asks for colours with an S in the `axes` setting. The further bands are set aside to be
    copied to a TIFF output. Any other picture is returned unchanged.
    """
    details = tiff_details(picture.metadata)
    if not (details.channels_as_samples and picture.metadata.rgb_planes):
        return picture
    bands = np.moveaxis(picture.pixels, -3, -1)
    details = replace(details, channels_as_samples=False, extra_samples=bands[..., 3:])
    return replace(
        picture,
        pixels=bands[..., :3],
        axes=picture.axes[:-3] + "YXS",
        alpha=None if picture.alpha is None else picture.alpha[..., 0, :, :],
        metadata=replace(picture.metadata, rgb_planes=False, details=details, details_name="extra TIFF channels"),
        others=tuple(map(bands_as_colours, picture.others)),
    )


def _invert_nodata(nodata: float, dtype: np.dtype, bits: int) -> float:
    """Return the value that `invert_values` gives to the pixels that equal `nodata`, so that they are still found."""
    if dtype.kind == "f":
        return -nodata
    return (2**bits if dtype.kind == "u" else 0) - 1 - nodata


def _apply_palettes(indices: np.ndarray, palettes: list[np.ndarray]) -> np.ndarray:
    """Convert palette indices to 8-bit RGB, with one palette for all pages or one for each.

    A palette lists all reds, then all greens, then all blues, in 16 bits. Some programs write 8-bit entries instead.
    """
    if not palettes:
        raise DeblurError("its palette is missing")
    pages = indices.view(f"u{indices.itemsize}").reshape(len(palettes), -1)
    tables = [(each >> 8 if each.max() > 255 else each).reshape(3, -1).T.astype(np.uint8) for each in palettes]
    return np.stack([table[page] for table, page in zip(tables, pages, strict=True)]).reshape(*indices.shape, 3)
