"""A grey picture at another size or contrast."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from PIL import Image

from deblur.estimate.scene import Window
from deblur.model.canvas import inpainted

CONTRAST = 0.2  # the standard deviation that every weight in this package assumes


@dataclass(frozen=True, eq=False)
class Grey:
    values: np.ndarray  # float32, with a smooth guess where nothing was seen
    seen: np.ndarray

    @staticmethod
    def of(pixels: np.ndarray) -> Grey:
        """From pixels in which NaN marks what is missing."""
        return Grey(inpainted(pixels.astype(np.float32)[None])[0], ~np.isnan(pixels))

    @property
    def pixels(self) -> np.ndarray:
        return np.where(self.seen, self.values, np.float32(np.nan))

    @property
    def contrast(self) -> float:
        return float(self.values[self.seen].std()) if self.seen.any() else 0.0

    def without(self, hidden: np.ndarray) -> Grey:
        return Grey(self.values, self.seen & ~hidden)

    def within(self, window: Window) -> Grey:
        return Grey(self.values[window], self.seen[window])

    def standardised(self, contrast: float | None = None) -> Grey:
        return Grey(self.values * np.float32(CONTRAST / max(contrast or self.contrast, 1e-30)), self.seen)

    def shrunk(self, factor: float) -> Grey:
        """Smaller by exactly `factor`. Holes stay holes, and scattered missing pixels do not add up to one."""
        if factor == 1:
            return self
        height, width = self.values.shape
        shape = max(int(height / factor), 1), max(int(width / factor), 1)
        covered = min(shape[0] * factor, height), min(shape[1] * factor, width)
        values = resized(self.values, shape, covered)
        if self.seen.all():
            return Grey(values, np.ones(shape, bool))
        return Grey(values, resized(self.seen, shape, covered, Image.Resampling.BOX) > 0.7)


def resized(
    pixels: np.ndarray,
    shape: tuple[int, ...],
    covered: tuple[float, float] | None = None,
    method: Image.Resampling = Image.Resampling.BICUBIC,
) -> np.ndarray:
    """Of the first `covered` rows and columns, or of all."""
    box = covered and (0, 0, covered[1], covered[0])
    return np.array(Image.fromarray(pixels.astype(np.float32)).resize((shape[1], shape[0]), method, box))
