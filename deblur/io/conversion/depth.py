"""Choose the type and scale of an output's pixel values, and convert to them.

A depth is "8", "16", "float" or "counts". The first three map the input's white to the output's white, which is the
largest value of an integer type and 1 for floats. "counts" gives floats on the input's own scale, so that nothing
clips. A depth of None keeps the input's type if the output format has it.
"""

from dataclasses import replace

import numpy as np

from deblur.errors import SettingsError
from deblur.io.conversion.values import BLOCK, rescale, white
from deblur.io.formats import Format
from deblur.io.picture import Picture

DEPTHS = {"8": "uint8", "16": "uint16", "float": "float32", "counts": "float32"}


def working_type(picture: Picture, depth: str | None) -> np.dtype:
    """Return the type in which to compute new pixels, so that writing them rounds only once.

    Args:
        picture: The input, as it was read.
        depth: The depth at which the result will be written.
    """
    current = picture.pixels.dtype
    metadata = picture.metadata
    if depth is None:
        return current
    # Values with fewer bits than their type, and camera raw values (which have an `exposure`), are scaled again on
    # writing, so they stay floats.
    wanted = np.dtype(np.float32 if metadata.bits or metadata.exposure else DEPTHS[depth])
    if wanted.kind != "f":
        return wanted
    if current.kind == "f":
        return current
    # float32 cannot hold every integer of more than 16 bits exactly.
    return np.dtype(np.float64) if depth == "counts" and current.itemsize > 2 else wanted


def fit_depth(picture: Picture, target: Format, depth: str | None, warnings: list[str]) -> Picture:
    """Convert a picture's pixels and alpha to the requested depth, or to the nearest that the format has.

    Args:
        picture: What is to be written. Its pixels may already have another type than its file had, provided that the
            white of one type was mapped to the white of the other.
        target: The output format.
        depth: A key of `DEPTHS`, or None to keep the pixels' type.
        warnings: Receives a message for each forced change of depth, and for clipped or NaN values.

    Returns:
        The converted picture. Its metadata record whether the depth changed, and the factor on the values.

    Raises:
        SettingsError: The depth is unknown.
    """
    if depth is not None and depth not in DEPTHS:
        raise SettingsError(f"depth must be one of {', '.join(DEPTHS)}, not {depth!r}")
    pixels, alpha, metadata = picture.pixels, picture.alpha, picture.metadata
    source = np.dtype(metadata.dtype or pixels.dtype)
    bits = metadata.bits  # This is set only if the file uses fewer bits than its type has, as 12-bit TIFF does.
    holds_floats = target.dtypes is None
    # A format whose header gives physical units (FITS) keeps the scale for "float" too, so that the units stay true.
    keeps_counts = holds_floats and (depth == "counts" or (depth == "float" and "units" in target.holds))
    dtype = _output_type(pixels.dtype, depth)
    gain = 1.0

    # If the format lacks the type, one-byte values get its narrowest type and all others get its widest.
    if target.dtypes is not None and dtype.name not in target.dtypes:
        wanted = dtype
        dtype = np.dtype(target.dtypes[0 if wanted.itemsize == 1 else -1])
        if depth is None and not bits and _counts_fit(pixels, dtype):
            pixels = pixels.astype(dtype)
            keeps_counts = True
            outcome = "the values are unchanged"
        else:
            outcome = f"0..{2**bits - 1 if bits else white(pixels.dtype)} became 0..{white(dtype)}"
        warnings.append(
            f"{target.name} cannot hold {_type_name(wanted)} values, so they are written as {_type_name(dtype)} "
            f"({outcome}); .tif keeps them"
        )
    if keeps_counts and dtype.kind == "f":
        pixels = _to_counts(pixels, source, dtype)
    elif not keeps_counts:
        gain = white(dtype) / white(source)

    # Values with fewer bits than their type are stretched so that 2**bits - 1 becomes white, or else clipped to it.
    if bits and not keeps_counts and (depth or not holds_floats):
        stretch = white(source) / (2**bits - 1)
        pixels = rescale(pixels, np.float32) * np.float32(stretch)
        gain = gain * stretch
        if depth is None and dtype == source:
            warnings.append(
                f"{target.name} cannot hold {bits}-bit values, so 0..{2**bits - 1} became 0..{white(dtype)}"
            )
    elif bits and depth is None and "bits" in target.holds and pixels.max() >= 2**bits:
        warnings.extend(_clipping_warnings(pixels, 2**bits - 1, 0))
        pixels = np.minimum(pixels, 2**bits - 1)

    # The final rescaling clips silently, so the values that it will clip are counted first.
    if pixels.dtype.kind == "f" and dtype.kind != "f":
        # A value within half an integer step of the range rounds into it, and does not count.
        warnings.extend(_clipping_warnings(pixels, 1, 0.5 / white(dtype)))
    elif pixels.dtype.kind == "i" and dtype.kind == "u" and (negative := np.count_nonzero(pixels < 0)):
        warnings.append(f"{negative:,} of {pixels.size:,} values lay below 0 and were clipped")
    # FITS may hold floats as scaled integers, which a request for floats undoes.
    converted = dtype.name != metadata.dtype or gain != 1 or (keeps_counts and "units" in target.holds)
    return replace(
        picture,
        pixels=rescale(pixels, dtype),
        alpha=None if alpha is None else rescale(alpha, dtype),
        metadata=replace(metadata, converted=converted, gain=gain, bits=None if converted else bits),
    )


