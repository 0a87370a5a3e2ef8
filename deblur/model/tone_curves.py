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
        return self.gamma == 1

    def to_linear(self, stored: np.ndarray) -> np.ndarray:
        """The linear intensity of each stored value."""
        above = ((np.maximum(stored, self.stored_knee) + self.offset) / (1 + self.offset)) ** self.gamma
        return np.asarray(np.where(stored <= self.stored_knee, stored / self.toe_slope, above))

    def to_stored(self, linear: np.ndarray) -> np.ndarray:
        """The stored value of each linear intensity."""
        above = (1 + self.offset) * np.maximum(linear, self.linear_knee) ** (1 / self.gamma) - self.offset
        return np.asarray(np.where(linear <= self.linear_knee, linear * self.toe_slope, above))

    def slope(self, linear: np.ndarray) -> np.ndarray:
        """The derivative of `to_stored`, held constant in the deepest shadows."""
        power = np.maximum(linear, max(self.linear_knee, _DARKEST_SLOPE_AT)) ** (1 / self.gamma - 1)
        return np.asarray((1 + self.offset) / self.gamma * power)


SRGB = ToneCurve(2.4, 0.055, 0.04045, 0.0031308, 12.92)  # with the standard's own rounded constants
LINEAR = ToneCurve(1.0, 0.0, 0.0, 0.0, 1.0)


def gamma_curve(gamma: float, offset: float = 0.0) -> ToneCurve:
    """The curve with this gamma and offset. Its toe is the tangent through zero, if that is not too steep."""
    if gamma == 1:
        return LINEAR
    knee = min(max(offset / (gamma - 1), _STEEPEST_TOE ** (-1 / (gamma - 1)), 1e-6), 0.25)
    at_knee = ((knee + offset) / (1 + offset)) ** gamma
    return ToneCurve(gamma, offset, knee, at_knee, knee / at_knee)


def tone_curve(name: str | None) -> ToneCurve:
    """The curve for a checked value of the `tone_curve` setting: `srgb`, `linear`, `GAMMA` or `GAMMA,OFFSET`."""
    if name is None or name == "srgb":
        return SRGB
    return LINEAR if name == "linear" else gamma_curve(*map(float, name.split(",")))


srgb_to_linear, linear_to_srgb = SRGB.to_linear, SRGB.to_stored
