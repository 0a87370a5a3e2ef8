"""Tone curves, which relate the values stored in a file to linear intensity. White is 1 on both scales.

All have the form of the sRGB curve (IEC 61966-2-1). Above a knee,

    intensity = ((stored + offset) / (1 + offset)) ^ gamma,

and below it a straight line leads to zero. The form also covers Rec. 709, L*, plain gammas and linear data.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_STEEPEST_TOE = 32.0  # A plain gamma is infinitely steep at black, which would magnify noise without bound.
_DARKEST_SLOPE_AT = 0.0031308  # the intensity at the knee of sRGB


@dataclass(frozen=True)
class ToneCurve:
    """A curve of the form above. Make one with `tone_curve`."""

    gamma: float
    offset: float
    stored_knee: float
    linear_knee: float
    toe_slope: float  # stored value per unit of intensity, below the knee

    @property
    def is_linear(self) -> bool:
        """Whether the stored values are already linear intensity, so that there is no curve to undo."""
        return self.gamma == 1

    def to_linear(self, stored: np.ndarray) -> np.ndarray:
        """The linear intensity of each value in `stored`."""
        above = ((np.maximum(stored, self.stored_knee) + self.offset) / (1 + self.offset)) ** self.gamma
        return np.asarray(np.where(stored <= self.stored_knee, stored / self.toe_slope, above))

    def to_stored(self, linear: np.ndarray) -> np.ndarray:
        """The stored value of each intensity in `linear`."""
        above = (1 + self.offset) * np.maximum(linear, self.linear_knee) ** (1 / self.gamma) - self.offset
        return np.asarray(np.where(linear <= self.linear_knee, linear * self.toe_slope, above))

    def slope(self, linear: np.ndarray) -> np.ndarray:
        """The derivative of `to_stored` at each intensity in `linear`, which converts small errors to stored values.

        Below this curve's knee or that of sRGB, whichever is higher, it keeps the value that it has just above.
        """
        power = np.maximum(linear, max(self.linear_knee, _DARKEST_SLOPE_AT)) ** (1 / self.gamma - 1)
        return np.asarray((1 + self.offset) / self.gamma * power)


SRGB = ToneCurve(2.4, 0.055, 0.04045, 0.0031308, 12.92)  # with the standard's own rounded constants
LINEAR = ToneCurve(1.0, 0.0, 0.0, 0.0, 1.0)


def gamma_curve(gamma: float, offset: float = 0.0) -> ToneCurve:
    """The curve with this `gamma` and `offset`. A gamma of 1 gives `LINEAR`, whatever the offset.

    Its toe, the straight part, is the tangent through zero, unless that is too steep or ends above a stored 0.25.
    """
    if gamma == 1:
        return LINEAR
    knee = min(max(offset / (gamma - 1), _STEEPEST_TOE ** (-1 / (gamma - 1)), 1e-6), 0.25)
    at_knee = ((knee + offset) / (1 + offset)) ** gamma
    return ToneCurve(gamma, offset, knee, at_knee, knee / at_knee)


def tone_curve(name: str | None) -> ToneCurve:
    """The curve that the `tone_curve` setting names.

    Args:
        name: The setting's checked value: `srgb`, `linear`, `GAMMA` or `GAMMA,OFFSET`. None means sRGB.
    """
    if name is None or name == "srgb":
        return SRGB
    return LINEAR if name == "linear" else gamma_curve(*map(float, name.split(",")))


srgb_to_linear, linear_to_srgb = SRGB.to_linear, SRGB.to_stored
