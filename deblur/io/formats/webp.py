"""WebP. Pillow's plugin is called directly, because `Image.open` has a process-wide pixel limit of its own."""

from typing import BinaryIO

import numpy as np
from PIL.WebPImagePlugin import WebPImageFile

from deblur.errors import DeblurError
from deblur.io.formats import check_size
from deblur.io.formats.layout import from_samples, to_samples
from deblur.io.metadata import exif
from deblur.io.picture import Metadata, Picture

_LOSSY = "lossy"


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    details = _LOSSY if _is_lossy(stream) else None
    stream.seek(0)
    image = WebPImageFile(stream)
    check_size(image.size[::-1], max_pixels)
    if (frames := image.n_frames) > 1:
        raise DeblurError(f"it is an animation of {frames} frames; save them as a TIFF stack or as single files")
    block = image.info.get("exif", b"").removeprefix(exif.PREFIX) or None
    metadata = Metadata(
        ".webp", icc=image.info.get("icc_profile"), exif=block, xmp=image.info.get("xmp"), details=details
    )
    return from_samples(np.asarray(image), metadata)


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    import imageio.v3

    metadata = picture.metadata
    lossy = metadata.details == _LOSSY
    # WebP has no grey mode, and a grey profile is not valid for RGB.
    grey_profile = (metadata.icc or b"")[16:20] == b"GRAY"
    imageio.v3.imwrite(
        stream,
        to_samples(picture),
        plugin="pillow",
        extension=".webp",
        is_batch=False,
        lossless=not lossy,
        quality=95 if lossy else 0,  # When lossless, this is the effort.
        method=2 if lossy else 0,
        exact=True,
        icc_profile=None if grey_profile else metadata.icc,
        exif=metadata.exif or b"",
        xmp=metadata.xmp or b"",
    )
    return ["WebP cannot hold a grey ICC profile, which is lost"] if grey_profile else []


def _is_lossy(stream: BinaryIO) -> bool:
    stream.seek(12)
    while header := stream.read(8):
        if header.startswith(b"VP8 "):
            return True
        size = int.from_bytes(header[4:], "little")
        stream.seek(size + size % 2, 1)
    return False
