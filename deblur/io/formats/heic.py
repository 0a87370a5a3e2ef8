"""HEIC, which we only read."""

from typing import BinaryIO

import numpy as np
import pi_heif

from deblur.io.formats import check_size, exif
from deblur.io.formats.layout import from_samples
from deblur.io.picture import Metadata, Picture

# Codes of ITU-T H.273 that a viewer may take for sRGB.
_PLAIN_PRIMARIES, _PLAIN_TRANSFERS = (1, 2), (1, 2, 6, 13)


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    file = pi_heif.open_heif(stream, convert_hdr_to_8bit=False)
    check_size(file.size[::-1], max_pixels)
    info, losses = file.info, []
    if len(file) > 1:
        losses.append(f"only the main image of the input's {len(file)} is kept")
    if info.get("depth_images") or info.get("aux"):
        losses.append("the input's depth or gain maps are left out")
    colours = info.get("nclx_profile")
    if colours and not (
        colours["color_primaries"] in _PLAIN_PRIMARIES and colours["transfer_characteristics"] in _PLAIN_TRANSFERS
    ):
        losses.append("the input's wide-gamut or HDR colour description is lost, so colours may look different")
    block = (info.get("exif") or b"").removeprefix(exif.PREFIX) or None
    metadata = Metadata(
        ".heic",
        icc=info.get("icc_profile") or None,
        exif=block,
        xmp=info.get("xmp"),
        resolution=exif.resolution_in(exif.from_block(block)),
        premultiplied=file.premultiplied_alpha,
        losses=tuple(losses),
    )
    samples = np.array(file)
    if samples.dtype == np.uint16:  # 10 or 12 bits come shifted up. Repeating their top bits makes white 65535.
        samples |= samples >> info["bit_depth"]
    # The decoder has turned the picture as the container says. EXIF only repeats that.
    return from_samples(samples, metadata, orientation=1)
