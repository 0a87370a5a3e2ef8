"""The kernel of a missed focus, which is the image of the lens's aperture.

It is a disk only in an ideal lens. The blades of an iris make it a polygon, and spherical aberration makes its rim
brighter or dimmer than its middle.
"""

import math
from dataclasses import dataclass

import numpy as np

_SUBSAMPLES = 6  # along each side of a pixel


@dataclass(frozen=True)
class Aperture:
    """A round or polygonal aperture.

    Attributes:
        radius: That of the disk with the same area, in pixels.
        rim: The brightness is 1 − `rim` in the middle, and 1 + `rim` at the edge.
        blades: The number of the polygon's sides, or 0 for a circle.
        turn: The polygon's rotation, as a fraction of the angle between two corners.
    """

    radius: float
    rim: float = 0.0
    blades: int = 0
    turn: float = 0.0

    def kernel(self) -> np.ndarray:
        """Draw the aperture as a centred kernel that sums to 1."""
        side = 2 * math.ceil(self.radius * (1.2 if self.blades else 1)) + 1
        x = (np.arange(side * _SUBSAMPLES) - (side * _SUBSAMPLES - 1) / 2) / _SUBSAMPLES
        distance = np.hypot(x, x[:, None]) / self.radius  # It is 1 on the outline.
        if self.blades:
            half = math.pi / self.blades
            from_normal = (np.arctan2(x[:, None], x) - 2 * half * self.turn) % (2 * half) - half
            distance *= np.cos(from_normal) * math.sqrt(math.tan(half) / half)
        inside = np.clip(0.5 + _SUBSAMPLES * self.radius * (1 - distance), 0, 1)
        brightness = inside * np.maximum(1 + self.rim * (2 * distance**2 - 1), 0)
        kernel = brightness.reshape(side, _SUBSAMPLES, side, _SUBSAMPLES).sum(axis=(1, 3))
        return np.asarray(kernel / kernel.sum())
