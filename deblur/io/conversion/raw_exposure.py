"""The brightness of a developed raw file. It is raised only for writing, so that nothing clips before the solve."""

import numpy as np

from deblur.io.conversion.values import rescale
from deblur.model.tone_curves import linear_to_srgb

_KNEE = 0.5  # light below this is raised in proportion


def brightened(pixels: np.ndarray, gain: float) -> np.ndarray:
    """sRGB values with `gain` times the light, and a shoulder that still ends at white where the sensor clipped."""
    coded = np.linspace(0, 1, 2**16)
    light = gain * np.interp(coded, linear_to_srgb(coded**2), coded**2)
    above = np.maximum(light - _KNEE, 0)
    bend = 1 / (1 - _KNEE) - 1 / (gain - _KNEE)
    table = linear_to_srgb(np.minimum(light, _KNEE) + above / (1 + bend * above))
    shown: np.ndarray = rescale(table.astype(np.float32), pixels.dtype)[rescale(pixels, np.uint16)]
    return shown
