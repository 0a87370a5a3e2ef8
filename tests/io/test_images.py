import io
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps

from deblur.errors import DeblurError, SettingsError
from deblur.io.images import (
    check_format_holds,
    check_writable_format,
    encode_picture,
    is_image,
    read_picture,
    writable_suffix,
    write_picture,
)
from deblur.io.picture import Picture

SUFFIXES = [".png", ".tif", ".jpg", ".webp", ".bmp", ".npy", ".fits"]
FORMATS_WITH_EXIF = {"PNG": ".png", "TIFF": ".tif", "JPEG": ".jpg", "WEBP": ".webp"}
ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
Y, X = np.mgrid[:24, :40]
RGB = np.stack([Y * 9, X * 6, X * 2 + Y * 3], axis=-1).astype(np.uint8)


def encode_with_pillow(image, pillow_format, **options):
    stream = io.BytesIO()
    image.save(stream, pillow_format, **options)
    return stream.getvalue()


def open_with_pillow(data):
    return Image.open(io.BytesIO(data))


def assert_close(actual, expected, tolerance=0):
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), atol=tolerance, rtol=0)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("pixels", [RGB, RGB[..., 0], RGB[:1, :1, 0], RGB[:3, :4, 1]], ids=lambda a: str(a.shape))
def test_a_bare_picture_is_written_and_read(tmp_path, suffix, pixels):
    path = tmp_path / f"a{suffix.upper()}"
    assert write_picture(Picture(pixels, "YXS"[: pixels.ndim]), path) == []
    back = pickle.loads(pickle.dumps(read_picture(path)))
    assert back.format_suffix == suffix and back.pixels.flags.writeable
    if suffix == ".fits" and pixels.ndim == 3:
        pixels = np.moveaxis(pixels, -1, 0)
    elif suffix == ".webp" and pixels.ndim == 2:
        pixels = np.dstack([pixels] * 3)
    assert_close(back.pixels, pixels, 4 if suffix == ".jpg" else 0)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("pillow_format", FORMATS_WITH_EXIF)
