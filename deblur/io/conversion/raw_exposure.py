"""Brighten a developed camera raw file for viewing.

In a raw file, white is the sensor's clipping level, so the picture looks dark. The gain is applied only on writing, so
that nothing clips before the restoration.
"""

import numpy as np

from deblur.io.conversion.values import rescale
from deblur.model.tone_curves import linear_to_srgb

# Up to this linear intensity, where white is 1, the gain applies in full. Brighter values are compressed.
_KNEE = 0.5


def brightened(pixels: np.ndarray, gain: float) -> np.ndarray:
    """Multiply the linear intensity by a gain, and compress the highlights so that they do not clip.

    An excess e above the knee becomes e / (1 + c·e). The constant c is chosen so that the sensor's clipping level still
    maps to white.

    Args:
        pixels: sRGB values of any shape, as integers over their type's full range or as floats in 0..1.
        gain: The factor on linear intensity.

    Returns:
        sRGB values of the same shape and type, from a lookup table with 16-bit resolution.
    """
    levels = np.linspace(0, 1, 2**16)
    # The sRGB curve is inverted by interpolation. Squaring puts more of its points near black, where it is steepest.
    nodes = levels**2
    linear = gain * np.interp(levels, linear_to_srgb(nodes), nodes)
    excess = np.maximum(linear - _KNEE, 0)
    compression = 1 / (1 - _KNEE) - 1 / (gain - _KNEE)
    lookup = linear_to_srgb(np.minimum(linear, _KNEE) + excess / (1 + compression * excess))
    result: np.ndarray = rescale(lookup.astype(np.float32), pixels.dtype)[rescale(pixels, np.uint16)]
    return result
