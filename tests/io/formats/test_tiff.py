"""TIFF files keep their values, layout and tags when they are read and written again."""

import io
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from PIL import Image

from deblur.errors import DeblurError
from deblur.io.images import encode_picture, read_picture, write_picture
from deblur.io.picture import Picture


def noise(*shape, dtype=np.uint16):
    return np.random.default_rng(0).integers(0, 120, shape).astype(dtype)


def tiff_bytes(*arrays, ome=None, imagej=False, byteorder=None, **options):
    stream = io.BytesIO()
    with tifffile.TiffWriter(stream, ome=ome, imagej=imagej, byteorder=byteorder) as file:
        for array in arrays:
            file.write(array, **options)
    return stream.getvalue()


def round_trip(data, **options):
    return tifffile.TiffFile(io.BytesIO(encode_picture(read_picture(data), ".tif", **options)[0]))


@pytest.mark.parametrize("compression", [None, "packbits", "lzw", "zlib", "zstd", "lzma"])
@pytest.mark.parametrize("dtype", ["u1", "i2", "f2", "f4", "f8"])
def test_planar_tiled_big_endian_files_keep_values_and_compression(compression, dtype):
    planes = noise(3, 20, 33, dtype=dtype)
    data = tiff_bytes(
        planes, photometric="rgb", planarconfig="separate", tile=(16, 16), byteorder=">", compression=compression
    )
    result = round_trip(data)
    np.testing.assert_array_equal(result.asarray(), np.moveaxis(planes, 0, -1), strict=True)
    assert result.pages[0].compression == tifffile.TiffFile(io.BytesIO(data)).pages[0].compression


def test_jpeg_compression_becomes_lossless():
    data = tiff_bytes(np.full((16, 16, 3), (200, 100, 50), np.uint8), compression="jpeg")
    page = round_trip(data).pages[0]
    assert page.compression == tifffile.COMPRESSION.ADOBE_DEFLATE
    np.testing.assert_allclose(page.asarray()[8, 8], (200, 100, 50), atol=2)


def test_min_is_white_is_inverted_in_memory_and_unchanged_on_disk():
    data = tiff_bytes(np.uint8([[0, 55, 255]]), photometric="miniswhite")
    assert read_picture(data).pixels.tolist() == [[255, 200, 0]]
    assert round_trip(data).asarray().tolist() == [[0, 55, 255]]
    assert np.asarray(Image.open(io.BytesIO(encode_picture(read_picture(data), ".tif")[0]))).tolist() == [[255, 200, 0]]


@pytest.mark.parametrize("byteorder", "<>")
def test_an_imagej_stack_keeps_its_axes_and_metadata(byteorder):
    fields = {"axes": "ZCYX", "spacing": 0.5, "unit": "um", "Info": "é notes", "Ranges": (1.0, 9.0, 2.0, 8.0), "max": 9}
    stack = noise(3, 2, 16, 17)
    data = tiff_bytes(stack, imagej=True, byteorder=byteorder, resolution=(8, 8), metadata=fields)
    picture, result = read_picture(data), round_trip(data)
    assert (picture.axes, picture.z_step) == ("ZCYX", 4)
    assert result.imagej_metadata == tifffile.TiffFile(io.BytesIO(data)).imagej_metadata
    assert result.pages[0].resolution == (8, 8)
    np.testing.assert_array_equal(result.asarray(), stack)
    assert round_trip(data, depth="float").imagej_metadata["max"] == pytest.approx(9 / np.iinfo(stack.dtype).max)
    assert "ImageJ metadata" in encode_picture(picture, ".npy")[1][0]


def test_a_lookup_table_in_imagej_does_not_replace_the_measurement():
    table, values = noise(3, 256) * 257, noise(5, 6, dtype=np.uint8)
    data = tiff_bytes(values, imagej=True, colormap=table)
    np.testing.assert_array_equal(read_picture(data).pixels, values)
    np.testing.assert_array_equal(round_trip(data).pages[0].colormap, table)


@pytest.mark.parametrize("positions", [1, 2])
def test_an_ome_stack_keeps_its_axes_and_description(positions):
    fields = {"axes": "CZYX", "PhysicalSizeX": 100, "PhysicalSizeXUnit": "nm", "PhysicalSizeZ": 0.3}
    stacks = [noise(2, 3, 8, 9) + position for position in range(positions)]
    data = tiff_bytes(*stacks, ome=True, photometric="minisblack", metadata={**fields, "Channel": {"Name": ["α", "β"]}})
    picture, result = read_picture(data), round_trip(data, depth="float")
    assert (picture.axes, picture.z_step) == ("Q" * (positions - 1) + "CZYX", pytest.approx(3))
    assert [(each.kind, each.axes) for each in result.series] == [("ome", "CZYX")] * positions
    assert 'Name="β"' in result.ome_metadata and 'Type="float"' in result.ome_metadata
    np.testing.assert_allclose(result.series[-1].asarray() * 65535, stacks[-1], atol=1e-3)


