"""Notices settings that are in the wrong units for an image, or were chosen for an image of another depth."""

import numpy as np

from deblur.restoration.prepare.levels import Extremes, nominal_scale
from deblur.settings import Settings

_FAR = 4  # as far as the data may be from a type's white for the automatic full scale still to be that white


def units_note(given: Settings, extremes: Extremes, dtype: np.dtype) -> str | None:
    """`given` has no automatic choices filled in yet."""
    span = extremes.highest - extremes.lowest
    values = f"values from {extremes.lowest:g} to {extremes.highest:g}"
    scale = given.full_scale
    # A full scale of 1 asks for the file's own units, whatever they are.
    if scale and scale > 1 and (span > _FAR * scale or (dtype.kind in "iu" and scale > _FAR * nominal_scale(dtype))):
        return f"full_scale {scale:g} does not suit {values}: if the config was saved from another image, set it anew"
    if isinstance(given.saturation, float) and given.saturation < extremes.lowest + span / _FAR:
        return f"saturation {given.saturation:g} counts most of the range as clipped: it is in the file's own {values}"
    if scale is None and given.noise and given.noise >= 1:
        return f"noise {given.noise:g} is a fraction of full scale, not a pixel value: 0.01 means 1 %"
    return None
