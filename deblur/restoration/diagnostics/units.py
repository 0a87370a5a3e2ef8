"""A check for settings that are in the wrong units for an image, or were chosen for an image of another bit depth."""

import numpy as np

from deblur.restoration.prepare.levels import Extremes, nominal_scale
from deblur.settings import Settings

# A setting is suspect if it is off by more than this factor. The automatic full scale allows the same factor between
# the data's range and the type's white.
_MAX_FACTOR = 4


def units_warning(requested: Settings, extremes: Extremes, dtype: np.dtype) -> str | None:
    """Check `full_scale`, `saturation` and `noise` against the range of a channel's values.

    Args:
        requested: The user's settings, before any automatic choice is filled in.
        extremes: The channel's lowest and highest pixel values.
        dtype: The type of the pixels.

    Returns:
        A warning about the first setting that looks wrong, or None.
    """
    span = extremes.highest - extremes.lowest
    value_range = f"values from {extremes.lowest:g} to {extremes.highest:g}"
    scale, saturation = requested.full_scale, requested.saturation
    # A full scale of 1 selects the file's own units, whatever they are.
    if (
        scale
        and scale > 1
        and (span > _MAX_FACTOR * scale or (dtype.kind in "iu" and scale > _MAX_FACTOR * nominal_scale(dtype)))
    ):
        return (
            f"full_scale {scale:g} does not suit {value_range}: if the config was saved from another image, set it anew"
        )
    if isinstance(saturation, float) and saturation < extremes.lowest + span / _MAX_FACTOR:
        return f"saturation {saturation:g} counts most of the range as clipped: it is in the file's own {value_range}"
    if scale is None and requested.noise and requested.noise >= 1:
        return f"noise {requested.noise:g} is a fraction of full scale, not a pixel value: 0.01 means 1 %"
    return None
