"""The table of image file formats: how each is recognised, what it can hold, and which module reads and writes it.

A format's module is imported on first use. It has `read(stream, max_pixels) -> Picture` and, unless the format is only
read, `write(picture, stream) -> list[str]`. A reader may report a bad file with any exception. A writer is given a
picture that has already been converted to what its format holds, and returns warnings.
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
CODEC_THREADS = 4  # TIFF and PNG are compressed on this many threads.
SIGNATURE_BYTES = 32  # This much of the start of a file is enough for `by_content`.


class Format(NamedTuple):
    """One row of the table of formats.

    Attributes:
        name: What messages call the format.
        suffixes: Its file name endings, in lower case, with the usual one first.
        signature: A regular expression that matches the start of such a file.
        holds: The features that an output can have, such as "icc", "alpha" or "stack". "series" means several images in
            one file, "bits" a depth that does not fill its type, and "units" a header that gives the values' unit.
        dtypes: The pixel types that can be written, from narrow to wide, or None for any.
        max_side: The greatest width or height that can be written, in pixels.
        written_as: For a format that is only read, the suffix that its results get.
        extra: The name of the optional pip extra that it needs, and of the module that the extra installs.
        module: Its module in this package, if that is not `name` in lower case.
        has_series: Whether a file can hold several images. The reader then takes a series number as a third argument.
    """

    name: str
    suffixes: tuple[str, ...]
    signature: bytes
    holds: tuple[str, ...] = ()
    dtypes: tuple[str, ...] | None = ("uint8",)
    max_side: int = 2**31 - 1
    written_as: str | None = None
    extra: tuple[str, str] | None = None
    module: str = ""
    has_series: bool = False

    def shares_details_with(self, target: "Format") -> bool:
        """Return whether `target` keeps this format's own metadata, as it does from a microscope's format to TIFF.

        If it does not, writing warns that this metadata is lost.
        """
        return self.name == target.name or (self.has_series and target.has_series)

    def missing_extra(self) -> str | None:
        """Return advice on installing the library that this format needs, or None if nothing is missing."""
        if self.extra and importlib.util.find_spec(self.extra[1]) is None:
            return f"{self.name} needs an extra: pip install 'tvq-deblur[{self.extra[0]}]'"
        return None

    def codec(self) -> ModuleType:
        """Import and return the module that reads and writes the format. Raise DeblurError if its extra is missing."""
        if advice := self.missing_extra():
            raise DeblurError(advice)
        return importlib.import_module(f"{__name__}.{self.module or self.name.lower()}")


_METADATA = ("icc", "exif", "xmp")
_ALPHA = ("alpha", "grey alpha")
_TIFF = Format(
    "TIFF",
    (".tif", ".tiff"),
    rb"II[*+]\0|MM\0[*+]",  # The byte order is followed by 42 for classic TIFF, or 43 for BigTIFF.
    (*_METADATA, *_ALPHA, "iptc", "resolution", "premultiplied", "cmyk", "stack", "z_step", "series", "bits"),
    None,
    has_series=True,
)
_FITS = Format("FITS", (".fits", ".fit", ".fts"), rb"SIMPLE  =", ("stack", "units"), None, extra=("fits", "astropy"))
_RAW_SUFFIXES = ".dng .cr2 .cr3 .crw .nef .nrw .arw .sr2 .srf .raf .orf .rw2 .rwl .pef .srw .iiq .3fr .fff .erf .mrw"
RAW = Format(
    "camera raw",
    tuple(_RAW_SUFFIXES.split()),
    # These are ORF, RW2, RAF, CR3, CRW, MRW, CR2 and IIQ. Other raw files begin like any TIFF, and are recognised by
    # their tags, in `deblur.io.metadata.raw_tags`.
    rb"IIR[OS]|MMOR|IIU\0|FUJIFILMCCD|....ftypcrx |II....HEAPCCDR|\0MRM|II\*\0....(CR\x02|IIII)",
    written_as=".tif",
    extra=("raw", "rawpy"),
    module="raw",
)


def _microscope_format(name: str, signature: bytes, library: str) -> Format:
    """Return the row of a microscope maker's format, which is read through `library` and written as OME-TIFF."""
    suffixes = (f".{name.lower()}",)
    return Format(name, suffixes, signature, written_as=".ome.tif", extra=("microscopy", library), has_series=True)


