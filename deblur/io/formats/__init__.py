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
    written_as: str | None = None  # for a format that we only read, the suffix that its results get
    extra: tuple[str, str] | None = None  # its name, and the module that it installs
    module: str = ""  # if it is not called as the format is
    has_series: bool = False  # its reader takes the number of one, as a third argument

    def shares_details_with(self, target: "Format") -> bool:
        return self.name == target.name or (self.has_series and target.has_series)

    def missing_extra(self) -> str | None:
        """What to tell a user who lacks this format's library."""
        if self.extra and importlib.util.find_spec(self.extra[1]) is None:
            return f"{self.name} needs an extra: pip install 'tvq-deblur[{self.extra[0]}]'"
        return None

    def codec(self) -> ModuleType:
        if advice := self.missing_extra():
            raise DeblurError(advice)
        return importlib.import_module(f"{__name__}.{self.module or self.name.lower()}")


_TAGS = ("icc", "exif", "xmp")
_ALPHA = ("alpha", "grey alpha")
_TIFF = Format(
    "TIFF",
    (".tif", ".tiff"),
    rb"II[*+]\0|MM\0[*+]",
    (*_TAGS, *_ALPHA, "iptc", "resolution", "premultiplied", "cmyk", "stack", "z_step", "series", "bits"),
    None,
    has_series=True,
)
_FITS = Format("FITS", (".fits", ".fit", ".fts"), rb"SIMPLE  =", ("stack", "units"), None, extra=("fits", "astropy"))
_RAW_SUFFIXES = ".dng .cr2 .cr3 .crw .nef .nrw .arw .sr2 .srf .raf .orf .rw2 .rwl .pef .srw .iiq .3fr .fff .erf .mrw"
RAW = Format(
    "camera raw",
    tuple(_RAW_SUFFIXES.split()),
    rb"IIR[OS]|MMOR|IIU\0|FUJIFILMCCD|....ftypcrx |II....HEAPCCDR|\0MRM|II\*\0....(CR\x02|IIII)",
    written_as=".tif",
    extra=("raw", "rawpy"),
    module="raw",
)


def _microscope(name: str, signature: bytes, library: str) -> Format:
    suffixes, extra = (f".{name.lower()}",), ("microscopy", library)
    return Format(name, suffixes, signature, written_as=".ome.tif", extra=extra, has_series=True)


# The first whose signature fits is taken.
FORMATS = (
    Format("PNG", (".png",), rb"\x89PNG", (*_TAGS, *_ALPHA, "resolution"), ("uint8", "uint16")),
    RAW,
    _TIFF,
    _TIFF._replace(suffixes=(".ome.tif", ".ome.tiff"), module="tiff.as_ome"),
    Format(
        "JPEG",
        (".jpg", ".jpeg", ".jpe", ".jfif"),
        rb"\xff\xd8\xff",
        (*_TAGS, "iptc", "resolution", "cmyk"),
        max_side=65500,
    ),
    Format("WebP", (".webp",), rb"RIFF....WEBP", (*_TAGS, *_ALPHA), max_side=16383),
    Format("AVIF", (".avif",), rb"....ftyp(....){0,5}avi[fs]", (*_TAGS, *_ALPHA), ("uint8", "uint16"), 16384),
    Format("BMP", (".bmp",), rb"BM.{12}[\x0c-\x7c]\0\0\0", ("resolution",)),
    Format("NPY", (".npy",), rb"\x93NUMPY", ("alpha", "stack"), None),
    _FITS,
    _FITS._replace(suffixes=(".fits.gz", ".fit.gz", ".fts.gz"), signature=rb"\x1f\x8b", module="fits_gzip"),
    _FITS._replace(suffixes=(".fits.fz", ".fit.fz", ".fts.fz", ".fz"), module="fits_tiles"),
    Format(
        "HEIC",
        (".heic", ".heif", ".hif"),
        rb"....ftyp(hei[cxms]|hev[cxms]|mif1|msf1)",
        written_as=".png",
        extra=("heic", "pillow_heif"),
    ),
    _microscope("ND2", rb"\xda\xce\xbe\x0a", "nd2"),
    _microscope("LIF", rb"p\0\0\0....\*....<\0", "liffile"),
    _microscope("CZI", rb"ZISRAWFILE", "czifile"),
)


def by_suffix(suffix: str) -> Format | None:
    return next((each for each in FORMATS if suffix.lower() in each.suffixes), None)


def by_content(start: bytes) -> Format | None:
    return next((each for each in FORMATS if re.match(each.signature, start, re.DOTALL)), None)


class SideLimit(int):
    """A limit on pixels that also limits each side. Readers pass it on to `check_size` like any other number."""

    max_side: int

    def __new__(cls, max_pixels: int, max_side: int) -> "SideLimit":
        limit = super().__new__(cls, max_pixels)
        limit.max_side = max_side
        return limit


def check_size(shape: Sequence[int], max_pixels: int) -> None:
    """Refuse, from its header, an image that is empty or too large. `shape` leaves out the colour samples."""
    size = " x ".join(map(str, shape))
    if min(shape) <= 0:
        raise DeblurError(f"the image has no pixels ({size})")
    if math.prod(shape) > max_pixels:
        raise TooLargeError(f"its header claims {size} pixels, above the limit of {max_pixels:,}")
    if isinstance(max_pixels, SideLimit) and len(shape) > 1 and max(shape) > max_pixels.max_side:
        raise TooLargeError(f"its header claims {size} pixels, above the limit of {max_pixels.max_side} a side")


def check_series(series: int | None, count: int) -> None:
    if series is not None and not 1 <= series <= count:
        raise DeblurError(f"it has {count} series, so there is no --series {series}")


class TooLargeError(DeblurError):
    """An image has more pixels than its reader was allowed."""
