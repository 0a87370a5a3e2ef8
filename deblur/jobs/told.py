"""The settings that a file answers for itself."""

import math

from deblur.io.picture import Picture
from deblur.settings import DECLARATIONS, Settings

_WHITE = 65535
# Demosaicing leaves the pixels of a clipped area a little below white. This is 98 % of its light.
_RAW_CLIPPING = 0.991 * _WHITE


def told_by(picture: Picture, asked: Settings) -> dict[str, object]:
    """Those left open. Under an explicit sigma, which every saved config has, nothing new switches itself on."""
    metadata, automatic = picture.metadata, not asked.states_objective
    told: dict[str, object] = {}
    skips = automatic if asked.skip_padding is None else asked.skip_padding
    if skips and metadata.nodata is not None and math.isfinite(metadata.nodata):
        told["nodata"] = metadata.nodata
    if automatic and metadata.bayer:
        told["bayer"] = True
    if metadata.z_step_is_new and not automatic and asked.axes:  # as a saved config states them
        told["z_step"] = None
    if metadata.exposure:
        told |= {"linear_light": True, "saturation": _RAW_CLIPPING, "full_scale": _WHITE}
    return {key: value for key, value in told.items() if getattr(asked, key) is DECLARATIONS[key].default}
