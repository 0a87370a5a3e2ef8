"""The tone curve is found from what a file declares, or from its format."""

import io
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from deblur.io.images import read_picture
from deblur.io.metadata.transfer import declared_tone_curve, is_linear_by_format
from deblur.model.tone_curves import tone_curve

RGB = np.random.default_rng(0).integers(0, 256, (6, 7, 3), np.uint8)
PRIMARIES = {"whitepoint": (0.3127, 0.329, 1), "primaries": (0.64, 0.33, 1, 0.3, 0.6, 1, 0.15, 0.06, 1)}
STORED = np.linspace(0, 1, 1024)
TABLES = {
    "rec709": np.where(STORED < 0.081, STORED / 4.5, ((STORED + 0.099) / 1.099) ** (1 / 0.45)),
    "lightness": np.where(STORED < 0.08, STORED / 9.033, ((STORED + 0.16) / 1.16) ** 3),
}


def tiff_picture(pixels, **options):
    tifffile.imwrite(stream := io.BytesIO(), pixels, **options)
    return read_picture(stream.getvalue())


def png_picture(*chunks, **options):
    Image.fromarray(RGB).save(stream := io.BytesIO(), "PNG", **options)
    extra = (len(each[4:]).to_bytes(4) + each + zlib.crc32(each).to_bytes(4) for each in chunks)
    return read_picture(stream.getvalue()[:33] + b"".join(extra) + stream.getvalue()[33:])


def rgb_profile(gamma):
    return bytes(imagecodecs.cms_profile("rgb", gamma=gamma, **PRIMARIES))


@pytest.mark.parametrize(("gamma", "name"), [(1.0, "linear"), (1.8, "1.8"), (563 / 256, "2.2")])
def test_a_profile_gives_its_gamma(gamma, name):
    grey = bytes(imagecodecs.cms_profile("gray", gamma=gamma))
    assert declared_tone_curve(tiff_picture(RGB, iccprofile=rgb_profile(gamma))) == name
    assert declared_tone_curve(tiff_picture(RGB[..., 0], iccprofile=grey)) == name
    assert declared_tone_curve(png_picture(icc_profile=rgb_profile(gamma))) == name


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_a_curve_with_a_toe_is_fitted(table):
    icc = imagecodecs.cms_profile("rgb", transferfunction=table.astype(np.float32), **PRIMARIES)
    curve = tone_curve(declared_tone_curve(tiff_picture(RGB, iccprofile=bytes(icc))))
    np.testing.assert_allclose(curve.to_linear(STORED), table, atol=0.002)


def test_srgb_is_recognised_and_a_damaged_profile_gives_no_curve():
    assert declared_tone_curve(tiff_picture(RGB, iccprofile=bytes(imagecodecs.cms_profile("srgb")))) == "srgb"
    assert declared_tone_curve(tiff_picture(RGB, iccprofile=rgb_profile(1.0)[:140])) is None
    assert declared_tone_curve(tiff_picture(RGB)) is None


def test_png_colour_chunks_follow_their_order_of_precedence():
    def gamma_chunk(value):
        return b"gAMA" + struct.pack(">I", round(1e5 / value))

    assert declared_tone_curve(png_picture(gamma_chunk(1))) == "linear"
    assert declared_tone_curve(png_picture(gamma_chunk(1.8))) == "1.8"
    assert declared_tone_curve(png_picture(gamma_chunk(2.2))) is None
    assert declared_tone_curve(png_picture(gamma_chunk(1), b"sRGB\0")) == "srgb"
    assert declared_tone_curve(png_picture(gamma_chunk(1), icc_profile=rgb_profile(1.8))) == "1.8"
    assert declared_tone_curve(png_picture(b"cICP\1\x08\0\1", icc_profile=rgb_profile(1.8))) == "linear"


def test_avif_declares_a_linear_curve_by_its_transfer_code():
    assert declared_tone_curve(read_picture(bytes(imagecodecs.avif_encode(RGB, transfer=8)))) == "linear"


@pytest.mark.parametrize(
    ("dtype", "options", "is_linear"),
    [
        ("f4", {}, True),
        ("u1", {"ome": True}, True),
        ("u2", {"imagej": True}, True),
        ("u1", {"imagej": True}, False),
        ("u2", {"extratags": [(33550, "d", 3, (1.0, 1.0, 0.0))]}, True),
        ("u2", {}, False),
    ],
)
def test_measurements_are_linear(dtype, options, is_linear):
    assert is_linear_by_format(tiff_picture(RGB[..., 0].astype(dtype), **options)) is is_linear
