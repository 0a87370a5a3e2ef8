"""A grey picture at another size or contrast."""

import numpy as np
from PIL import Image

from deblur.model.canvas import filled

CONTRAST = 0.2  # the standard deviation that every weight in this package assumes


def standardised(grey: np.ndarray, ground: np.ndarray | float) -> np.ndarray:
    above = grey - ground
    return np.asarray((above * (CONTRAST / np.nanstd(above))).astype(np.float32))


def resized(pixels: np.ndarray, shape: tuple[int, ...], covered: tuple[float, float] | None = None) -> np.ndarray:
    """Of the first `covered` rows and columns, or of all."""
    box = covered and (0, 0, covered[1], covered[0])
    return np.array(
        Image.fromarray(pixels.astype(np.float32)).resize((shape[1], shape[0]), Image.Resampling.BICUBIC, box)
    )


def shrunk(grey: np.ndarray, factor: float) -> np.ndarray:
    """Smaller by exactly `factor`. Missing pixels stay missing."""
    if factor == 1:
        return grey
    shape = int(grey.shape[0] / factor), int(grey.shape[1] / factor)
    covered = min(shape[0] * factor, grey.shape[0]), min(shape[1] * factor, grey.shape[1])
    missing = np.isnan(grey)
    if not missing.any():
        return resized(grey, shape, covered)
    small = resized(filled(grey[None])[0], shape, covered)
    small[resized(missing, shape, covered) > max(0.25, 1.5 * missing.mean())] = np.nan
    return small
