"""Read and write WebP still images. The output is lossless, unless the input was a lossy WebP.

Pillow's plugin is called directly, because `Image.open` has a process-wide pixel limit of its own.
"""

import io
from typing import BinaryIO

import numpy as np
from PIL.WebPImagePlugin import WebPImageFile

from deblur.errors import DeblurError
from deblur.io.formats import check_size
from deblur.io.formats.layout import interleave_samples, picture_from_samples
from deblur.io.metadata import exif
from deblur.io.picture import Metadata, Picture

_LOSSY = "lossy"  # The reader puts this in `Metadata.details` for the writer.
_RIFF_HEADER_BYTES = 12


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    """Return the upright picture in `stream`, refusing an animation or an image of more than `max_pixels`."""
    details = _LOSSY if _is_lossy(stream) else None
    stream.seek(0)
    image = WebPImageFile(stream)
    check_size(image.size[::-1], max_pixels)
    if (frames := image.n_frames) > 1:
        raise DeblurError(f"it is an animation of {frames} frames; save them as a TIFF stack or as single files")
    exif_block = image.info.get("exif", b"").removeprefix(exif.PREFIX) or None
    metadata = Metadata(
        ".webp", icc=image.info.get("icc_profile"), exif=exif_block, xmp=image.info.get("xmp"), details=details
    )
    return picture_from_samples(np.asarray(image), metadata)


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    """Write an 8-bit `picture` to `stream`, and return a warning if its ICC profile has to be dropped."""
    import imageio.v3

    metadata = picture.metadata
    is_lossy = metadata.details == _LOSSY
    # WebP has no grey mode, and a grey profile is not valid for RGB. Bytes 16 to 19 name a profile's colour space.
    has_grey_profile = (metadata.icc or b"")[16:20] == b"GRAY"
    imageio.v3.imwrite(
        stream,
        interleave_samples(picture),
        plugin="pillow",
        extension=".webp",
        is_batch=False,
        lossless=not is_lossy,
        quality=95 if is_lossy else 0,  # In lossless mode this is the compression effort.
        method=2 if is_lossy else 0,  # The scale is 0 (fastest) to 6.
        exact=True,  # This keeps the colours of transparent pixels.
        icc_profile=None if has_grey_profile else metadata.icc,
        exif=metadata.exif or b"",
        xmp=metadata.xmp or b"",
    )
    return ["WebP cannot hold a grey ICC profile, which is lost"] if has_grey_profile else []


def _is_lossy(stream: BinaryIO) -> bool:
    """Return whether the file's RIFF container has a "VP8 " chunk, which holds lossy pixels. Lossless ones are VP8L."""
    stream.seek(_RIFF_HEADER_BYTES)
    # A chunk is a four-letter type, a 32-bit size, and a body that is padded to an even length.
    while header := stream.read(8):
        if header.startswith(b"VP8 "):
            return True
        size = int.from_bytes(header[4:], "little")
        stream.seek(size + size % 2, io.SEEK_CUR)
    return False