# The first row whose signature matches is used, so raw comes before TIFF, and AVIF before HEIC.
FORMATS = (
    Format("PNG", (".png",), rb"\x89PNG", (*_METADATA, *_ALPHA, "resolution"), ("uint8", "uint16")),
    RAW,
    _TIFF,
    _TIFF._replace(suffixes=(".ome.tif", ".ome.tiff"), module="tiff.as_ome"),
    Format(
        "JPEG",
        (".jpg", ".jpeg", ".jpe", ".jfif"),
        rb"\xff\xd8\xff",
        (*_METADATA, "iptc", "resolution", "cmyk"),
        max_side=65500,
    ),
    Format("WebP", (".webp",), rb"RIFF....WEBP", (*_METADATA, *_ALPHA), max_side=16383),
    Format("AVIF", (".avif",), rb"....ftyp(....){0,5}avi[fs]", (*_METADATA, *_ALPHA), ("uint8", "uint16"), 16384),
    # "BM" alone is too common, so the size of the bitmap header, from 12 to 124 bytes, is checked too.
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
    _microscope_format("ND2", rb"\xda\xce\xbe\x0a", "nd2"),
    _microscope_format("LIF", rb"p\0\0\0....\*....<\0", "liffile"),
    _microscope_format("CZI", rb"ZISRAWFILE", "czifile"),
)


def by_suffix(suffix: str) -> Format | None:
    """Return the format of files that end in `suffix`, such as ".PNG" or ".ome.tif", or None if it is unknown."""
    return next((each for each in FORMATS if suffix.lower() in each.suffixes), None)


def by_content(start: bytes) -> Format | None:
    """Return the format whose signature matches `start`, the first bytes of a file, or None if there is none."""
    return next((each for each in FORMATS if re.match(each.signature, start, re.DOTALL)), None)


class SideLimit(int):
    """A limit on the number of pixels that also limits the length of each axis.

    It is an int so that readers can pass it on to `check_size` like any other `max_pixels`.

    Attributes:
        max_side: The greatest length of an axis.
    """

    max_side: int

    def __new__(cls, max_pixels: int, max_side: int) -> "SideLimit":
        """Return the integer `max_pixels`, with `max_side` attached."""
        limit = super().__new__(cls, max_pixels)
        limit.max_side = max_side
        return limit


def check_size(shape: Sequence[int], max_pixels: int) -> None:
    """Refuse an image that is empty or too large, before it is decoded.

    Args:
        shape: The lengths of its axes according to its header, without the colour samples.
        max_pixels: The limit on their product. A `SideLimit` also limits each length, if there are two or more.

    Raises:
        DeblurError: The image has no pixels.
        TooLargeError: It exceeds a limit.
    """
    size = " x ".join(map(str, shape))
    if min(shape) <= 0:
        raise DeblurError(f"the image has no pixels ({size})")
    if math.prod(shape) > max_pixels:
        raise TooLargeError(f"its header claims {size} pixels, above the limit of {max_pixels:,}")
    if isinstance(max_pixels, SideLimit) and len(shape) > 1 and max(shape) > max_pixels.max_side:
        raise TooLargeError(f"its header claims {size} pixels, above the limit of {max_pixels.max_side} a side")


def check_series(series: int | None, count: int) -> None:
    """Raise DeblurError unless the requested `series` is None or from 1 to `count`, the number that a file holds.

    A series is one of the independent images in a file, which the user can select with --series.
    """
    if series is not None and not 1 <= series <= count:
        raise DeblurError(f"it has {count} series, so there is no --series {series}")


class TooLargeError(DeblurError):
    """An image has more pixels than its reader was allowed."""
