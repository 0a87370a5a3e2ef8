"""The image formats: how each is recognised and what it can hold.

Each has a module here, imported on first use, with `read(stream, max_pixels) -> Picture` and, if we write it,
`write(picture, stream) -> list[str]`. A reader reports a bad file by any exception. A writer is given only what
its format holds, and returns warnings.
"""

import importlib
import importlib.util
import math
import re
from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple

from deblur.errors import DeblurError

TRUNCATED = "the file is truncated"
SIGNATURE_BYTES = 32


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    signature: bytes
    holds: tuple[str, ...] = ()
    dtypes: tuple[str, ...] | None = ("uint8",)  # from narrow to wide; None is any
    max_side: int = 2**31 - 1
    writable: bool = True
    extra: tuple[str, str] | None = None  # its name, and the module that it installs

    def missing_extra(self) -> str | None:
        """What to tell a user who lacks this format's library."""
        if self.extra and importlib.util.find_spec(self.extra[1]) is None:
            return f"{self.name} needs an extra: pip install 'tvq-deblur[{self.extra[0]}]'"
        return None

    def codec(self) -> ModuleType:
        if advice := self.missing_extra():
            raise DeblurError(advice)
        return importlib.import_module(f"{__name__}.{self.name.lower()}")


_TAGS = ("icc", "exif", "xmp")
FORMATS = (
    Format("PNG", (".png",), rb"\x89PNG", (*_TAGS, "resolution", "alpha", "grey alpha"), ("uint8", "uint16")),
    Format(
        "TIFF",
        (".tif", ".tiff"),
        rb"II[*+]\0|MM\0[*+]",
        (*_TAGS, "resolution", "alpha", "grey alpha", "premultiplied", "cmyk", "stack", "z_step"),
        None,
    ),
    Format(
        "JPEG", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff", (*_TAGS, "resolution", "cmyk"), max_side=65500
    ),
    Format("WebP", (".webp",), rb"RIFF....WEBP", (*_TAGS, "alpha", "grey alpha"), max_side=16383),
    Format("BMP", (".bmp",), rb"BM.{12}[\x0c-\x7c]\0\0\0", ("resolution",)),
    Format("NPY", (".npy",), rb"\x93NUMPY", ("alpha", "stack"), None),
    Format("FITS", (".fits", ".fit", ".fts"), rb"SIMPLE  =", ("stack",), None, extra=("fits", "astropy")),
    Format(
        "HEIC",
        (".heic", ".heif", ".hif"),
        rb"....ftyp(hei[cxms]|hev[cxms]|mif1|msf1)",
        writable=False,
        extra=("heic", "pi_heif"),
    ),
)


def by_suffix(suffix: str) -> Format | None:
    return next((each for each in FORMATS if suffix.lower() in each.suffixes), None)


def by_content(start: bytes) -> Format | None:
    return next((each for each in FORMATS if re.match(each.signature, start, re.DOTALL)), None)


def check_size(shape: Sequence[int], max_pixels: int) -> None:
    """Refuse, from its header, an image that is empty or too large. `shape` leaves out the colour samples."""
    size = " x ".join(map(str, shape))
    if min(shape) <= 0:
        raise DeblurError(f"the image has no pixels ({size})")
    if math.prod(shape) > max_pixels:
        raise TooLargeError(f"its header claims {size} pixels, above the limit of {max_pixels:,}")


class TooLargeError(DeblurError):
    """An image has more pixels than its reader was allowed."""
