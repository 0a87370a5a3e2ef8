"""Camera raw, AVIF, ND2, LIF and CZI are tested on small files from `builders.py`."""

import io
import struct
import subprocess
import sys

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps

from deblur.errors import DeblurError
from deblur.io.images import check_format_holds, encode_picture, read_picture
from deblur.io.picture import Metadata, Optics, Picture
from tests.io.formats.builders import (
    BUILDERS,
    RGB,
    STACK,
    X,
    Y,
    avif_bytes,
    czi_bytes,
    dng_bytes,
    lif_bytes,
    nd2_bytes,
    rw2_bytes,
    srw_bytes,
)


def srgb_to_linear(pixels):
    stored = pixels / 65535
    return np.where(stored <= 0.04045, stored / 12.92, ((stored + 0.055) / 1.055) ** 2.4)


@pytest.mark.parametrize("name", BUILDERS)
def test_a_truncated_file_is_refused(name):
    data = BUILDERS[name]()
    for fraction in (0.1, 0.5, 0.9, 0.99):
        with pytest.raises(DeblurError, match="truncated"):
            read_picture(data[: int(len(data) * fraction)])


@pytest.mark.parametrize("name", BUILDERS)
def test_a_large_file_is_refused(name):
    with pytest.raises(DeblurError, match=r"header claims.*--max-pixels"):
        read_picture(BUILDERS[name](), max_pixels=100)


