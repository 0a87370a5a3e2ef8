"""Read and write BMP files, whose only metadata here is the resolution.

Pillow's plugin is called directly, because `Image.open` has a process-wide pixel limit of its own.
"""

from typing import BinaryIO

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from deblur.io.formats import check_size
from deblur.io.formats.layout import interleave_samples, picture_from_samples
from deblur.io.picture import INCH, NO_UNIT, Metadata, Picture, Resolution

_METRES_PER_INCH = 0.0254


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    """Return the picture in `stream`, unless it has more than `max_pixels`.

    A 1-bit image becomes 8-bit grey, and a palette image becomes RGB.
    """
    image = BmpImageFile(stream)
    check_size(image.size[::-1], max_pixels)
    x_dpi, y_dpi = image.info.get("dpi", (0, 0))
    expanded = image.convert({"1": "L", "P": "RGB"}[image.mode]) if image.mode in ("1", "P") else image
    return picture_from_samples(np.asarray(expanded), Metadata(".bmp", resolution=Resolution(x_dpi, y_dpi, INCH)))


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    """Write an 8-bit `picture` to `stream`, and return an empty list of warnings."""
    import imageio.v3

    resolution = picture.metadata.resolution
    dpi = resolution.per_inch() if resolution and resolution.unit != NO_UNIT else (0, 0)
    # The header stores pixels per metre as signed 32-bit integers, with 0 for unknown.
    if max(dpi) / _METRES_PER_INCH >= 2**31:
        dpi = (0, 0)
    imageio.v3.imwrite(stream, interleave_samples(picture), plugin="pillow", extension=".bmp", is_batch=False, dpi=dpi)
    return []
