"""How estimates see an image: a window at a time, so that a huge one is never converted whole."""

from typing import Protocol

import numpy as np

from deblur.model.tone_curves import ToneCurve

Window = tuple[slice, ...]


class FrameReader(Protocol):
    @property
    def shape(self) -> tuple[int, ...]:
        """(Y, X) or (Z, Y, X)"""

    @property
    def ceiling(self) -> float:
        """The value from which pixels are clipped, or infinity."""

    @property
    def black(self) -> float | None:
        """What a pixel without light reads, if the values may follow `curve` from there to 1 above it."""

    @property
    def curve(self) -> ToneCurve:
        """The tone curve of the values, where `black` is known."""

    def read(self, window: Window) -> np.ndarray:
        """Float (channels, *window) with full scale at 1, and NaN for missing pixels. The slices may have a step."""


def grey_of(pixels: np.ndarray) -> np.ndarray:
    """Of three colours, the luma that JPEG stores at full size. Any other mix has the blur of its chroma too."""
    if len(pixels) == 3:
        return np.asarray(0.299 * pixels[0] + 0.587 * pixels[1] + 0.114 * pixels[2])
    return np.asarray(pixels.mean(axis=0))