def test_the_picture_displays_as_the_original_did(pillow_format, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    xmp = f'<rdf:Description tiff:Orientation="{orientation}"/>'.encode()
    data = encode_with_pillow(Image.fromarray(RGB), pillow_format, exif=exif, xmp=xmp, dpi=(100, 200), lossless=True)
    shown = ImageOps.exif_transpose(open_with_pillow(data))
    picture = read_picture(data)
    assert_close(picture.pixels, shown, 1)
    result = open_with_pillow(encode_picture(picture, FORMATS_WITH_EXIF[pillow_format])[0])
    assert result.getexif().get(274, 1) == 1
    assert_close(result, shown, 6 if pillow_format == "JPEG" else 0)
    if pillow_format != "WEBP":
        assert_close(result.info["dpi"], (200, 100) if orientation > 4 else (100, 200), 0.02)
    if pillow_format in ("JPEG", "WEBP"):
        assert b'Orientation="1"' in result.info["xmp"]


@pytest.mark.parametrize("suffix", FORMATS_WITH_EXIF.values())
@pytest.mark.parametrize("pillow_format", FORMATS_WITH_EXIF)
def test_metadata_crosses_between_formats(pillow_format, suffix):
    exif = Image.Exif()
    exif[271], exif[270] = "Maker", "A caption"
    exif[34665], exif[34853] = {36867: "2020:01:02 03:04:05", 33434: 0.25}, {1: "N", 2: (1.0, 2.0, 3.5)}
    data = encode_with_pillow(Image.fromarray(RGB), pillow_format, exif=exif.tobytes(), icc_profile=ICC)
    result = open_with_pillow(encode_picture(read_picture(data), suffix)[0])
    tags = result.getexif()
    assert (tags[271], tags[270], result.info["icc_profile"]) == ("Maker", "A caption", ICC)
    assert (tags.get_ifd(34665), tags.get_ifd(34853)) == (exif[34665], exif[34853])


@pytest.mark.parametrize("suffix", [".png", ".tif", ".webp", ".npy"])
def test_alpha_is_kept_apart_and_written_back(suffix):
    rgba = np.dstack([RGB, X.astype(np.uint8)])
    picture = read_picture(encode_picture(read_picture(encode_with_pillow(Image.fromarray(rgba), "PNG")), suffix)[0])
    assert_close(picture.pixels, RGB)
    assert_close(picture.alpha, X)


@pytest.mark.parametrize("pillow_format", ["PNG", "TIFF", "BMP"])
@pytest.mark.parametrize(("mode", "shown"), [("P", "RGB"), ("1", "L")])
def test_palettes_and_single_bits_are_expanded(pillow_format, mode, shown):
    image = Image.fromarray(RGB).convert(mode)
    np.testing.assert_array_equal(
        read_picture(encode_with_pillow(image, pillow_format)).pixels, np.asarray(image.convert(shown)), strict=True
    )


@pytest.mark.parametrize(("pillow_format", "tolerance"), [("JPEG", 6), ("TIFF", 0)])
def test_cmyk_stays_cmyk_or_becomes_rgb_with_a_warning(pillow_format, tolerance):
    data = encode_with_pillow(
        Image.frombytes("CMYK", (40, 24), np.dstack([RGB, X.astype(np.uint8)]).tobytes()), pillow_format
    )
    picture = read_picture(data)
    assert_close(picture.pixels, open_with_pillow(data), 1)
    assert_close(
        open_with_pillow(encode_picture(picture, FORMATS_WITH_EXIF[pillow_format])[0]), picture.pixels, tolerance
    )
    png, warnings = encode_picture(picture, ".png")
    assert_close(open_with_pillow(png), open_with_pillow(data).convert("RGB"), 2)
    assert "CMYK" in warnings[0]


@pytest.mark.parametrize(
    ("pixels", "suffix", "depth", "expected", "warning"),
    [
        (np.uint8([0, 20, 255]), ".png", "16", np.uint16([0, 5140, 65535]), None),
        (np.uint16([0, 5140, 65535]), ".png", "8", np.uint8([0, 20, 255]), None),
        (np.uint8([0, 51, 255]), ".tif", "float", np.float32([0, 0.2, 1]), None),
        (np.float32([0, 0.2, 1]), ".png", "16", np.uint16([0, 13107, 65535]), None),
        (np.float32([-1, 0.2, 1e5]), ".tif", None, np.float32([-1, 0.2, 1e5]), None),
        (np.float32([-1, 0.2, 2]), ".png", "8", np.uint8([0, 51, 255]), "2 of 3 values lay outside"),
        (np.float32([np.nan, 0.2, 1]), ".png", "8", np.uint8([0, 51, 255]), "NaN"),
        (np.float64([0, 0.2, 1]), ".png", None, np.uint16([0, 13107, 65535]), "cannot hold 64-bit float"),
        (np.uint16([0, 5140, 65535]), ".bmp", None, np.uint8([0, 20, 255]), "cannot hold 16-bit"),
        (np.int16([0, 7, 3000]), ".png", None, np.uint16([0, 7, 3000]), "unchanged"),
        (np.int8([-128, 0, 127]), ".png", "8", np.uint8([0, 0, 255]), "1 of 3 values lay below 0"),
    ],
)
def test_depths(pixels, suffix, depth, expected, warning):
    data, warnings = encode_picture(Picture(pixels[None], "YX"), suffix, depth=depth)
    np.testing.assert_array_equal(np.asarray(open_with_pillow(data))[0], expected, strict=True)
    assert [warning in each for each in warnings] == ([True] if warning else [])


def test_what_a_format_cannot_hold_is_named():
    picture = read_picture(encode_with_pillow(Image.fromarray(np.dstack([RGB, RGB[..., 0]])), "PNG", icc_profile=ICC))
    alpha, metadata = encode_picture(picture, ".bmp")[1]
    assert "alpha" in alpha and "ICC profile" in metadata
    floats = replace(picture, pixels=np.float32(RGB / 255))
    assert_close(tifffile.imread(io.BytesIO(encode_picture(floats, ".tif", depth="16")[0]))[..., 3], Y * 9 * 257)


def test_frames_are_never_dropped_without_an_error_or_a_warning(tmp_path):
    first, second = Image.fromarray(RGB), Image.fromarray(RGB[::-1])
    files = {
        pillow_format: encode_with_pillow(first, pillow_format, save_all=True, append_images=[second])
        for pillow_format in ("PNG", "WEBP", "TIFF", "MPO")
    }
    for pillow_format in ("PNG", "WEBP"):
        with pytest.raises(DeblurError, match="animation of 2 frames"):
            read_picture(files[pillow_format])
    assert "further images" in encode_picture(read_picture(files["MPO"]), ".jpg")[1][0]
    stack = read_picture(files["TIFF"])
    assert_close(stack.pixels, [RGB, RGB[::-1]])
    with pytest.raises(DeblurError, match="cannot hold a stack"):
        write_picture(stack, tmp_path / "a.png")
    with pytest.raises(DeblurError, match="cannot hold a stack"):
        check_format_holds(stack, tmp_path / "a.jpg")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_truncated_and_oversized_files_are_refused(suffix):
    noise = np.random.default_rng(0).integers(0, 256, (96, 120), np.uint8)
    data = encode_picture(Picture(noise, "YX"), suffix)[0]
    for length in (0, 3, 20, 100, len(data) // 2, len(data) - 30):
        with pytest.raises(DeblurError, match=r"^cannot read cut: [^\n]+$"):
            read_picture(data[:length], name="cut")
    with pytest.raises(DeblurError, match=r"96 x 120 pixels.*--max-pixels"):
        read_picture(data, max_pixels=noise.size - 1)
    assert read_picture(data, max_pixels=noise.size).pixels.shape[:2] == noise.shape


@pytest.mark.parametrize(
    ("shape", "axes"), [((5, 3), "YX"), ((5, 6, 3), "YXS"), ((5, 6, 4), "YXS"), ((5, 6, 1), "YX"), ((2, 5, 6), "QYX")]
)
def test_arrays_keep_their_shape(tmp_path, shape, axes):
    array = np.asfortranarray(np.random.default_rng(0).normal(size=shape), ">f8")
    np.save(tmp_path / "a.npy", array)
    picture = read_picture(tmp_path / "a.npy")
    assert picture.axes == axes and picture.pixels.dtype.isnative
    write_picture(picture, tmp_path / "b.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "b.npy"), array)


def test_arrays_of_objects_are_not_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[{}]]))
    with pytest.raises(DeblurError, match="not real numbers"):
        read_picture(tmp_path / "a.npy")


