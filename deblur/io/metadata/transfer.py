"""The tone curve of a picture's values, as its file states it or as its format implies.

The answers are values of the `tone_curve` setting.
"""

import numpy as np

from deblur.io.picture import Picture
from deblur.model.tone_curves import tone_curve

_RAMP = np.linspace(0, 1, 33, dtype=np.float32)
_CLOSE_ENOUGH = 0.002  # in linear intensity. Profiles that give sRGB as a short table differ from it by less.
_MEASURING_FORMATS = (".fits", ".fits.gz", ".fits.fz", ".ome.tif", ".nd2", ".lif", ".czi")
# The transfer characteristics of ITU-T H.273 that PNG, AVIF and HEIC refer to. The video curves have no entry, because
# programs use their codes for sRGB too.
_BY_CODE = {4: "2.2", 5: "2.8", 8: "linear", 13: "srgb"}


def stated_curve(picture: Picture) -> str | None:
    """The curve that the file states, by a transfer code, an ICC profile or a gamma, in that order of rank."""
    metadata = picture.metadata
    if metadata.transfer_code in _BY_CODE:
        return _BY_CODE[metadata.transfer_code]
    if metadata.icc and (intensities := _grey_response(metadata.icc)) is not None:
        return _nearest_curve(intensities)
    # A gamma of 2.2 is what PNG writers put for sRGB.
    if metadata.gamma and abs(metadata.gamma - 2.2) > 0.02:
        return _nearest_curve(_RAMP**metadata.gamma)
    return None


def is_linear_by_format(picture: Picture) -> bool:
    """Whether such a file holds measurements, and not values made for display, when it states no curve."""
    metadata, dtype = picture.metadata, picture.pixels.dtype
    if dtype.kind == "f" or metadata.bits or metadata.bayer or metadata.suffix in _MEASURING_FORMATS:
        return True
    # Microscopy and mapping programs also save snapshots of their screens, and those are 8-bit.
    return metadata.is_from_instrument and dtype.itemsize > 1


def _grey_response(profile: bytes) -> np.ndarray | None:
    """The linear intensity that an ICC profile gives to each grey of the ramp. None if it is not a usable profile."""
    import imagecodecs

    space = {b"GRAY": "gray", b"RGB ": "rgb"}.get(profile[16:20])
    if space is None:
        return None
    greys = _RAMP[None] if space == "gray" else np.repeat(_RAMP[None, :, None], 3, axis=-1)
    try:
        linear_grey = imagecodecs.cms_profile("gray", gamma=1.0)
        response = imagecodecs.cms_transform(
            greys, profile, linear_grey, colorspace=space, outcolorspace="gray", outdtype="f4", intent=1
        )[0]
    except (imagecodecs.CmsError, ValueError):
        return None
    span = response[-1] - response[0]
    return (response - response[0]) / span if np.isfinite(response).all() and span > 0 else None


def _nearest_curve(intensities: np.ndarray) -> str:
    """The simplest curve that gives these intensities on the ramp, or else the one that comes nearest."""

    def error(name: str) -> float:
        return float(np.abs(tone_curve(name).to_linear(_RAMP) - intensities).max())

    def through_mid_grey(offset: float) -> str:
        middle = np.clip(intensities[len(_RAMP) // 2], 1e-6, 0.5)
        gamma = np.clip(np.log(middle) / np.log((0.5 + offset) / (1 + offset)), 1, 10)
        return f"{gamma:.3g},{offset:.3g}".removesuffix(",0")

    for name in ("srgb", "linear", through_mid_grey(0)):
        if error(name) < _CLOSE_ENOUGH:
            return name
    return min(map(through_mid_grey, np.linspace(0, 0.3, 61).tolist()), key=error)
