"""A grey image with a mask of valid pixels, which is what every step of blind kernel estimation works on.

It can be cropped, downscaled for an image pyramid, and scaled to a standard contrast. Contrast always means the
standard deviation of the valid pixels.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from PIL import Image

from deblur.estimate.scene import Window
from deblur.model.canvas import inpainted

# The regularisation weights and thresholds of kernel estimation are tuned for images with this standard deviation.
STANDARD_CONTRAST = 0.2
# A downscaled pixel is valid if more than this fraction of the area that it covers was valid.
_MIN_VALID_FRACTION = 0.7


@dataclass(frozen=True, eq=False)
class GreyImage:
    """One plane of grey values, of which some may be missing.

    Attributes:
        values: Float32 (rows, columns). Missing pixels hold a smooth guess, so that filters can run over them.
        valid: Boolean (rows, columns), False where a pixel is missing or must be ignored.
    """

    values: np.ndarray
    valid: np.ndarray

    @staticmethod
    def from_pixels(pixels: np.ndarray) -> GreyImage:
        """Return the image of 2-D `pixels` in which NaN marks a missing pixel. Those pixels are inpainted."""
        return GreyImage(inpainted(pixels.astype(np.float32)[None])[0], ~np.isnan(pixels))

    @property
    def with_nans(self) -> np.ndarray:
        """The values, with NaN at every pixel that is not valid."""
        return np.where(self.valid, self.values, np.float32(np.nan))

    @property
    def contrast(self) -> float:
        """The standard deviation of the valid pixels, or 0 if there are none."""
        return float(self.values[self.valid].std()) if self.valid.any() else 0.0

    def cropped(self, window: Window) -> GreyImage:
        """Return the part of the image inside `window`, a slice of rows and a slice of columns."""
        return GreyImage(self.values[window], self.valid[window])

    def standardised(self, contrast: float | None = None) -> GreyImage:
        """Return the image times `STANDARD_CONTRAST` / `contrast`, so that fixed weights and thresholds suit it.

        The mean is not subtracted. `contrast` defaults to the image's own. Patches pass that of a larger region, so
        that all get the same factor.
        """
        factor = np.float32(STANDARD_CONTRAST / max(contrast or self.contrast, 1e-30))
        return GreyImage(self.values * factor, self.valid)

    def downscaled(self, factor: float) -> GreyImage:
        """Return the image made smaller by exactly `factor`, dropping the last rows and columns if they do not fit.

        A large hole stays a hole, but scattered missing pixels do not make a downscaled pixel invalid.
        """
        if factor == 1:
            return self
        height, width = self.values.shape
        shape = max(int(height / factor), 1), max(int(width / factor), 1)
        source_size = min(shape[0] * factor, height), min(shape[1] * factor, width)
        values = resized(self.values, shape, source_size)
        if self.valid.all():
            return GreyImage(values, np.ones(shape, bool))
        valid_fraction = resized(self.valid, shape, source_size, Image.Resampling.BOX)
        return GreyImage(values, valid_fraction > _MIN_VALID_FRACTION)


def resized(
    pixels: np.ndarray,
    shape: tuple[int, ...],
    source_size: tuple[float, float] | None = None,
    method: Image.Resampling = Image.Resampling.BICUBIC,
) -> np.ndarray:
    """Resample a plane with Pillow, which antialiases when it shrinks.

    Args:
        pixels: A 2-D array without NaN.
        shape: The rows and columns of the result.
        source_size: The height and width of the part that is resampled, in pixels from the top left corner. They may
            be fractional. None takes the whole plane.
        method: The interpolation filter.

    Returns:
        A float32 array of `shape`.
    """
    box = source_size and (0, 0, source_size[1], source_size[0])
    return np.array(Image.fromarray(pixels.astype(np.float32)).resize((shape[1], shape[0]), method, box))