def test_heic_is_rotated_once_and_keeps_its_metadata():
    import pillow_heif

    exif, stream = Image.Exif(), io.BytesIO()
    exif[274], exif[271] = 6, "Maker"
    file = pillow_heif.from_bytes("RGB", (40, 24), RGB.tobytes())
    file.save(stream, quality=-1, chroma=444, exif=exif.tobytes(), icc_profile=ICC)
    result = open_with_pillow(encode_picture(read_picture(stream.getvalue()), writable_suffix(".heic"))[0])
    assert_close(result, np.rot90(RGB, -1), 3)
    assert (result.getexif()[274], result.getexif()[271], result.info["icc_profile"]) == (1, "Maker", ICC)


def test_suffixes(monkeypatch):
    assert is_image("a.JPEG") and not is_image("a.txt")
    assert writable_suffix(".JPG") == ".JPG"
    for name in ("a.heic", "a.xyz", "a"):
        with pytest.raises(SettingsError, match=r"use one of \.png"):
            check_writable_format(name)
    monkeypatch.setitem(sys.modules, "astropy", None)
    with pytest.raises(SettingsError, match=r"pip install 'tvq-deblur\[fits\]'"):
        check_writable_format("a.fits")
    with pytest.raises(DeblurError, match=r"pip install 'tvq-deblur\[fits\]'"):
        read_picture(b"SIMPLE  =")


def test_a_png_loads_only_its_own_codec(tmp_path):
    script = """import sys
from deblur.io.images import *
assert "numpy" not in sys.modules
write_picture(read_picture(sys.argv[1]), sys.argv[1])
assert not {"PIL", "imageio", "tifffile", "yaml", "astropy"} & set(sys.modules)"""
    Image.fromarray(RGB).save(tmp_path / "a.png")
    subprocess.run([sys.executable, "-c", script, tmp_path / "a.png"], check=True)
