"""Convert pixel values between numeric types, and from CMYK to RGB."""

from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from deblur.io.picture import Picture

# This many values are converted at a time, which avoids a float64 copy of the whole image.
BLOCK = 1 << 18


def white(dtype: np.dtype) -> float:
    """Return the value of white in `dtype`: 1 for floats and bools, or else the maximum. Black is 0, even if signed."""
    return 1 if dtype.kind in "fb" else np.iinfo(dtype).max


# Casting a signalling NaN would otherwise raise NumPy's "invalid value" warning.
@np.errstate(invalid="ignore")
def rescale(values: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """Convert values to another type, scaling them so that white stays white.

    Args:
        values: An array of any shape.
        dtype: The new type. For an integer type, results are rounded and clipped to 0..white, and NaN becomes 0.

    Returns:
        An array of the same shape, which is `values` itself if the type is unchanged.
    """
    dtype = np.dtype(dtype)
    if values.dtype == dtype or values.dtype.kind == dtype.kind == "f":
        return values.astype(dtype, copy=False)
    source, result = values.reshape(-1), np.empty(values.size, dtype)
    for start in range(0, values.size, BLOCK):
        scaled = source[start : start + BLOCK].astype(np.float64) / white(values.dtype)
        if dtype.kind != "f":
            scaled = np.rint(np.fmin(np.fmax(scaled, 0), 1) * white(dtype))
        result[start : start + BLOCK] = scaled
    return result.reshape(values.shape)


def cmyk_to_rgb(picture: Picture) -> Picture:
    """Return a CMYK `picture` as RGB, by R = (1 − C)(1 − K) and so on, and without its CMYK colour profile.

    This approximation serves for an output format without CMYK, and for reading a kernel from a CMYK image.
    """
    reflectance = 1 - rescale(picture.pixels, np.float32)
    pixels = rescale(reflectance[..., :3] * reflectance[..., 3:], picture.pixels.dtype)
    return replace(picture, pixels=pixels, metadata=replace(picture.metadata, icc=None))
