"""Defaults for settings that come from an image file's metadata: tone curve, Bayer mosaic, no-data value and levels."""

import math

from deblur.errors import DeblurError
from deblur.io.metadata.transfer import declared_tone_curve, is_linear_by_format
from deblur.io.picture import Picture
from deblur.settings import DECLARATIONS, Settings

_RAW_WHITE = 65535  # This is the stored value of white in a developed camera raw file.
# This is the stored value from which a raw file's pixel counts as clipped. It is 98 % of white in linear intensity,
# because demosaicing leaves the pixels of a clipped area a little below white.
_RAW_CEILING = 0.991 * _RAW_WHITE


def metadata_defaults(picture: Picture, requested: Settings) -> dict[str, object]:
    """Find the settings that the file's metadata imply and that the user left at their defaults.

    If the user gave `sigma`, the metadata switch on no tone curve, mosaic or no-data value. Every saved config has a
    `sigma`, and must keep giving the same pixels.

    Args:
        picture: The image, with its metadata.
        requested: The settings that the user gave.

    Returns:
        Values by the name of their setting, to lay over the requested ones.

    Raises:
        DeblurError: The file has a colour mosaic that is not 2 × 2, and the user did not give `--no-bayer`.
    """
    metadata = picture.metadata
    is_automatic = not requested.states_objective
    if metadata.other_mosaic and requested.bayer is not False:
        raise DeblurError(
            f"its colour mosaic is not 2 × 2 ({metadata.other_mosaic}), and cannot be restored as one: "
            "demosaic it first, or give --no-bayer if it is in fact grey"
        )
    defaults: dict[str, object] = {}
    skips_padding = is_automatic if requested.skip_padding is None else requested.skip_padding
    if skips_padding and metadata.nodata is not None and math.isfinite(metadata.nodata):
        defaults["nodata"] = metadata.nodata
    if is_automatic and (curve := _tone_curve(picture, requested)) not in (None, "srgb"):
        defaults["tone_curve"] = curve
    if is_automatic and metadata.bayer:
        defaults["bayer"] = True
    # The first release read no z step from such a file, so the configs that it saved must not gain one. A saved config
    # is recognised by having both `sigma` and `axes`.
    if metadata.z_step_is_new and not is_automatic and requested.axes:
        defaults["z_step"] = None
    if metadata.exposure:  # Only a camera raw file has this value.
        defaults |= {"linear_light": True, "saturation": _RAW_CEILING, "full_scale": _RAW_WHITE}
    return {key: value for key, value in defaults.items() if getattr(requested, key) is DECLARATIONS[key].default}


def _tone_curve(picture: Picture, requested: Settings) -> str | None:
    """Return the tone curve that the file states, "linear" if its format implies that, or else None.

    The format implies nothing if the user's settings undo a curve, because the user then knows that there is one.
    """
    # Both `linear_light` and the camera noise model make the solve undo the tone curve.
    has_a_curve = requested.linear_light or requested.noise_model == "camera"
    return declared_tone_curve(picture) or ("linear" if is_linear_by_format(picture) and not has_a_curve else None)
