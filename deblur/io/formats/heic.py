"""HEIC, which we only read."""

from typing import BinaryIO

import numpy as np
import pillow_heif

from deblur.io.formats import check_size
from deblur.io.formats.layout import from_samples, mended, stated_orientation
from deblur.io.metadata import exif
from deblur.io.metadata.boxes import is_srgb
from deblur.io.metadata.orientation import UprightFrame
from deblur.io.picture import Metadata, Picture


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    file = pillow_heif.open_heif(stream, convert_hdr_to_8bit=False)
    check_size(file.size[::-1], max_pixels)
    info, losses = file.info, []
    if len(file) > 1:
        losses.append(f"only the main image of the input's {len(file)} is kept")
    if info.get("depth_images") or info.get("aux"):
        losses.append("the input's depth or gain maps are left out")
    colours = info.get("nclx_profile")
    if colours and not is_srgb(colours["color_primaries"], colours["transfer_characteristics"]):
        losses.append("the input's wide-gamut or HDR colour description is lost, so colours may look different")
    block = (info.get("exif") or b"").removeprefix(exif.PREFIX) or None
    metadata = Metadata(
        ".heic",
        icc=info.get("icc_profile") or None,
        transfer_code=colours["transfer_characteristics"] if colours and not info.get("icc_profile") else None,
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
    view = UprightFrame(file.size[0], file.size[1], stated_orientation(metadata))
    return from_samples(samples, mended(metadata, view), orientation=1)
