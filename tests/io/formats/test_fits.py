"""FITS files keep their values, scaling, row order and other HDUs."""

import io
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

from deblur.errors import DeblurError
from deblur.io.images import encode_picture, read_picture

pytestmark = pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
VALUES = np.arange(30).reshape(5, 6)


def fits_bytes(*hdus, **options):
    fits.HDUList(list(hdus)).writeto(stream := io.BytesIO(), **options)
    return stream.getvalue()


def write_and_open(picture, **options):
    data, warnings = encode_picture(picture, ".fits", **options)
    return fits.open(io.BytesIO(data)), warnings


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_an_unchanged_picture_gives_the_same_file(dtype):
    values = VALUES.astype(dtype)
    if values.dtype.kind == "f":
        values[0] = np.nan
    data = fits_bytes(fits.PrimaryHDU(values, fits.Header({"OBJECT": "M 13", "HISTORY": "stacked"})))
    picture = read_picture(data)
    np.testing.assert_array_equal(picture.pixels, values[::-1], strict=True)
    assert encode_picture(picture, ".fits") == (data, [])


def test_rows_that_run_top_down_are_not_flipped():
    picture = read_picture(fits_bytes(fits.PrimaryHDU(VALUES, fits.Header({"ROWORDER": "TOP-DOWN"}))))
    np.testing.assert_array_equal(picture.pixels, VALUES)
    np.testing.assert_array_equal(write_and_open(picture)[0][0].data, VALUES)


def test_scaled_integers_with_blanks_are_unpacked_and_packed_again():
    hdu = fits.PrimaryHDU(np.int16([[-32768, 0, 10]]))
    hdu.header.update(BSCALE=0.5, BZERO=100, BLANK=-32768)
    picture = read_picture(fits_bytes(hdu))
    np.testing.assert_array_equal(picture.pixels, [[np.nan, 100, 105]])
    changed = replace(picture, pixels=np.float32([[np.nan, -1e6, 101.4]]))
    result, warnings = write_and_open(changed)
    assert [result[0].header[key] for key in ("BITPIX", "BSCALE", "BZERO", "BLANK")] == [16, 0.5, 100, -32768]
    np.testing.assert_array_equal(result[0].data, [[np.nan, 100 - 32767 / 2, 101.5]])
    assert "clipped" in warnings[0]
    np.testing.assert_array_equal(write_and_open(changed, depth="float")[0][0].data, changed.pixels)


@pytest.mark.parametrize("hdu_class", [fits.ImageHDU, fits.CompImageHDU])
def test_other_hdus_are_kept(hdu_class):
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.5])])
    primary = fits.PrimaryHDU(header=fits.Header({"TELESCOP": "T"}))
    data = fits_bytes(
        primary, hdu_class(VALUES.astype("u2"), name="SCI"), fits.ImageHDU(VALUES, name="ERR"), table, checksum=True
    )
    picture = read_picture(data)
    result, warnings = write_and_open(replace(picture, pixels=picture.pixels + 1))
    result.verify("exception")
    assert result[0].verify_checksum() == 1 and result["SCI"].verify_checksum() == (
        1 if hdu_class is fits.ImageHDU else 2
    )
    assert (result[0].header["TELESCOP"], result[3].data["flux"][0]) == ("T", 1.5)
    np.testing.assert_array_equal(result["SCI"].data, VALUES + 1)
    np.testing.assert_array_equal(result["ERR"].data, VALUES)
    assert "first of the input's 2" in warnings[0]
    with pytest.raises(DeblurError, match="truncated"):
        read_picture(data[:-4000])
