"""Detect from a FITS header or TIFF tags whether grey pixels lie under a colour filter array (CFA), or mosaic.

A mosaic that repeats a 2 x 2 cell, such as Bayer's, can be restored as four pictures of one colour each. A larger
pattern cannot, so it is reported for the caller to refuse.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from deblur.io.metadata.exif import Directory, Tag

CFA_REPEAT_PATTERN_DIM, CFA_PATTERN = 33421, 33422  # These TIFF/EP tags give the pattern's size and its filters.

# These FITS keywords describe nothing but the mosaic, so an unrecognised value counts as an unsupported mosaic.
_PATTERN_KEYWORDS = ("BAYERPAT", "BAYERPATTERN", "CFAPAT", "CFAPATTERN")
# Programs also put other things in these, such as the camera's output format, so an unrecognised value is ignored.
_TYPE_KEYWORDS = ("COLORTYP", "CFATYPE", "CFA")

# The patterns below match a keyword's value in upper case, with everything but letters and digits removed.
_NO_MOSAIC = re.compile(
    r"NO(NE|T.*|BAYER|CFA)?|N|NA|NIL|NULL|OFF|F(ALSE)?|0+|INVALID|UN(KNOWN|DEFINED|SET)|DISABLED"
    r"|MONO.*|GR[AE]Y.*|BW|L(UM.*)?|CLEAR|DE(BAYER|MOSAIC).*"
)
_BAYER = re.compile(r"VALID|T(RUE)?|YES|BAYER(RG|GR|GB|BG)?\d*|RG|GR|GB|BG")
# CMYG2 and LRGB are ASCOM's names for a 2 x 4 and a 4 x 4 pattern.
_LARGER_MOSAIC = re.compile(r".*(XTRANS|QUAD|TETRA|NONA|TRUESENSE).*|CMYG2|LRGB")
# A list of filters may end in a bit depth. Besides RGB and CMY, sensors have white, emerald and infrared filters.
_FILTER_LIST = re.compile(r"(?:BAYER)?([RGBCMYWEI]{4,})(?:8|1[0246])?")


class Mosaic(NamedTuple):
    """A sensor's colour filter array. The defaults mean that it has none.

    Attributes:
        bayer: Whether the filters repeat a 2 x 2 cell.
        other: The header's description of any other mosaic, to quote in an error.
    """

    bayer: bool = False
    other: str | None = None


def from_fits_header(header: Mapping[str, object]) -> Mosaic | None:
    """Return the mosaic that a FITS `header` describes, or None if no keyword settles whether there is one.

    The keywords are tried in order, and the search ends at a value that means "no mosaic". It continues after a 2 x 2
    pattern, because a larger pattern under a later keyword takes precedence.
    """
    mosaic = None
    for keyword in (*_PATTERN_KEYWORDS, *_TYPE_KEYWORDS):
        value = header.get(keyword)
        text = str(value).strip() if isinstance(value, str | int | float) else ""
        word = re.sub(r"[^A-Z0-9]", "", text.upper())
        if not word:
            continue
        if _NO_MOSAIC.fullmatch(word):
            return mosaic or Mosaic()
        filters = _FILTER_LIST.fullmatch(word)
        if (filters and _repeats_2x2(filters[1])) or _BAYER.fullmatch(word):
            mosaic = Mosaic(bayer=True)
        elif filters or keyword in _PATTERN_KEYWORDS or _LARGER_MOSAIC.fullmatch(word):
            return Mosaic(other=f"{keyword} = '{text if len(text) <= 16 else text[:12] + '...'}'")
    return mosaic


def from_tiff_tags(tags: Directory) -> Mosaic:
    """Return the mosaic in the `tags` of a grey TIFF page, which may have one without being marked as a raw file."""
    size, pattern = tags.get(CFA_REPEAT_PATTERN_DIM), tags.get(CFA_PATTERN)
    if not isinstance(pattern, Tag) or len(set(filters := pattern.numbers.tolist())) < 2:
        return Mosaic()
    shape = size.numbers.tolist() if isinstance(size, Tag) and size.numbers.size == 2 else None
    if _repeats_2x2(filters, shape[1] if shape else None):
        return Mosaic(bayer=True)
    extent = f"{shape[0]} x {shape[1]}" if shape else len(filters)
    return Mosaic(other=f"CFAPattern of {extent} filters")


def _repeats_2x2(filters: Sequence[object], width: int | None = None) -> bool:
    """Return whether a pattern, listed row by row, tiles one 2 x 2 cell. Without a `width`, every even one is tried."""
    for columns in [width] if width else range(2, len(filters), 2):
        if columns % 2 == 0 and len(filters) % (2 * columns) == 0:
            # The filter at (row, column) must equal the one at (row % 2, column % 2).
            in_first_cell = (index // columns % 2 * columns + index % 2 for index in range(len(filters)))
            if all(colour == filters[index] for colour, index in zip(filters, in_first_cell, strict=True)):
                return True
    return False
