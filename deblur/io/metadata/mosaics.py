"""Tell from a file's header whether its pixels lie under a colour filter array, and whether that repeats 2 x 2."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from deblur.io.metadata.exif import Directory, Tag

CFA_SIZE, CFA_PATTERN = 33421, 33422  # TIFF/EP's CFARepeatPatternDim and CFAPattern

# These keywords are about nothing but the mosaic, so a value that we do not know is taken for an unknown mosaic.
_PATTERN_KEYWORDS = ("BAYERPAT", "BAYERPATTERN", "CFAPAT", "CFAPATTERN")
# Programs also put other things in these, such as the camera's output format, so an unknown value is ignored.
_TYPE_KEYWORDS = ("COLORTYP", "CFATYPE", "CFA")
_NO_MOSAIC = re.compile(
    r"NO(NE|T.*|BAYER|CFA)?|N|NA|NIL|NULL|OFF|F(ALSE)?|0+|INVALID|UN(KNOWN|DEFINED|SET)|DISABLED"
    r"|MONO.*|GR[AE]Y.*|BW|L(UM.*)?|CLEAR|DE(BAYER|MOSAIC).*"
)
_BAYER = re.compile(r"VALID|T(RUE)?|YES|BAYER(RG|GR|GB|BG)?\d*|RG|GR|GB|BG")
# CMYG2 and LRGB are ASCOM's names for a 2 x 4 and a 4 x 4 pattern.
_LARGER_MOSAIC = re.compile(r".*(XTRANS|QUAD|TETRA|NONA|TRUESENSE).*|CMYG2|LRGB")
# Besides the primaries and their complements, sensors have white, emerald and infrared filters.
_FILTERS = re.compile(r"(?:BAYER)?([RGBCMYWEI]{4,})(?:8|1[0246])?")


class Mosaic(NamedTuple):
    bayer: bool = False
    other: str | None = None  # the header's own words for a mosaic that is not 2 x 2


def in_fits_header(header: Mapping[str, object]) -> Mosaic | None:
    """Return None if the header does not say. A larger pattern under any keyword outweighs a 2 x 2 one."""
    found = None
    for keyword in (*_PATTERN_KEYWORDS, *_TYPE_KEYWORDS):
        value = header.get(keyword)
        stated = str(value).strip() if isinstance(value, str | int | float) else ""
        word = re.sub(r"[^A-Z0-9]", "", stated.upper())
        if not word:
            continue
        if _NO_MOSAIC.fullmatch(word):
            return found or Mosaic()
        filters, is_pattern_keyword = _FILTERS.fullmatch(word), keyword in _PATTERN_KEYWORDS
        if (filters and _repeats_2x2(filters[1])) or _BAYER.fullmatch(word):
            found = Mosaic(bayer=True)
        elif filters or is_pattern_keyword or _LARGER_MOSAIC.fullmatch(word):
            return Mosaic(other=f"{keyword} = '{stated if len(stated) <= 16 else stated[:12] + '...'}'")
    return found


def in_tiff_tags(tags: Directory) -> Mosaic:
    """The mosaic of a grey page, whose tags may state one although it is not marked as a raw file."""
    size, pattern = tags.get(CFA_SIZE), tags.get(CFA_PATTERN)
    if not isinstance(pattern, Tag) or len(set(filters := pattern.numbers.tolist())) < 2:
        return Mosaic()
    sides = size.numbers.tolist() if isinstance(size, Tag) and size.numbers.size == 2 else None
    if _repeats_2x2(filters, sides[1] if sides else None):
        return Mosaic(bayer=True)
    extent = f"{sides[0]} x {sides[1]}" if sides else len(filters)
    return Mosaic(other=f"CFAPattern of {extent} filters")


def _repeats_2x2(filters: Sequence[object], width: int | None = None) -> bool:
    """Whether a pattern, listed row by row, is copies of one 2 x 2 cell. Without a `width`, any even one will do."""
    for columns in [width] if width else range(2, len(filters), 2):
        if columns % 2 == 0 and len(filters) % (2 * columns) == 0:
            in_first_cell = (at // columns % 2 * columns + at % 2 for at in range(len(filters)))
            if all(own == filters[at] for own, at in zip(filters, in_first_cell, strict=True)):
                return True
    return False
