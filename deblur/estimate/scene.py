"""The interface through which estimates read a frame, and helpers for sampling it.

Estimates read one window at a time, so that a huge frame is never converted to floating point as a whole.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import Protocol

import numpy as np

from deblur.model.tone_curves import ToneCurve

Window = tuple[slice, ...]  # one slice for each spatial axis

LUMA_WEIGHTS = (0.299, 0.587, 0.114)  # of red, green and blue in JPEG's luma


class FrameReader(Protocol):
    """Read access to one frame, which is a 2-D plane or a 3-D volume, in the units that the solver works in."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The frame's size in pixels, as (Y, X) or (Z, Y, X)."""

    @property
    def ceiling(self) -> float:
        """The saturation level: pixels at or above it are clipped. It is infinite if none are."""

    @property
    def black(self) -> float | None:
        """The value that `read` gives for a pixel value of 0, or None if no tone curve is to be undone.

        An estimate subtracts it before it undoes `curve`, to try a blur in linear intensity. White is 1 above it. It is
        None for data that do not run from black to their type's white, such as signed values or 12 bits in a 16-bit
        file, and if the user has turned linear light off.
        """

    @property
    def curve(self) -> ToneCurve:
        """The tone curve between linear intensity and the values. It applies only if `black` is not None."""

    def read(self, window: Window) -> np.ndarray:
        """Return the pixels in `window`, whose slices may have a step.

        The result is a float array of shape (samples, *window's shape), with full scale at 1 and NaN for missing
        pixels.
        """


def grey_of(pixels: np.ndarray) -> np.ndarray:
    """Return one grey image for `pixels` of shape (samples, ...): the luma of RGB, and otherwise the samples' mean.

    JPEG stores the luma at full resolution. Any other mix of RGB would include the extra blur of the subsampled chroma.
    """
    if len(pixels) == 3:
        red, green, blue = LUMA_WEIGHTS
        return np.asarray(red * pixels[0] + green * pixels[1] + blue * pixels[2])
    return np.asarray(pixels.mean(axis=0))


def disjoint_windows(shape: tuple[int, ...], sides: Sequence[int], max_per_axis: int) -> list[Window]:
    """Spread windows evenly over a frame, without overlap except for rounding.

    They sample a large frame for measurements in which no star or pixel should count twice.

    Args:
        shape: The frame's size in pixels.
        sides: The preferred size of a window along each axis. Along an axis that needs fewer than `max_per_axis`
            windows, they are resized to cover it.
        max_per_axis: The largest number of windows along one axis.

    Returns:
        The windows, with those nearest the frame's centre first.
    """
    spans = []
    for length, side in zip(shape, sides, strict=True):
        count = max(1, min(round(length / side), max_per_axis))
        half = math.ceil(min(length / count, 1.5 * side if count < max_per_axis else side) / 2)
        centres = [(2 * index + 1) * length // (2 * count) for index in range(count)]
        spans.append([slice(max(centre - half, 0), min(centre + half, length)) for centre in centres])

    def distance_from_centre(window: Window) -> int:
        return sum(abs(span.start + span.stop - length) for span, length in zip(window, shape, strict=True))

    return sorted(product(*spans), key=distance_from_centre)
