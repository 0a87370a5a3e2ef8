"""Fit a picture to a format and a depth, and say what that loses."""

from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from deblur.errors import SettingsError
from deblur.io.formats import Format
from deblur.io.picture import NO_UNIT, Picture

_DEPTHS = {"8": "uint8", "16": "uint16", "float": "float32"}
_BLOCK = 1 << 18  # values converted at a time, so that no float copy of the whole is made


def fit_to_format(picture: Picture, target: Format, depth: str | None) -> tuple[Picture, list[str]]:
    """A picture that `target` can hold, and warnings. Pixels that already fit are not copied."""
    warnings = list(picture.metadata.losses)
    if "stack" not in target.holds:
        picture = _single_plane(picture)
    if picture.samples == 4 and "cmyk" not in target.holds:
        warnings.append(f"{target.name} cannot hold CMYK: it became RGB without a colour profile; .tif keeps it")
        picture = cmyk_to_rgb(picture)
    picture = _fit_alpha(picture, target, warnings)
    picture = _fit_depth(picture, target, depth, warnings)
    if lost := _lost_metadata(picture, target):
        warnings.append(f"{target.name} cannot hold this metadata, which is lost: {', '.join(lost)}")
    return picture, warnings


def full_range(dtype: np.dtype) -> tuple[float, float]:
    """The values of black and white. Black is 0 in a signed type too, as in a float."""
    return (0, 1) if dtype.kind in "fb" else (0, np.iinfo(dtype).max)


@np.errstate(invalid="ignore")  # a signalling NaN
def rescale(values: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """Map the full range of one type to that of another. Integers are rounded and clipped, and NaN is black."""
    dtype = np.dtype(dtype)
    if values.dtype == dtype or values.dtype.kind == dtype.kind == "f":
        return values.astype(dtype, copy=False)
    (low, high), (new_low, new_high) = full_range(values.dtype), full_range(dtype)
    source, result = values.reshape(-1), np.empty(values.size, dtype)
    for start in range(0, values.size, _BLOCK):
        unit = (source[start : start + _BLOCK].astype(np.float64) - low) / (high - low)
        if dtype.kind != "f":
            unit = np.rint(np.fmin(np.fmax(unit, 0), 1) * (new_high - new_low) + new_low)
        result[start : start + _BLOCK] = unit
    return result.reshape(values.shape)


def _single_plane(picture: Picture) -> Picture:
    leading = len(picture.axes.removesuffix("S")) - 2
    first = (0,) * leading
    alpha = None if picture.alpha is None else picture.alpha[first]
    return replace(picture, pixels=picture.pixels[first], axes=picture.axes[leading:], alpha=alpha)


def cmyk_to_rgb(picture: Picture) -> Picture:
    light = 1 - rescale(picture.pixels, np.float32)
    pixels = rescale(light[..., :3] * light[..., 3:], picture.pixels.dtype)
    return replace(picture, pixels=pixels, metadata=replace(picture.metadata, icc=None))


def _fit_alpha(picture: Picture, target: Format, warnings: list[str]) -> Picture:
    alpha = picture.alpha
    if alpha is None:
        return picture
    if picture.metadata.premultiplied and "premultiplied" not in target.holds:
        cover = rescale(alpha, np.float32)
        cover = np.where(cover > 0, cover, 1).reshape(alpha.shape + (1,) * picture.axes.count("S"))
        pixels = rescale(rescale(picture.pixels, np.float32) / cover, picture.pixels.dtype)
        picture = replace(picture, pixels=pixels, metadata=replace(picture.metadata, premultiplied=False))
    if ("alpha" if picture.samples > 1 else "grey alpha") in target.holds:
        return picture
    if alpha.min() < full_range(alpha.dtype)[1]:
        warnings.append(f"transparency (alpha) is lost in {target.name}; .png and .tif keep it")
    return replace(picture, alpha=None)


def _fit_depth(picture: Picture, target: Format, depth: str | None, warnings: list[str]) -> Picture:
    if depth is not None and depth not in _DEPTHS:
        raise SettingsError(f"depth must be one of {', '.join(_DEPTHS)}, not {depth!r}")
    pixels = picture.pixels
    own = np.dtype(np.uint8) if pixels.dtype == bool else pixels.dtype.newbyteorder("=")
    dtype = own if depth is None or (depth == "float" and own.kind == "f") else np.dtype(_DEPTHS[depth])
    if target.dtypes is not None and dtype.name not in target.dtypes:
        wanted, dtype = dtype, np.dtype(target.dtypes[0 if dtype.itemsize == 1 else -1])
        if depth is None and _counts_fit(pixels, dtype):
            pixels, outcome = pixels.astype(dtype), "the values are unchanged"
        else:
            low, high = full_range(own)
            outcome = f"{low}..{high} became 0..{full_range(dtype)[1]}"
        warnings.append(
            f"{target.name} cannot hold {_describe(wanted)} values, so they are written as {_describe(dtype)} "
            f"({outcome}); .tif keeps them"
        )
    if pixels.dtype.kind == "f" and dtype.kind != "f":
        warnings.extend(_clipping(pixels, dtype))
    elif pixels.dtype.kind == "i" and dtype.kind == "u" and (negative := np.count_nonzero(pixels < 0)):
        warnings.append(f"{negative:,} of {pixels.size:,} values lay below 0 and were clipped")
    # FITS may hold floats as scaled integers, which a request for floats undoes.
    converted = dtype.name != picture.metadata.dtype or (depth == "float" and target.name == "FITS")
    return replace(
        picture,
        pixels=rescale(pixels, dtype),
        alpha=None if picture.alpha is None else rescale(picture.alpha, dtype),
        metadata=replace(picture.metadata, converted=converted),
    )


def _counts_fit(pixels: np.ndarray, dtype: np.dtype) -> bool:
    """Whether these are counts in a signed or wide type, which mapping its full range would flatten to one grey."""
    is_counts = pixels.dtype.kind == "i" or (pixels.dtype.kind == "u" and pixels.dtype.itemsize > 2)
    return bool(is_counts and pixels.min() >= 0 and pixels.max() <= np.iinfo(dtype).max)


def _clipping(pixels: np.ndarray, dtype: np.dtype) -> list[str]:
    half_step = 0.5 / np.iinfo(dtype).max
    warnings = []
    if clipped := np.count_nonzero(pixels < -half_step) + np.count_nonzero(pixels > 1 + half_step):
        warnings.append(f"{clipped:,} of {pixels.size:,} values lay outside 0..1 and were clipped")
    if missing := np.count_nonzero(np.isnan(pixels)):
        warnings.append(f"{missing:,} of {pixels.size:,} values were NaN and became 0")
    return warnings


def _describe(dtype: np.dtype) -> str:
    return f"{dtype.itemsize * 8}-bit" + {"f": " float", "i": " signed"}.get(dtype.kind, "")


def _lost_metadata(picture: Picture, target: Format) -> list[str]:
    metadata = picture.metadata
    present = {
        "icc": metadata.icc and "ICC profile",
        "exif": metadata.exif and "EXIF",
        "xmp": metadata.xmp and "XMP",
        "resolution": metadata.resolution and metadata.resolution.unit != NO_UNIT and "resolution",
        "z_step": picture.z_step and "z spacing",
    }
    lost = [name for key, name in present.items() if name and key not in target.holds]
    if metadata.details_name and metadata.suffix not in target.suffixes:
        lost.append(metadata.details_name)
    return lost
