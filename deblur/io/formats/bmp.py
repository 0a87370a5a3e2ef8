"""BMP. Like WebP, it is read by Pillow's plugin directly."""

from typing import BinaryIO

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from deblur.io.formats import check_size
from deblur.io.formats.layout import from_samples, to_samples
from deblur.io.picture import INCH, NO_UNIT, Metadata, Picture, Resolution


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    image = BmpImageFile(stream)
    check_size(image.size[::-1], max_pixels)
    x, y = image.info.get("dpi", (0, 0))
    expanded = image.convert({"1": "L", "P": "RGB"}[image.mode]) if image.mode in ("1", "P") else image
    return from_samples(np.asarray(expanded), Metadata(".bmp", resolution=Resolution(x, y, INCH)))


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    import imageio.v3

    resolution = picture.metadata.resolution
    dpi = resolution.per_inch() if resolution and resolution.unit != NO_UNIT else (0, 0)
    if max(dpi) / 0.0254 >= 2**31:
        dpi = (0, 0)
    imageio.v3.imwrite(stream, to_samples(picture), plugin="pillow", extension=".bmp", is_batch=False, dpi=dpi)
    return []
