"""Keeps an image's colours in the 8-bit pictures of the preview and the review page, by way of its ICC profile."""

from __future__ import annotations

import io
from functools import lru_cache

import numpy as np
from PIL import Image, ImageCms

_SPACE_OF_MODE = {"L": b"GRAY", "RGB": b"RGB "}


def profile_to_embed(icc: bytes | None, picture: Image.Image) -> bytes | None:
    """Return the image's profile `icc` if it is for the colour space of the rendered `picture`, and otherwise None."""
    # Bytes 16 to 19 of a profile's header name its colour space.
    return icc if icc and icc[16:20] == _SPACE_OF_MODE.get(picture.mode) else None


def cmyk_to_rgb(plane: np.ndarray, icc: bytes | None) -> Image.Image:
    """Convert an 8-bit CMYK `plane` to sRGB through its profile `icc`. Without a usable one, the inks are ideal."""
    picture = Image.frombytes("CMYK", plane.shape[1::-1], plane.tobytes())
    transform = _transform_to_srgb(icc) if icc else None
    return transform.apply(picture) if transform else picture.convert("RGB")


@lru_cache(maxsize=1)
def _transform_to_srgb(icc: bytes) -> ImageCms.ImageCmsTransform | None:
    """Return the conversion from CMYK with the profile `icc`, or None if that is damaged or is not for CMYK."""
    try:
        return ImageCms.buildTransform(io.BytesIO(icc), ImageCms.createProfile("sRGB"), "CMYK", "RGB")
    except ImageCms.PyCMSError:
        return None
