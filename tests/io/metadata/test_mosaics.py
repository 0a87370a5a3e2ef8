"""A colour filter array is detected from FITS keywords and TIFF tags."""

import io

import numpy as np
import pytest
import tifffile
from astropy.io import fits

from deblur.io.images import read_picture

X_TRANS = "GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG"
FRAME = np.zeros((12, 12), np.uint16)


def mosaic_of_hdus(*hdus):
    stream = io.BytesIO()
    fits.HDUList(list(hdus)).writeto(stream)
    metadata = read_picture(stream.getvalue()).metadata
    return metadata.bayer, metadata.other_mosaic


def mosaic_with_keywords(pixels=FRAME, **keywords):
    return mosaic_of_hdus(fits.PrimaryHDU(pixels, fits.Header(keywords)))


@pytest.mark.parametrize("keyword", ["BAYERPAT", "COLORTYP", "CFATYPE"])
@pytest.mark.parametrize("value", [X_TRANS, X_TRANS.lower(), "X-Trans", "RRGGRRGGGGBBGGBB", "CMYG2", "LRGB"])
def test_a_larger_pattern_is_named(keyword, value):
    is_bayer, other = mosaic_with_keywords(**{keyword: value})
    assert not is_bayer
    assert other.startswith(f"{keyword} = '{value[:5]}")


@pytest.mark.parametrize("value", ["RGGB", "gbrg ", "CYGM", "RGBW", "RG/GB", "RGRGGBGB" * 2, "RGGB" * 9, "VALID"])
def test_one_cell_or_copies_of_it_are_a_bayer_mosaic(value):
    assert mosaic_with_keywords(BAYERPAT=value) == (True, None)


@pytest.mark.parametrize("value", ["", "NONE", "Mono", "MONOCHROME", "N/A", "INVALID", "---", False, 0, None])
def test_words_for_no_mosaic_leave_a_frame_grey(value):
    assert mosaic_with_keywords(BAYERPAT=value) == (False, None)


def test_only_a_pattern_keyword_makes_an_unknown_value_a_mosaic():
    assert mosaic_with_keywords(BAYERPAT="HEXAGON") == (False, "BAYERPAT = 'HEXAGON'")
    assert mosaic_with_keywords(COLORTYP="RAW16") == (False, None)
    assert mosaic_with_keywords(BAYERPAT="RGGB", CFATYPE="XTRANS") == (False, "CFATYPE = 'XTRANS'")


def test_three_planes_are_not_a_mosaic():
    assert mosaic_with_keywords(np.stack([FRAME] * 3), BAYERPAT=X_TRANS) == (False, None)


def test_an_extension_takes_the_pattern_from_the_primary_header():
    primary = fits.PrimaryHDU(header=fits.Header({"BAYERPAT": X_TRANS}))
    assert mosaic_of_hdus(primary, fits.ImageHDU(FRAME)) == (False, "BAYERPAT = 'GGRGGBGGBGGR...'")


@pytest.mark.parametrize(
    ("pattern", "side", "expected"),
    [("RGGB", 2, (True, None)), (X_TRANS, 6, (False, "CFAPattern of 6 x 6 filters"))],
)
def test_a_grey_tiff_may_state_a_pattern(pattern, side, expected):
    tags = [(33421, "H", 2, (side, side)), (33422, "B", side**2, ["RGB".index(each) for each in pattern])]
    stream = io.BytesIO()
    tifffile.imwrite(stream, FRAME, extratags=tags)
    metadata = read_picture(stream.getvalue()).metadata
    assert (metadata.bayer, metadata.other_mosaic) == expected