@pytest.mark.parametrize("dtype", ["u2", "f8"])
@pytest.mark.parametrize(
    ("axes", "shape"), [("ZYX", (3, 4, 3)), ("TZCYX", (2, 3, 4, 5, 6)), ("CZYX", (2, 3, 5, 6)), ("QYXS", (2, 5, 6, 3))]
)
def test_a_stack_without_metadata_keeps_its_axes(axes, shape, dtype):
    stack = Picture(noise(*shape, dtype=dtype), axes, z_step=2.5 if "Z" in axes else None)
    reread = read_picture(encode_picture(stack, ".tif")[0])
    assert (reread.axes, reread.z_step) == (axes, stack.z_step)
    np.testing.assert_array_equal(reread.pixels, stack.pixels, strict=True)


@pytest.mark.parametrize(
    ("photometric", "extras", "axes"),
    [("minisblack", [2], "YX"), ("minisblack", [0] * 5, "CYX"), ("rgb", [1, 0], "CYX"), ("rgb", [0], "CYX")],
)
def test_extra_samples_survive(photometric, extras, axes):
    samples = noise(5, 7, len(extras) + (3 if photometric == "rgb" else 1))
    data = tiff_bytes(samples, photometric=photometric, extrasamples=extras, planarconfig="contig")
    page = round_trip(data).pages[0]
    assert (read_picture(data).axes, list(page.extrasamples)) == (axes, extras)
    np.testing.assert_array_equal(page.asarray(), samples)


def test_premultiplied_colour_is_divided_for_png():
    picture = read_picture(tiff_bytes(np.uint8([[[10, 20, 40, 51]]]), photometric="rgb", extrasamples=[1]))
    assert Image.open(io.BytesIO(encode_picture(picture, ".png")[0])).getpixel((0, 0)) == (50, 100, 200, 51)


def test_georeferencing_and_instrument_text_are_kept():
    data = tiff_bytes(
        noise(4, 5),
        byteorder=">",
        extratags=[(33550, "d", 3, (0.5, 2.0, 0.0)), (34682, "s", 0, "HV=5"), (318, 5, 2, (1, 3, 2, 7))],
    )
    tags = round_trip(data).pages[0].tags
    assert (tags[33550].value, tags[34682].count, tags[318].value) == ((0.5, 2, 0), 5, (1, 3, 2, 7))


def test_a_caption_and_tifffiles_json_fields_are_kept():
    result = round_trip(tiff_bytes(noise(2, 5, 6), description="A caption", metadata={"axes": "TYX", "exposure": 3}))
    assert result.pages[0].description == "A caption"
    assert result.shaped_metadata == ({"shape": [2, 5, 6], "axes": "TYX", "exposure": 3},)


def test_strips_that_are_missing_are_not_filled_in():
    stream = io.BytesIO(tiff_bytes(noise(16, 16), compression="zlib", rowsperstrip=4, metadata=None))
    tifffile.TiffFile(stream).pages[0].tags["ImageLength"].overwrite(32)
    with pytest.raises(DeblurError, match="missing"):
        read_picture(stream.getvalue())


def test_exif_survives_in_a_file_too_large_for_classic_tiff(monkeypatch):
    monkeypatch.setattr("deblur.io.formats.tiff.writing._CLASSIC_TIFF_MAX_BYTES", 0)
    exif = Image.Exif()
    exif[34665] = {36867: "2020:01:02 03:04:05"}
    Image.new("L", (4, 5)).save(stream := io.BytesIO(), "PNG", exif=exif)
    result = round_trip(stream.getvalue())
    assert result.is_bigtiff and result.pages[0].tags[34665].value == {"DateTimeOriginal": exif[34665][36867]}


def test_pages_of_another_size_get_a_warning():
    picture = read_picture(tiff_bytes(noise(8, 9), noise(8, 9), noise(5, 6)))
    assert picture.pixels.shape == (2, 8, 9)
    assert "1 more image" in encode_picture(picture, ".tif")[1][0]


@pytest.mark.parametrize(
    "options",
    [{"imagej": True}, {"ome": True}, {}, {"metadata": None}, {"metadata": None, "compression": "packbits"}],
    ids=str,
)
def test_a_stack_cut_anywhere_is_refused_or_read_completely(options):
    stack = noise(5, 16, 16)
    data = tiff_bytes(stack, **options)
    for length in range(8, len(data), 61):
        try:
            picture = read_picture(data[:length])
        except DeblurError:
            continue
        np.testing.assert_array_equal(picture.pixels, stack)
        assert picture.axes == read_picture(data).axes


def test_an_unsupported_colour_space_is_named():
    with pytest.raises(DeblurError, match="CIELAB"):
        read_picture(tiff_bytes(noise(4, 5, 3), photometric="cielab"))


def test_reading_and_writing_make_no_copy_of_the_image(tmp_path):
    pixels = np.zeros((2000, 2000, 3), np.uint8)
    write_picture(Picture(pixels, "YXS"), tmp_path / "a.tif")
    tracemalloc.start()
    write_picture(replace(read_picture(tmp_path / "a.tif"), pixels=pixels), tmp_path / "b.tif")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * pixels.nbytes
