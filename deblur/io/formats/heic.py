"""Read HEIC photographs through pillow-heif. The format is not written."""

from typing import BinaryIO

import numpy as np
import pillow_heif

from deblur.io.formats import check_size
from deblur.io.formats.layout import metadata_for_upright, picture_from_samples, read_orientation
from deblur.io.metadata import exif
from deblur.io.metadata.boxes import is_srgb
from deblur.io.metadata.orientation import UprightFrame
from deblur.io.picture import Metadata, Picture


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    """Return the main image in `stream`, upright and in 8 or 16 bits, unless it has more than `max_pixels`."""
    file = pillow_heif.open_heif(stream, convert_hdr_to_8bit=False)
    check_size(file.size[::-1], max_pixels)
    info = file.info
    losses = []
    if len(file) > 1:
        losses.append(f"only the main image of the input's {len(file)} is kept")
    if info.get("depth_images") or info.get("aux"):
        losses.append("the input's depth or gain maps are left out")
    colour_codes = info.get("nclx_profile")  # These give the primaries and the tone curve, as in ITU-T H.273.
    if colour_codes and not is_srgb(colour_codes["color_primaries"], colour_codes["transfer_characteristics"]):
        losses.append("the input's wide-gamut or HDR colour description is lost, so colours may look different")
    icc = info.get("icc_profile") or None
    exif_block = (info.get("exif") or b"").removeprefix(exif.PREFIX) or None
    metadata = Metadata(
        ".heic",
        icc=icc,
        transfer_code=colour_codes["transfer_characteristics"] if colour_codes and not icc else None,
        exif=exif_block,
        xmp=info.get("xmp"),
        resolution=exif.read_resolution(exif.parse_block(exif_block)),
        premultiplied=file.premultiplied_alpha,
        losses=tuple(losses),
    )
    samples = np.array(file)
    # Values of 10 or 12 bits arrive shifted to the top of 16. Repeating their top bits below makes white 65535.
    if samples.dtype == np.uint16:
        samples |= samples >> info["bit_depth"]
    # The decoder has applied the container's rotation, which EXIF only repeats. So only the metadata is left to turn.
    upright = UprightFrame(file.size[0], file.size[1], read_orientation(metadata))
    return picture_from_samples(samples, metadata_for_upright(metadata, upright), orientation=1)
