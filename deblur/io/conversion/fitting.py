"""Convert a picture to what an output format can hold, and warn about whatever is lost.

This is the last step before encoding, so that a format's writer receives only layouts, types and colours that it
supports. `Format.holds` lists a format's features, such as "stack", "cmyk" and "icc".
"""

from dataclasses import replace

import numpy as np

from deblur.io.conversion.depth import fit_depth
from deblur.io.conversion.raw_exposure import brightened
from deblur.io.conversion.values import cmyk_to_rgb, rescale, white
from deblur.io.formats import Format, by_suffix
from deblur.io.picture import NO_UNIT, Picture


def fit_to_format(picture: Picture, target: Format, depth: str | None) -> tuple[Picture, list[str]]:
    """Adapt a picture's axes, colours, alpha and depth to a format. Pixels that already fit are not copied.

    A picture from a camera raw file is also brightened for viewing.

    Args:
        picture: What is to be written, with any further series (independent images of the same file). The caller has
            checked that it is not a stack, unless the format holds stacks.
        target: The output format.
        depth: "8", "16", "float", "counts" (floats on the input's own scale), or None to keep the pixels' type.

    Returns:
        The adapted picture, and warnings about what was lost, without repeats.
    """
    warnings = list(picture.metadata.losses)
    if picture.metadata.exposure:
        picture = replace(picture, pixels=brightened(picture.pixels, picture.metadata.exposure))
    if "stack" not in target.holds:
        picture = _single_plane(_planes_as_colours(picture, target, warnings))
    if picture.samples == 4 and "cmyk" not in target.holds:
        warnings.append(f"{target.name} cannot hold CMYK: it became RGB without a colour profile; .tif keeps it")
        picture = cmyk_to_rgb(picture)
    picture = _fit_alpha(picture, target, warnings)
    picture = fit_depth(picture, target, depth, warnings)
    if lost := _lost_metadata(picture, target):
        warnings.append(f"{target.name} cannot hold this metadata, which is lost: {', '.join(lost)}")
    others = []
    for series in picture.others:
        fitted_series, series_warnings = fit_to_format(series, target, depth)
        others.append(fitted_series)
        warnings += series_warnings
    return replace(picture, others=tuple(others)), list(dict.fromkeys(warnings))


def _planes_as_colours(picture: Picture, target: Format, warnings: list[str]) -> Picture:
    """Turn separate red, green and blue planes into one RGB image. Any further bands are dropped with a warning."""
    if not picture.metadata.rgb_planes:
        return picture
    if (bands := picture.pixels.shape[-3]) > 3:
        warnings.append(f"{target.name} holds only the first 3 of the {bands} bands; .tif keeps them all")
    pixels = np.moveaxis(picture.pixels[..., :3, :, :], -3, -1)
    alpha = None if picture.alpha is None else picture.alpha[..., 0, :, :]
    return replace(picture, pixels=pixels, axes=picture.axes[:-3] + "YXS", alpha=alpha)


def _single_plane(picture: Picture) -> Picture:
    """Drop the axes before Y, which all have length 1 here, for a format that cannot hold a stack."""
    leading = len(picture.axes.removesuffix("S")) - 2
    first = (0,) * leading
    alpha = None if picture.alpha is None else picture.alpha[first]
    return replace(picture, pixels=picture.pixels[first], axes=picture.axes[leading:], alpha=alpha)


def _fit_alpha(picture: Picture, target: Format, warnings: list[str]) -> Picture:
    """Undo premultiplied alpha, and drop alpha altogether, as far as the format requires.

    Dropping it adds a warning only if some pixel is not opaque.
    """
    alpha = picture.alpha
    if alpha is None:
        return picture
    if picture.metadata.premultiplied and "premultiplied" not in target.holds:
        opacity = rescale(alpha, np.float32)
        opacity = np.where(opacity > 0, opacity, 1).reshape(alpha.shape + (1,) * picture.axes.count("S"))
        pixels = rescale(rescale(picture.pixels, np.float32) / opacity, picture.pixels.dtype)
        picture = replace(picture, pixels=pixels, metadata=replace(picture.metadata, premultiplied=False))
    if ("alpha" if picture.samples > 1 else "grey alpha") in target.holds:
        return picture
    if alpha.min() < white(alpha.dtype):
        warnings.append(f"transparency (alpha) is lost in {target.name}; .png and .tif keep it")
    return replace(picture, alpha=None)


def _lost_metadata(picture: Picture, target: Format) -> list[str]:
    """Return the names, for a warning, of the kinds of metadata that the picture has and the format cannot hold."""
    metadata = picture.metadata
    present = {
        "icc": metadata.icc and "ICC profile",
        "exif": metadata.exif and "EXIF",
        "xmp": metadata.xmp and "XMP",
        "iptc": metadata.iptc and "IPTC",
        "resolution": metadata.resolution and metadata.resolution.unit != NO_UNIT and "resolution",
        "z_step": picture.z_step and "z spacing",
    }
    lost = [name for key, name in present.items() if name and key not in target.holds]
    source = by_suffix(metadata.suffix)
    # `details_name` names the metadata that is particular to the input's format, such as a FITS header.
    if metadata.details_name and not (source and source.shares_details_with(target)):
        lost.append(metadata.details_name)
    return lost