def _output_type(current: np.dtype, depth: str | None) -> np.dtype:
    """Return the type that `depth` selects, in native byte order. Floats keep their precision; bools become uint8."""
    current = np.dtype(np.uint8) if current.kind == "b" else current.newbyteorder("=")
    wanted = current if depth is None else np.dtype(DEPTHS[depth])
    return current if wanted.kind == current.kind == "f" else wanted


@np.errstate(invalid="ignore")
def _to_counts(pixels: np.ndarray, source: np.dtype, dtype: np.dtype) -> np.ndarray:
    """Convert pixels to floats of type `dtype` on the scale of the file's own type, `source`.

    Integers that were scaled to 0..1 are scaled back. A result within rounding error of a whole number is set to it, so
    that unchanged pixels get their original counts exactly.
    """
    if pixels.dtype.kind != "f" or source.kind == "f":
        return pixels.astype(dtype, copy=False)
    flat, result = pixels.reshape(-1), np.empty(pixels.size, dtype)
    for start in range(0, pixels.size, BLOCK):
        counts = flat[start : start + BLOCK].astype(np.float64) * white(source)
        rounded = np.rint(counts)
        is_whole = abs(counts - rounded) <= np.finfo(dtype).eps * abs(rounded)
        result[start : start + BLOCK] = np.where(is_whole, rounded, counts)
    return result.reshape(pixels.shape)


def _counts_fit(pixels: np.ndarray, dtype: np.dtype) -> bool:
    """Return whether the pixels are signed or wide integers whose values all fit into `dtype` unchanged.

    Such types usually hold counts far below their maximum, so mapping their full range would flatten the picture to one
    grey.
    """
    is_counts = pixels.dtype.kind == "i" or (pixels.dtype.kind == "u" and pixels.dtype.itemsize > 2)
    return bool(is_counts and pixels.min() >= 0 and pixels.max() <= np.iinfo(dtype).max)


def _clipping_warnings(pixels: np.ndarray, highest: int, tolerance: float) -> list[str]:
    """Return warnings about NaNs, and about values more than `tolerance` outside 0..`highest`, with the flux lost."""
    warnings = []
    above = pixels[pixels > highest + tolerance]
    if clipped := np.count_nonzero(pixels < -tolerance) + above.size:
        lost_flux = np.sum(above - highest, where=np.isfinite(above), dtype=np.float64)
        total_flux = np.sum(pixels, where=np.isfinite(pixels) & (pixels > 0), dtype=np.float64)
        loss = f", which lost {100 * lost_flux / total_flux:.2g}% of the light" if lost_flux else ""
        warnings.append(
            f"{clipped:,} of {pixels.size:,} values lay outside 0..{highest} and were clipped{loss}; "
            "--depth counts keeps them in TIFF or FITS"
        )
    if missing := np.count_nonzero(np.isnan(pixels)):
        warnings.append(f"{missing:,} of {pixels.size:,} values were NaN and became 0")
    return warnings


def _type_name(dtype: np.dtype) -> str:
    """Name a type for a warning, as in "16-bit signed" or "32-bit float"."""
    return f"{dtype.itemsize * 8}-bit" + {"f": " float", "i": " signed"}.get(dtype.kind, "")
