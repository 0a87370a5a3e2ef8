"""Find the tone curve (transfer function) that relates a picture's stored values to linear intensity.

A file may declare its curve, or its format may imply that the values are linear. A curve is named as in the
`tone_curve` setting: "srgb", "linear", "GAMMA" or "GAMMA,OFFSET". Apart from a straight section near black, the last
means intensity = ((stored + OFFSET) / (1 + OFFSET)) ** GAMMA, with both on a scale of 0 to 1.

The result is the default for that setting, which says how to undo the curve, since blur acts on linear intensity.
"""

import numpy as np

from deblur.io.picture import Picture
from deblur.model.tone_curves import tone_curve

_GREY_RAMP = np.linspace(0, 1, 33, dtype=np.float32)  # Curves are compared at these stored values.
# Curves match if their linear intensities differ by less than this. Profiles that give sRGB as a short table do.
_TOLERANCE = 0.002
_MEASUREMENT_SUFFIXES = (".fits", ".fits.gz", ".fits.fz", ".ome.tif", ".nd2", ".lif", ".czi")
# These are the transfer characteristics of ITU-T H.273 that PNG, AVIF and HEIC refer to. The video curves have no
# entry, because programs use their codes for sRGB too.
_CURVE_BY_TRANSFER_CODE = {4: "2.2", 5: "2.8", 8: "linear", 13: "srgb"}


def declared_tone_curve(picture: Picture) -> str | None:
    """Return the name of the tone curve that the file of `picture` declares, or None if it declares none.

    A transfer code (the curve's number in ITU-T H.273) takes precedence over an ICC profile, and a profile over a
    gamma. Codes for video or HDR curves, unusable profiles and a gamma near 2.2 count as no declaration.
    """
    metadata = picture.metadata
    if metadata.transfer_code in _CURVE_BY_TRANSFER_CODE:
        return _CURVE_BY_TRANSFER_CODE[metadata.transfer_code]
    if metadata.icc and (intensities := _icc_grey_response(metadata.icc)) is not None:
        return _fit_curve(intensities)
    # A gamma of 2.2 is ignored, because PNG writers use it for sRGB.
    if metadata.gamma and abs(metadata.gamma - 2.2) > 0.02:
        return _fit_curve(_GREY_RAMP**metadata.gamma)
    return None


def is_linear_by_format(picture: Picture) -> bool:
    """Return whether the type and format of `picture` imply linear measurements, and not values encoded for display."""
    metadata, dtype = picture.metadata, picture.pixels.dtype
    # `bits` is set for a depth that does not fill its type, such as 12 bits, and `bayer` for a sensor's colour mosaic.
    if dtype.kind == "f" or metadata.bits or metadata.bayer or metadata.suffix in _MEASUREMENT_SUFFIXES:
        return True
    # Microscopy and mapping programs also save snapshots of their screens, and those are 8-bit.
    return metadata.is_from_instrument and dtype.itemsize > 1


def _icc_grey_response(profile: bytes) -> np.ndarray | None:
    """Return the linear intensity, from 0 to 1, that an ICC profile gives each grey of the ramp.

    The result is None for a profile that is damaged, or neither grey nor RGB.
    """
    import imagecodecs

    # Bytes 16 to 19 of a profile's header name its colour space.
    space = {b"GRAY": "gray", b"RGB ": "rgb"}.get(profile[16:20])
    if space is None:
        return None
    greys = _GREY_RAMP[None] if space == "gray" else np.repeat(_GREY_RAMP[None, :, None], 3, axis=-1)
    try:
        linear_grey = imagecodecs.cms_profile("gray", gamma=1.0)
        # Rendering intent 1 is relative colorimetric.
        response = imagecodecs.cms_transform(
            greys, profile, linear_grey, colorspace=space, outcolorspace="gray", outdtype="f4", intent=1
        )[0]
    except (imagecodecs.CmsError, ValueError):
        return None
    span = response[-1] - response[0]
    return (response - response[0]) / span if np.isfinite(response).all() and span > 0 else None


def _fit_curve(intensities: np.ndarray) -> str:
    """Name the simplest curve that maps the grey ramp to these intensities, or else the closest gamma and offset."""

    def max_error(name: str) -> float:
        """Return the largest difference between the named curve and `intensities`."""
        return float(np.abs(tone_curve(name).to_linear(_GREY_RAMP) - intensities).max())

    def curve_through_mid_grey(offset: float) -> str:
        """Name the curve with this offset whose gamma reproduces the intensity at a stored 0.5, within 1 to 10."""
        middle = np.clip(intensities[len(_GREY_RAMP) // 2], 1e-6, 0.5)
        gamma = np.clip(np.log(middle) / np.log((0.5 + offset) / (1 + offset)), 1, 10)
        return f"{gamma:.3g},{offset:.3g}".removesuffix(",0")

    for name in ("srgb", "linear", curve_through_mid_grey(0)):
        if max_error(name) < _TOLERANCE:
            return name
    offsets = np.linspace(0, 0.3, 61).tolist()  # These are steps of 0.005. The offset of sRGB is 0.055.
    return min(map(curve_through_mid_grey, offsets), key=max_error)
