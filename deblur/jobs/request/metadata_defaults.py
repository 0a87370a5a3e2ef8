"""The settings that a file answers for itself."""

import math

from deblur.errors import DeblurError
from deblur.io.metadata.transfer import is_linear_by_format, stated_curve
from deblur.io.picture import Picture
from deblur.settings import DECLARATIONS, Settings

_WHITE = 65535
# Demosaicing leaves the pixels of a clipped area a little below white. This is 98 % of its light.
_RAW_CLIPPING = 0.991 * _WHITE


def metadata_defaults(picture: Picture, requested: Settings) -> dict[str, object]:
    """Those left open. Under an explicit sigma, which every saved config has, nothing new switches itself on."""
    metadata, automatic = picture.metadata, not requested.states_objective
    if metadata.other_mosaic and requested.bayer is not False:
        raise DeblurError(
            f"its colour mosaic is not 2 × 2 ({metadata.other_mosaic}), and cannot be restored as one: "
            "demosaic it first, or give --no-bayer if it is in fact grey"
        )
    told: dict[str, object] = {}
    skips = automatic if requested.skip_padding is None else requested.skip_padding
    if skips and metadata.nodata is not None and math.isfinite(metadata.nodata):
        told["nodata"] = metadata.nodata
    if automatic and (curve := _tone_curve(picture, requested)) not in (None, "srgb"):
        told["tone_curve"] = curve
    if automatic and metadata.bayer:
        told["bayer"] = True
    if metadata.z_step_is_new and not automatic and requested.axes:  # as a saved config states them
        told["z_step"] = None
    if metadata.exposure:
        told |= {"linear_light": True, "saturation": _RAW_CLIPPING, "full_scale": _WHITE}
    return {key: value for key, value in told.items() if getattr(requested, key) is DECLARATIONS[key].default}


def _tone_curve(picture: Picture, requested: Settings) -> str | None:
    """A user who asks to undo a curve knows that there is one, whatever is usual for the format."""
    has_a_curve = requested.linear_light or requested.noise_model == "camera"
    return stated_curve(picture) or ("linear" if is_linear_by_format(picture) and not has_a_curve else None)
