"""The type and scale of an output's values."""

from dataclasses import replace

import numpy as np

from deblur.errors import SettingsError
from deblur.io.conversion.values import BLOCK, rescale, white
from deblur.io.formats import Format
from deblur.io.picture import Picture

DEPTHS = {"8": "uint8", "16": "uint16", "float": "float32", "counts": "float32"}


def working_type(picture: Picture, depth: str | None) -> np.dtype:
    """The type in which to compute new pixels for `picture`, so that writing them at `depth` rounds only once."""
    own, metadata = picture.pixels.dtype, picture.metadata
    if depth is None:
        return own
    wanted = np.dtype(np.float32 if metadata.bits or metadata.exposure else DEPTHS[depth])
    if wanted.kind != "f":
        return wanted
    return own if own.kind == "f" else np.dtype(np.float64) if depth == "counts" and own.itemsize > 2 else wanted


def fit_depth(picture: Picture, target: Format, depth: str | None, warnings: list[str]) -> Picture:
    """The pixels may be of another type than their file's, with white as white."""
    if depth is not None and depth not in DEPTHS:
        raise SettingsError(f"depth must be one of {', '.join(DEPTHS)}, not {depth!r}")
    pixels, alpha, metadata = picture.pixels, picture.alpha, picture.metadata
    source, bits = np.dtype(metadata.dtype or pixels.dtype), metadata.bits
    holds_floats = target.dtypes is None
    keeps_counts = holds_floats and (depth == "counts" or (depth == "float" and "units" in target.holds))
    dtype, gain = _output_type(pixels.dtype, depth), 1.0
    if target.dtypes is not None and dtype.name not in target.dtypes:
        wanted, dtype = dtype, np.dtype(target.dtypes[0 if dtype.itemsize == 1 else -1])
        if depth is None and not bits and _counts_fit(pixels, dtype):
            pixels, outcome, keeps_counts = pixels.astype(dtype), "the values are unchanged", True
        else:
            outcome = f"0..{2**bits - 1 if bits else white(pixels.dtype)} became 0..{white(dtype)}"
        warnings.append(
            f"{target.name} cannot hold {_describe(wanted)} values, so they are written as {_describe(dtype)} "
            f"({outcome}); .tif keeps them"
        )
    if keeps_counts and dtype.kind == "f":
        pixels = _counts(pixels, source, dtype)
    elif not keeps_counts:
        gain = white(dtype) / white(source)
    if bits and not keeps_counts and (depth or not holds_floats):
        stretch = white(source) / (2**bits - 1)
        pixels, gain = rescale(pixels, np.float32) * np.float32(stretch), gain * stretch
        if depth is None and dtype == source:
            warnings.append(
                f"{target.name} cannot hold {bits}-bit values, so 0..{2**bits - 1} became 0..{white(dtype)}"
            )
    elif bits and depth is None and "bits" in target.holds and pixels.max() >= 2**bits:
        warnings.extend(_clipping(pixels, 2**bits - 1, 0))
        pixels = np.minimum(pixels, 2**bits - 1)
    if pixels.dtype.kind == "f" and dtype.kind != "f":
        warnings.extend(_clipping(pixels, 1, 0.5 / white(dtype)))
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


def _output_type(own: np.dtype, depth: str | None) -> np.dtype:
    own = np.dtype(np.uint8) if own.kind == "b" else own.newbyteorder("=")
    wanted = own if depth is None else np.dtype(DEPTHS[depth])
    return own if wanted.kind == own.kind == "f" else wanted


@np.errstate(invalid="ignore")
def _counts(pixels: np.ndarray, source: np.dtype, dtype: np.dtype) -> np.ndarray:
    """The values on the file's own scale. Those that were whole numbers before they became 0..1 are so again."""
    if pixels.dtype.kind != "f" or source.kind == "f":
        return pixels.astype(dtype, copy=False)
    flat, result = pixels.reshape(-1), np.empty(pixels.size, dtype)
    for start in range(0, pixels.size, BLOCK):
        counts = flat[start : start + BLOCK].astype(np.float64) * white(source)
        whole = np.rint(counts)
        result[start : start + BLOCK] = np.where(abs(counts - whole) <= np.finfo(dtype).eps * abs(whole), whole, counts)
    return result.reshape(pixels.shape)


def _counts_fit(pixels: np.ndarray, dtype: np.dtype) -> bool:
    """Whether these are counts in a signed or wide type, which mapping its full range would flatten to one grey."""
    is_counts = pixels.dtype.kind == "i" or (pixels.dtype.kind == "u" and pixels.dtype.itemsize > 2)
    return bool(is_counts and pixels.min() >= 0 and pixels.max() <= np.iinfo(dtype).max)


def _clipping(pixels: np.ndarray, highest: int, slack: float) -> list[str]:
    warnings, above = [], pixels[pixels > highest + slack]
    if clipped := np.count_nonzero(pixels < -slack) + above.size:
        lost = np.sum(above - highest, where=np.isfinite(above), dtype=np.float64)
        light = np.sum(pixels, where=np.isfinite(pixels) & (pixels > 0), dtype=np.float64)
        cost = f", which lost {100 * lost / light:.2g}% of the light" if lost else ""
        warnings.append(
            f"{clipped:,} of {pixels.size:,} values lay outside 0..{highest} and were clipped{cost}; "
            "--depth counts keeps them in TIFF or FITS"
        )
    if missing := np.count_nonzero(np.isnan(pixels)):
        warnings.append(f"{missing:,} of {pixels.size:,} values were NaN and became 0")
    return warnings


def _describe(dtype: np.dtype) -> str:
    return f"{dtype.itemsize * 8}-bit" + {"f": " float", "i": " signed"}.get(dtype.kind, "")
