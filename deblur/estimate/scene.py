"""How estimates see an image: a window at a time, so that a huge one is never converted whole."""

from typing import Protocol

import numpy as np

Window = tuple[slice, ...]


class Scene(Protocol):
    @property
    def shape(self) -> tuple[int, ...]:
        """(Y, X) or (Z, Y, X)"""

    @property
    def ceiling(self) -> float:
        """The value from which pixels are clipped, or infinity."""

    def read(self, window: Window) -> np.ndarray:
        """Float (channels, *window) with full scale at 1, and NaN for missing pixels. The slices may have a step."""
