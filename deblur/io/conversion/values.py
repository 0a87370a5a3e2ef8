"""Pixels in another type, or other colours."""

from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from deblur.io.picture import Picture

BLOCK = 1 << 18  # values converted at a time, so that no float copy of the whole is made


def white(dtype: np.dtype) -> float:
    """Black is 0, in a signed type too."""
    return 1 if dtype.kind in "fb" else np.iinfo(dtype).max


@np.errstate(invalid="ignore")  # a signalling NaN
def rescale(values: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """Map the white of one type to that of another. Integers are rounded and clipped, and NaN is black."""
    dtype = np.dtype(dtype)
    if values.dtype == dtype or values.dtype.kind == dtype.kind == "f":
        return values.astype(dtype, copy=False)
    source, result = values.reshape(-1), np.empty(values.size, dtype)
    for start in range(0, values.size, BLOCK):
        unit = source[start : start + BLOCK].astype(np.float64) / white(values.dtype)
        if dtype.kind != "f":
            unit = np.rint(np.fmin(np.fmax(unit, 0), 1) * white(dtype))
        result[start : start + BLOCK] = unit
    return result.reshape(values.shape)


def cmyk_to_rgb(picture: Picture) -> Picture:
    light = 1 - rescale(picture.pixels, np.float32)
    pixels = rescale(light[..., :3] * light[..., 3:], picture.pixels.dtype)
    return replace(picture, pixels=pixels, metadata=replace(picture.metadata, icc=None))
