"""PNG and JPEG files keep their depth and metadata, and damaged ones are detected."""

import io
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
from PIL import Image, PngImagePlugin

from deblur.errors import DeblurError
from deblur.io.formats import png_pixels
from deblur.io.images import encode_picture, read_picture

NOISE = Image.fromarray(np.random.default_rng(0).integers(0, 256, (64, 96, 3), np.uint8))


def png_bytes(width, height, depth, colour_type, rows):
    header = struct.pack(">IIBBBBB", width, height, depth, colour_type, 0, 0, 0)
    chunks = (b"IHDR" + header, b"IDAT" + zlib.compress(rows), b"IEND")
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4) for chunk in chunks
    )


def jpeg_bytes(**options):
    NOISE.save(stream := io.BytesIO(), "JPEG", **options)
    return stream.getvalue()


def test_sixteen_bit_colour_stays_sixteen_bits():
    picture = read_picture(png_bytes(1, 1, 16, 2, struct.pack(">B3H", 0, 1000, 1001, 65535)))
    data = encode_picture(picture, ".png")[0]
    assert picture.pixels.tolist() == read_picture(data).pixels.tolist() == [[[1000, 1001, 65535]]]
    assert data[24:26] == bytes([16, 2])


def test_two_bits_span_the_full_range():
    assert read_picture(png_bytes(4, 1, 2, 0, bytes([0, 0b00011011]))).pixels.tolist() == [[0, 85, 170, 255]]


@pytest.mark.parametrize(("side", "message"), [(100_000, "--max-pixels"), (8, "damaged or truncated")])
def test_a_header_that_claims_more_pixels_than_the_file_holds_is_refused(side, message):
    with pytest.raises(DeblurError, match=message):
        read_picture(png_bytes(side, side, 8, 0, bytes(9)))


def test_png_text_and_gamma_are_kept():
    info = PngImagePlugin.PngInfo()
    info.add_text("Title", "Ω", zip=True)
    info.add(b"gAMA", (50_000).to_bytes(4))
    NOISE.save(stream := io.BytesIO(), "PNG", pnginfo=info)
    result = Image.open(io.BytesIO(encode_picture(read_picture(stream.getvalue()), ".png")[0]))
    assert (result.info["Title"], result.info["gamma"]) == ("Ω", 0.5)


def test_jpeg_is_written_at_high_quality_with_its_comment_and_a_long_profile():
    profile = bytes(range(256)) * 600
    picture = read_picture(jpeg_bytes(progressive=True, comment="hello", icc_profile=profile))
    result = Image.open(io.BytesIO(encode_picture(picture, ".jpg")[0]))
    assert (result.info["comment"], result.info["icc_profile"]) == (b"hello", profile)
    assert {layer[1:3] for layer in result.layer} == {(1, 1)}
    assert max(result.quantization[0]) <= 12


def test_the_thumbnail_is_removed_and_the_maker_note_keeps_its_offset():
    def pack_directory(entries, link):
        return (
            struct.pack(">H", len(entries))
            + b"".join(struct.pack(">HHII", *entry) for entry in entries)
            + link.to_bytes(4)
        )

    thumbnail = jpeg_bytes(quality=5)
    # The three directories hold the orientation, a maker note with the size, and the thumbnail's offset and length.
    block = b"MM\0*\0\0\0\x08" + pack_directory([(274, 3, 1, 6 << 16), (34665, 4, 1, 38)], 88)
    block += pack_directory([(37500, 7, 8, 80), (40962, 4, 1, 96), (40963, 4, 1, 64)], 0) + b"MakerNot"
    block += pack_directory([(513, 4, 1, 118), (514, 4, 1, len(thumbnail))], 0) + thumbnail
    result = Image.open(io.BytesIO(encode_picture(read_picture(jpeg_bytes(exif=b"Exif\0\0" + block)), ".jpg")[0]))
    assert result.getexif().get_ifd(34665) == {37500: b"MakerNot", 40962: 64, 40963: 96}
    assert result.info["exif"][6 + 80 :].startswith(b"MakerNot")
    assert not result.getexif().get_ifd(-1) and thumbnail not in result.info["exif"]


def test_damaged_exif_does_not_prevent_reading():
    data = jpeg_bytes(exif=b"Exif\0\0II*\0\x08\0\0\0\xff\xff" + b"\x12\x01\x03\0" * 9)
    assert read_picture(data).pixels.shape == (64, 96, 3)


@pytest.mark.parametrize("options", [{}, {"subsampling": 0}, {"restart_marker_rows": 1}])
def test_a_cut_jpeg_with_its_end_marker_put_back_is_still_truncated(options):
    data = jpeg_bytes(**options)
    with pytest.raises(DeblurError, match="truncated"):
        read_picture(data[: len(data) // 2] + b"\xff\xd9")


def test_a_jpeg_that_ends_in_plain_grey_is_not_taken_for_truncated():
    pixels = np.array(NOISE)
    pixels[16:] = 128
    Image.fromarray(pixels).save(stream := io.BytesIO(), "JPEG")
    assert (read_picture(stream.getvalue()).pixels[32:] == 128).all()


def test_each_damaged_png_chunk_is_named():
    data = png_bytes(1, 1, 8, 0, bytes(2))
    damaged = (b"\0\0\0\1" + each + zlib.crc32(each).to_bytes(4) for each in (b"pHYsx", b"iCCPx"))
    losses = read_picture(data[:33] + b"".join(damaged) + data[33:]).metadata.losses
    assert ["pHYs" in losses[0], "iCCP" in losses[1]] == [True, True]


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 9, 2), (37, 1, 3), (41, 30, 3), (20, 33, 4), (5, 300, 1)])
def test_a_png_in_many_bands_decodes_to_its_pixels_on_any_number_of_threads(shape, dtype, monkeypatch):
    rng = np.random.default_rng(0)
    # A few levels make ties between the filter's three neighbours, and the extremes make its differences wrap around.
    samples = rng.choice(np.array([0, 1, 2, 100, 255, np.iinfo(dtype).max - 1], dtype), shape)
    monkeypatch.setattr(png_pixels, "_BAND_BYTES", 200)
    picture = read_picture(imagecodecs.png_encode(samples))
    data, _ = encode_picture(picture, ".png")
    np.testing.assert_array_equal(imagecodecs.png_decode(data).reshape(shape), samples)
    Image.open(io.BytesIO(data)).verify()
    filtered = zlib.decompress(b"".join(png_pixels.compressed_rows(samples)))  # This checks the checksum.
    assert len(filtered) == samples.nbytes + len(samples)
    monkeypatch.setattr(png_pixels, "CODEC_THREADS", 1)
    assert encode_picture(picture, ".png")[0] == data