@pytest.mark.parametrize(
    ("name", "extra"), [("raw", "raw"), ("lif", "microscopy"), ("czi", "microscopy"), ("nd2", "microscopy")]
)
def test_a_missing_extra_is_named(name, extra, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(DeblurError, match=rf"tvq-deblur\[{extra}\]"):
        read_picture(BUILDERS[name]())


def test_reading_a_tiff_imports_no_optional_library():
    code = """import sys, io, deblur.cli.restore, deblur.io.images as images, tifffile
tifffile.imwrite(stream := io.BytesIO(), [[1, 2]]); images.read_picture(stream.getvalue())
sys.exit(str({"rawpy", "nd2", "liffile", "czifile", "pillow_heif", "astropy"} & set(sys.modules) or "") or None)"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("clips_at", [15000, 13000])
def test_raw_is_linear_up_to_where_the_sensor_clips(clips_at):
    intensity = np.choose(X // 22, [0.1, 0.4, 3.0])
    picture = read_picture(dng_bytes(intensity, clips_at=clips_at))
    expected = np.array([0.1, 0.4, 3]) * 14000 / (clips_at - 1000)
    np.testing.assert_allclose(
        srgb_to_linear(picture.pixels[20, [10, 32, 56]]).T, [np.minimum(expected, 1)] * 3, rtol=0.005
    )


@pytest.mark.parametrize("orientation", range(1, 9))
def test_raw_is_upright_and_keeps_its_camera_model(orientation):
    intensity = 0.02 + 0.5 * (X < 20) * (Y < 12)
    stored = Image.fromarray((intensity > 0.1).astype(np.uint8))
    stored.getexif()[274] = orientation
    written = Image.open(
        io.BytesIO(encode_picture(read_picture(dng_bytes(intensity, orientation=orientation)), ".jpg")[0])
    )
    assert np.mean((np.asarray(written.convert("L")) > 150) == np.asarray(ImageOps.exif_transpose(stored))) > 0.99
    assert (written.getexif()[272], written.getexif().get(274, 1)) == ("Model 1", 1)


def test_a_dark_raw_is_brightened_without_clipping_its_highlights():
    intensity = np.full((200, 200), 0.03)
    intensity[:10, :10], intensity[:10, -10:] = 0.5, 0.65
    written = tifffile.imread(io.BytesIO(encode_picture(read_picture(dng_bytes(intensity)), ".tif")[0]))
    assert written.dtype == np.uint16 and srgb_to_linear(written[100, 100, 1]) == pytest.approx(0.12, rel=0.01)
    assert written[4, 4, 1] < written[4, -4, 1] < 65535


def test_the_thumbnail_of_a_raw_file_is_not_taken_for_the_picture():
    stream = io.BytesIO()
    tifffile.imwrite(stream, RGB, subfiletype=1, extratags=[(271, "s", 0, "Phase One")])
    with pytest.raises(DeblurError, match="thumbnail"):
        read_picture(stream.getvalue())


@pytest.mark.parametrize("orientation", [1, 2, 6, 7])
def test_avif_is_upright_and_keeps_its_metadata(orientation):
    exif, icc = Image.Exif(), ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif[274], exif[272] = orientation, "Model 1"
    data = avif_bytes(exif=exif, icc_profile=icc, xmp=b"<note/>")
    encoded, warnings = encode_picture(read_picture(data), ".avif")
    written, displayed = Image.open(io.BytesIO(encoded)), ImageOps.exif_transpose(Image.open(io.BytesIO(data)))
    np.testing.assert_allclose(np.asarray(written, float), np.asarray(displayed), atol=9)
    assert (written.info["icc_profile"], written.info["xmp"], warnings) == (icc, b"<note/>", [])
    assert (written.getexif()[272], written.getexif().get(274, 1)) == ("Model 1", 1)


@pytest.mark.parametrize("bits", [10, 12])
def test_avif_keeps_its_depth_and_colour_description(bits):
    values = (RGB * ((2**bits - 1) / 255)).astype(np.uint16)
    picture = read_picture(imagecodecs.avif_encode(values, 100, speed=10, bitspersample=bits, primaries=9, transfer=16))
    np.testing.assert_allclose(picture.pixels / 257, RGB, atol=1)
    encoded, warnings = encode_picture(picture, ".avif")
    np.testing.assert_allclose(imagecodecs.avif_decode(encoded) / 2**bits, values / 2**bits, atol=0.025)
    assert b"nclx\0\x09\0\x10" in encoded and not warnings
    assert "HDR" in encode_picture(picture, ".png")[1][0]


@pytest.mark.parametrize("pixels", [RGB, RGB[..., 0], RGB[:1, :3, 0]], ids=lambda each: str(each.shape))
@pytest.mark.parametrize("has_alpha", [False, True])
def test_avif_holds_grey_and_alpha(pixels, has_alpha):
    alpha = (X * 4).astype(np.uint8)[: len(pixels), : pixels.shape[1]] if has_alpha else None
    picture = Picture(pixels, "YXS"[: pixels.ndim], alpha, metadata=Metadata(xmp=b"<note/>"))
    reread = read_picture(encode_picture(picture, ".avif")[0])
    np.testing.assert_allclose(reread.pixels.astype(float), pixels, atol=6)
    assert np.array_equal(reread.alpha, alpha) and reread.metadata.xmp == b"<note/>"


@pytest.mark.parametrize(
    "build",
    [lif_bytes, czi_bytes, lambda array: czi_bytes(array, zstd=True), nd2_bytes],
    ids=["lif", "czi", "zstd", "nd2"],
)
def test_a_microscope_file_becomes_ome_tiff(build):
    picture = read_picture(build(STACK))
    assert (picture.axes, picture.z_step) == ("CZYX", pytest.approx(3))
    channel_optics = (520, 650), (488, 561), (None, None) if build is nd2_bytes else (1, 0.8)
    assert picture.optics == Optics(100, 300, 1.4, 1.518, *channel_optics)
    encoded, warnings = encode_picture(picture, ".tif")
    file = tifffile.TiffFile(io.BytesIO(encoded))
    np.testing.assert_array_equal(file.asarray(), STACK.swapaxes(0, 1))
    pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert (file.series[0].axes, pixels["PhysicalSizeX"], pixels["PhysicalSizeZ"]) == ("CZYX", 0.1, 0.3)
    assert [each["Name"] for each in pixels["Channel"]] == ["GFP", "Cy5"] and not warnings
    assert read_picture(encoded).optics == picture.optics


@pytest.mark.parametrize("build", [lif_bytes, czi_bytes])
def test_no_series_is_dropped(build):
    second = np.ascontiguousarray(STACK[:2, :, :7] + 1)
    data = build(STACK, second)
    encoded = encode_picture(read_picture(data), ".tif")[0]
    assert [each.shape for each in tifffile.TiffFile(io.BytesIO(encoded)).series] == [(2, 3, 10, 13), (2, 2, 7, 13)]
    for source in (data, encoded):
        chosen = read_picture(source, series=2)
        np.testing.assert_array_equal(chosen.pixels, second.swapaxes(0, 1))
        assert chosen.optics.na == 1.4 and not chosen.others
    with pytest.raises(DeblurError, match=r"2 series.*--series"):
        check_format_holds(read_picture(data), "a.npy")
    with pytest.raises(DeblurError, match="has 2 series"):
        read_picture(data, series=3)


def test_a_raw_file_whose_sensor_data_is_not_marked_is_developed():
    picture = read_picture(srw_bytes(np.repeat([[500, 2000]], 96, axis=0).repeat(64, axis=1)))
    intensity = srgb_to_linear(picture.pixels[..., 1])
    assert picture.pixels.shape == (96, 128, 3)
    assert intensity[:, 80:120].mean() / intensity[:, 8:48].mean() == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("length", [1046, 30_000, -100])
def test_a_raw_file_that_states_no_length_is_refused_when_cut_short(length, capfd):
    assert read_picture(rw2_bytes()).axes == "YXS"
    with pytest.raises(DeblurError, match="sensor data is missing"):
        read_picture(rw2_bytes()[:length])
    assert capfd.readouterr().err == ""


def test_a_missing_nd2_frame_is_named_and_hidden():
    picture = read_picture(nd2_bytes(STACK).replace(b"ImageDataSeq|1!", b"CustomDataXY|1!"))
    assert picture.metadata.losses == ("the input lacks 1 of its 3 frames (Z=2), which are blank in the output",)
    np.testing.assert_array_equal(np.broadcast_to(picture.hidden, (2, 3, 10, 13))[:, :, 0, 0], [[0, 1, 0]] * 2)
    with pytest.raises(DeblurError, match="all of its frames are missing"):
        read_picture(nd2_bytes(STACK).replace(b"ImageDataSeq|", b"CustomDataXY|"))


def test_a_missing_czi_frame_is_named_and_hidden():
    whole = czi_bytes(STACK)
    count = whole.index(b"ZISRAWDIRECTORY") + 32
    picture = read_picture(whole[:count] + struct.pack("<i", 5) + whole[count + 4 :])
    assert "lacks 1 of its 6 frames (C=2 Z=3)" in picture.metadata.losses[0]
    np.testing.assert_array_equal(picture.hidden[..., 0, 0], [[0, 0, 0], [0, 0, 1]])


def test_a_czi_that_was_stopped_early_gets_a_warning():
    objective = b'<Objective Id="a"><LensNA>0.3</LensNA></Objective>'
    stated = b"<SizeZ>5</SizeZ>".ljust(len(objective))
    data = czi_bytes(STACK).replace(objective, b"").replace(b"<Image>", b"<Image>" + stated)
    assert read_picture(data).metadata.losses == ("the input states 5 frames along Z, but holds only 3",)


def test_a_lif_series_that_lacks_frames_is_refused():
    old, new = (f'DimID="3" NumberOfElements="{count}"'.encode("utf-16-le") for count in (3, 4))
    data = lif_bytes(STACK, STACK).replace(old, new, 1)
    with pytest.raises(DeblurError, match="'series 0' lacks some of its frames"):
        read_picture(data)
    np.testing.assert_array_equal(read_picture(data, series=2).pixels, STACK.swapaxes(0, 1))


@pytest.mark.parametrize(("mode", "modality"), [("Confocal", "confocal"), ("Widefield", None)])
def test_a_spinning_disk_is_read_from_the_free_text_of_an_nd2(mode, modality):
    channel = f" CSU-W1, Observation Mode: {mode}\r\n CSU-W1, Disk Position: 50 µm\r\n"
    optics = read_picture(nd2_bytes(STACK, f"Plane #1:\r\n{channel}Plane #2:\r\n{channel}")).optics
    airy_units = [pytest.approx(500 / (1.22 * emission / 1.4), rel=1e-3) for emission in (520, 650)]
    assert (optics.modality, list(optics.pinhole_au)) == (modality, airy_units if modality else [None, None])
