"""An output keeps the metadata that is still true, updates what has changed, and warns about what is dropped."""

import contextlib
import gzip
import io
import re
import struct
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from deblur.errors import DeblurError
from deblur.io.conversion.values import rescale
from deblur.io.images import encode_picture, read_picture, split_name

RNG = np.random.default_rng(0)
GREY = RNG.integers(100, 4000, (12, 16)).astype(np.uint16)
RGB = RNG.integers(0, 255, (12, 16, 3)).astype(np.uint8)
IPTC = b"\x1c\x02\x00\x00\x02\x00\x04\x1c\x02x\x00\x08Captions"
VIDEO = b"\0\0\0\x10ftypmp42" + bytes(range(100))
GOOGLE = "http://ns.google.com/photos/1.0"


def tiff_bytes(*pages, imagej=False, ome=False, byteorder=None):
    stream = io.BytesIO()
    with tifffile.TiffWriter(stream, imagej=imagej, ome=ome, byteorder=byteorder) as file:
        for array, options in pages:
            file.write(array, **({} if imagej or ome else {"metadata": None}) | options)
    return stream.getvalue()


def jpeg_bytes(*segments, trailer=b"", pixels=RGB):
    stream = io.BytesIO()
    Image.fromarray(pixels).save(stream, "JPEG")
    added = b"".join(struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body for marker, body in segments)
    return stream.getvalue()[:2] + added + stream.getvalue()[2:] + trailer


def xmp_segment(attributes, children=""):
    packet = f"""<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
        <rdf:Description xmlns:GCamera="{GOOGLE}/camera/" xmlns:Container="{GOOGLE}/container/"
        xmlns:Item="{GOOGLE}/container/item/" xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/"
        xmlns:a="http://ns.adobe.com/xmp/sType/Area#" xmlns:i="http://iptc.org/std/Iptc4xmpExt/2008-02-29/"
        xmlns:m="http://ns.microsoft.com/photo/1.2/t/Region#" xmlns:n="urn:notes" n:title="Kept"
        {attributes}>{children}</rdf:Description></rdf:RDF></x:xmpmeta>"""
    return 0xE1, b"http://ns.adobe.com/xap/1.0/\0" + packet.encode()


def exif_segment(orientation=1, maker_note=None):
    """Build an EXIF segment with a subject area. `maker_note` returns the note for a given offset in the block."""
    tags = Image.Exif()
    tags[274] = orientation
    tags.get_ifd(34665).update({37396: (4, 3, 4, 2)} | ({37500: bytes(len(maker_note(0)))} if maker_note else {}))
    block = tags.tobytes()
    if maker_note:
        start = block.rindex(bytes(len(maker_note(0))))
        block = block[:start] + maker_note(start - 6) + block[start + len(maker_note(0)) :]
    return 0xE1, block


def canon_note(position):
    """Build a maker note with one entry, whose offset assumes that the note lies at `position`."""
    return struct.pack(">HHHIII", 1, 7, 2, 12, position + 18, 0) + b"Firmware 1.0"


def hdr_motion_photo():
    items = '<Container:Item Item:Semantic="GainMap" Item:Length="7"/>'
    items += f'<Container:Item Item:Semantic="MotionPhoto" Item:Length="{len(VIDEO)}"/>'
    packet = xmp_segment(
        'GCamera:MotionPhoto="1" hdrgm:Version="1.0"', f"<Container:Directory>{items}</Container:Directory>"
    )
    return jpeg_bytes(packet, (0xE2, b"MPF\0"), (0xE2, b"urn:iso:std:iso:ts:21496:-1\0"), trailer=b"gainmap" + VIDEO)


def fits_bytes(*hdus):
    stream = io.BytesIO()
    fits.HDUList(list(hdus)).writeto(stream)
    return stream.getvalue()


def reencode(data, suffix=".tif", **options):
    return encode_picture(read_picture(data), suffix, **options)


def reencode_and_open_tiff(data, **options):
    return tifffile.TiffFile(io.BytesIO(reencode(data, **options)[0]))


@pytest.mark.parametrize(("dtype", "predictor"), [("f4", 1), ("u2", 1), ("u2", 2), ("f4", 3)])
def test_a_predictor_is_kept_but_never_added(dtype, predictor):
    data = tiff_bytes((GREY.astype(dtype), {"compression": "zlib", "predictor": predictor}))
    assert reencode_and_open_tiff(data).pages[0].predictor == predictor
    assert reencode_and_open_tiff(data, depth="float" if dtype == "u2" else "16").pages[0].predictor == 1


def test_imagejs_inverted_table_is_only_for_display():
    table = np.tile(np.arange(256, dtype=np.uint16)[::-1] * 256, 3)
    data = tiff_bytes(
        (GREY, {"photometric": "miniswhite", "description": "ImageJ=1.53t\n", "extratags": [(320, "H", 768, table)]})
    )
    np.testing.assert_array_equal(read_picture(data).pixels, GREY)
    page = reencode_and_open_tiff(data, depth="counts").pages[0]
    assert page.photometric == 0 and (page.asarray() == GREY).all() and (page.colormap.ravel() == table).all()


def test_imagej_leaves_out_a_spacing_of_1():
    picture = read_picture(
        tiff_bytes(
            (np.stack([GREY] * 2), {"resolution": (10, 10), "metadata": {"axes": "ZYX", "unit": "micron"}}), imagej=True
        )
    )
    assert (picture.z_step, picture.optics.pixel_nm, picture.optics.plane_nm) == (10, 100, 1000)


@pytest.mark.parametrize("byteorder", "<>")
def test_imagejs_display_ranges_follow_the_depth(byteorder):
    fields = {"axes": "CYX", "Info": "notes", "Labels": ["a", "b"], "Ranges": (0.0, 65535.0, 257.0, 514.0)}
    data = tiff_bytes((np.stack([GREY] * 2), {"metadata": fields}), imagej=True, byteorder=byteorder)
    assert reencode_and_open_tiff(data, depth="8").imagej_metadata["Ranges"] == pytest.approx((0, 255, 1, 2))
    assert reencode_and_open_tiff(data, depth="counts").imagej_metadata["Ranges"] == fields["Ranges"]


def test_ome_metadata_is_kept_when_a_label_image_is_dropped():
    stack = np.stack([GREY] * 2), {"metadata": {"axes": "ZYX", "PhysicalSizeX": 0.1, "PhysicalSizeZ": 0.5}}
    encoded, warnings = reencode(tiff_bytes(stack, (RGB, {"metadata": {"Name": "label"}}), ome=True))
    assert read_picture(encoded).z_step == 5 and b"label" not in encoded and "label" in warnings[0]


def ome_set_member():
    parts = "".join(
        f'<TiffData FirstC="{c}" IFD="0" PlaneCount="2"><UUID FileName="c{c}.ome.tif">urn:uuid:{c}</UUID></TiffData>'
        for c in (0, 1)
    )
    xml = f"""<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:1">
        <Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="16" SizeY="12" SizeZ="2"
        SizeC="2" SizeT="1" PhysicalSizeX="0.1" PhysicalSizeZ="0.5"><Channel ID="Channel:0" EmissionWavelength="450"/>
        <Channel ID="Channel:1" EmissionWavelength="0.6" EmissionWavelengthUnit="&#181;m"/>
        {parts}</Pixels></Image></OME>"""
    return tiff_bytes((np.stack([GREY, GREY + 1]), {"description": xml}))


def test_a_file_of_an_ome_set_keeps_its_own_part_of_the_description():
    encoded, warnings = reencode(ome_set_member())
    picture = read_picture(encoded)
    assert (picture.axes, picture.z_step, picture.optics.emission_nm, warnings) == ("ZYX", 5, (600,), [])
    assert (picture.pixels[1] == GREY + 1).all() and b"c0.ome.tif" not in encoded


def test_the_name_ome_tif_gives_ome():
    data = tiff_bytes(
        (np.stack([GREY] * 2), {"resolution": (10, 10), "metadata": {"axes": "ZYX", "unit": "um", "spacing": 0.2}}),
        imagej=True,
    )
    assert 'PhysicalSizeZ="0.2"' in reencode_and_open_tiff(data, suffix=".ome.tif").ome_metadata


@pytest.mark.parametrize("name", ["a.b|.png", "a|.OME.tif", "a.1|.fits.gz", "a|.fits.fz", "a.tar|.gz", "a|"])
def test_a_suffix_may_have_two_parts(name):
    assert split_name(name.replace("|", "")) == tuple(name.split("|"))


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
@pytest.mark.parametrize("suffix", [".fits", ".fits.fz", ".fits.gz"])
@pytest.mark.parametrize("dtype", ["u1", "i2", "u2", "i4", "f4", "f8"])
def test_compressed_fits_keeps_its_values_and_other_hdus(dtype, suffix):
    values = (GREY / 17).astype(dtype)
    plain = fits_bytes(fits.PrimaryHDU(values, fits.Header({"OBJECT": "M 1"})), fits.BinTableHDU(name="MORE"))
    for data in (gzip.compress(plain), reencode(plain, ".fits.fz")[0]):
        encoded = reencode(data, suffix)[0]
        hdus = fits.open(io.BytesIO(gzip.decompress(encoded) if suffix.endswith("gz") else encoded))
        hdus.verify("exception")
        np.testing.assert_array_equal(hdus[-2].data, values)
        assert (hdus[-2].header["OBJECT"], hdus[-1].name) == ("M 1", "MORE")
        assert isinstance(hdus[-2], fits.CompImageHDU) == suffix.endswith("fz")
        with pytest.raises(DeblurError, match="max-pixels"):
            read_picture(data, max_pixels=100)
        with pytest.raises(DeblurError, match="truncated"):
            read_picture(data[: len(data) // 2 - 100])


def test_three_fits_planes_are_colours_where_there_are_no_stacks():
    data = fits_bytes(fits.PrimaryHDU(np.moveaxis(RGB, -1, 0)))
    np.testing.assert_array_equal(Image.open(io.BytesIO(reencode(data, ".png")[0])), RGB[::-1])


@pytest.mark.parametrize(("suffix", "depth"), [(".fits", "float"), (".tif", "counts"), (".npy", "counts")])
def test_floats_keep_the_counts(suffix, depth):
    picture = read_picture(fits_bytes(fits.PrimaryHDU(GREY, fits.Header({"BUNIT": "ADU"}))))
    restored = rescale(picture.pixels, np.float32)
    restored[0, 0] = 3
    encoded = encode_picture(replace(picture, pixels=restored), suffix, depth=depth)[0]
    pixels = read_picture(encoded).pixels
    assert pixels.dtype == np.float32 and pixels[0, 0] == 3 * 65535 and (pixels[1:] == picture.pixels[1:]).all()
    assert (b"ADU" in encoded) == (suffix == ".fits")


def test_rescaled_fits_loses_its_unit_keywords():
    encoded, warnings = reencode(fits_bytes(fits.PrimaryHDU(GREY, fits.Header({"BUNIT": "ADU"}))), ".fits", depth="8")
    assert b"ADU" not in encoded and "BUNIT" in warnings[0]


def test_twelve_bits_keep_their_counts_and_their_white():
    values = np.uint16([[0, 1365, 4095]])
    data = tiff_bytes((values, {"bitspersample": 12}))
    page = reencode_and_open_tiff(data).pages[0]
    assert page.bitspersample == 12 and (page.asarray() == values).all()
    assert reencode_and_open_tiff(data, depth="counts").asarray().tolist() == values.tolist()
    assert reencode_and_open_tiff(data, depth="8").asarray().tolist() == [[0, 85, 255]]
    assert read_picture(reencode(data, ".png")[0]).pixels.tolist() == [[0, 21845, 65535]]
    encoded, warnings = encode_picture(replace(read_picture(data), pixels=np.uint16([[0, 4000, 6000]])), ".tif")
    assert read_picture(encoded).pixels.tolist() == [[0, 4000, 4095]] and "19% of the light" in warnings[0]


def test_a_motion_photo_keeps_its_video_and_no_longer_declares_its_gain_map():
    encoded, warnings = reencode(hdr_motion_photo(), ".jpg")
    assert encoded.endswith(b"\xff\xd9" + VIDEO) and f'Length="{len(VIDEO)}"'.encode() in encoded
    assert not re.search(rb"GainMap|hdrgm:|MPF|21496", encoded) and "gain map" in warnings[0] and b"Kept" in encoded
    encoded, warnings = reencode(hdr_motion_photo(), ".png")
    assert b"MotionPhoto" not in encoded and b"Kept" in encoded and "video" in warnings[1]


def test_makers_segments_are_kept_and_dropped_ones_are_named():
    data = jpeg_bytes((0xE1, b"FLIR\0heat"), (0xE6, b"GoPro\0"), (0xEB, b"JP\0\1jumb"), trailer=b"SEFT data")
    encoded, warnings = reencode(data, ".jpg")
    assert b"FLIR\0heat" in encoded and b"GoPro" in encoded and b"jumb" not in encoded
    assert "C2PA" in warnings[0] and "9 bytes" in warnings[1]
    assert re.search("FLIR.*GoPro", reencode(data, ".png")[1][-1])


@pytest.mark.parametrize("after", [b"", bytes(40), b"other data"])
def test_a_thumbnail_is_removed_wherever_it_lies(after):
    second = struct.pack("<H2H2I2H2II", 2, 513, 4, 1, 56, 514, 4, 1, 9, 0)
    block = b"II*\0" + struct.pack("<IH2H2II", 8, 1, 274, 3, 1, 1, 26) + second + b"\xff\xd8preview" + after
    encoded = reencode(jpeg_bytes((0xE1, b"Exif\0\0" + block)), ".jpg")[0]
    assert b"preview" not in encoded and after.strip(b"\0") in encoded


@pytest.mark.parametrize("orientation", range(1, 9))
def test_regions_turn_with_the_pixels(orientation):
    pixels = np.zeros((12, 16), np.uint8)
    pixels[2:4, 2:6] = 255
    regions = f"""<n:r a:x=".25" a:y=".25" a:w=".25" a:h="{1 / 6}"/><n:r m:Rectangle=".125, {1 / 6}, .25, {1 / 6}"/>
        <n:r><i:rbUnit>pixel</i:rbUnit><i:rbX>2</i:rbX><i:rbY>2</i:rbY><i:rbW>4</i:rbW><i:rbH>2</i:rbH></n:r>"""
    written = Image.open(
        io.BytesIO(reencode(jpeg_bytes(exif_segment(orientation), xmp_segment("", regions), pixels=pixels), ".png")[0])
    )
    left, top, right, bottom = written.point(lambda value: value > 128).getbbox()
    box = [left, top, right - left, bottom - top]
    centred = [(left + right) / 2, (top + bottom) / 2, right - left, bottom - top]
    packet = written.info["xmp"].decode()
    sides = np.array(written.size * 2)
    assert np.float64(re.findall(r'a:[xywh]="(.*?)"', packet)) * sides == pytest.approx(centred, abs=1e-3)
    assert np.float64(re.search(r'Rectangle="(.*?)"', packet)[1].split(",")) * sides == pytest.approx(box, abs=1e-3)
    assert np.float64(re.findall(r"<i:rb[XYWH]>(.*?)<", packet)).tolist() == box
    assert list(written.getexif().get_ifd(34665)[37396]) == centred


def test_the_offsets_in_a_maker_note_are_relocated():
    encoded = reencode(reencode(jpeg_bytes(exif_segment(maker_note=canon_note)))[0])[0]
    assert canon_note(encoded.index(b"Firmware") - 18) in encoded
    encoded, warnings = reencode(jpeg_bytes(exif_segment(maker_note=lambda position: b"Unknown layout")))
    assert b"Unknown" not in encoded and "maker note" in warnings[0]


def test_iptc_is_a_stream_of_bytes_in_tiff_and_jpeg():
    data = tiff_bytes((RGB, {"extratags": [(33723, "I", 5, IPTC)]}), byteorder=">")
    as_jpeg, warnings = reencode(data, ".jpg")
    assert IPTC in reencode(data)[0] and not warnings
    assert Image.open(io.BytesIO(as_jpeg)).info["photoshop"][1028] == IPTC
    assert reencode_and_open_tiff(as_jpeg).pages[0].tags[33723].value == IPTC and "IPTC" in reencode(data, ".png")[1][0]


def test_a_fourth_band_is_data():
    bands = np.dstack([GREY + band for band in range(5)])
    data = tiff_bytes((bands, {"photometric": "rgb", "extrasamples": [0, 2]}))
    picture, page = read_picture(data), reencode_and_open_tiff(data).pages[0]
    assert picture.axes == "CYX" and (picture.pixels[3] == GREY + 3).all() and (picture.alpha == GREY + 4).all()
    assert (page.photometric, page.extrasamples) == (2, (0, 2)) and (page.asarray() == bands).all()
    encoded, warnings = reencode(data, ".png")
    assert (read_picture(encoded).pixels == bands[..., :3]).all() and "3 of the 4 bands" in warnings[0]


def geotiff():
    items = '<Item name="SCALE" sample="0" role="scale">0.5</Item><Item name="STATISTICS_MAXIMUM" sample="0">9</Item>'
    tags = [(42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>"), (42113, "s", 0, "65535"), (274, "H", 1, 6)]
    return tiff_bytes((np.where(GREY < 500, 65535, GREY), {"extratags": [*tags, (50844, "d", 92, tuple(range(92)))]}))


@pytest.mark.parametrize("depth", [None, "8", "float", "counts"])
def test_physical_values_and_georeferencing_survive(depth):
    page = reencode_and_open_tiff(geotiff(), depth=depth).pages[0]
    scale = float(re.search(r'role="scale">(.*?)<', page.tags[42112].value)[1])
    np.testing.assert_array_equal(page.asarray() == float(page.tags[42113].value), GREY < 500)
    np.testing.assert_allclose(
        page.asarray()[GREY >= 500] * scale, GREY[GREY >= 500] / 2, atol=65 if depth == "8" else 1e-3
    )
    assert page.tags[50844].value == tuple(range(92)) and "STATISTICS" not in page.tags[42112].value


def timed_pages():
    return tiff_bytes(*((GREY + t, {"description": f"t={t}", "datetime": f"2020:01:01 00:00:0{t}"}) for t in range(3)))


def test_each_page_has_its_own_tags():
    pages = reencode_and_open_tiff(timed_pages()).pages
    assert [(page.description, page.datetime.second) for page in pages] == [(f"t={t}", t) for t in range(3)]
    assert (pages[2].asarray() == GREY + 2).all()


def test_each_page_has_its_own_palette():
    tables = RNG.integers(1, 256, (2, 3, 256)).astype(np.uint16)
    data = tiff_bytes(*((RGB[..., 0], {"colormap": table * 256}) for table in tables))
    np.testing.assert_array_equal(read_picture(data).pixels, [table.T[RGB[..., 0]] for table in tables])


FILES_TO_MUTATE = {
    "exif": lambda: jpeg_bytes(exif_segment(6, canon_note)),
    "segments": hdr_motion_photo,
    "regions": lambda: jpeg_bytes(
        exif_segment(5),
        xmp_segment('a:x=".2" a:y=".3" m:Rectangle="0,0,1,1"'),
        (0xED, b"Photoshop 3.0\x008BIM\4\4\0\0\0\0\0\x14" + IPTC),
    ),
    "exif in tiff": lambda: reencode(jpeg_bytes(exif_segment(6, canon_note)))[0],
    "geotiff": geotiff,
    "pages": timed_pages,
    "ome": ome_set_member,
    "imagej": lambda: tiff_bytes((GREY, {"metadata": {"Ranges": (0.0, 9.0), "Info": "a"}}), imagej=True),
    "avif": lambda: reencode(jpeg_bytes(exif_segment()), ".avif")[0],
}


@pytest.mark.parametrize("name", FILES_TO_MUTATE)
def test_a_mutated_file_gives_a_result_or_a_clear_error(name):
    original = FILES_TO_MUTATE[name]()
    rng = np.random.default_rng(0)
    results = 0
    for trial in range(120):
        data = np.frombuffer(original, np.uint8).copy()
        count = rng.integers(1, 4)
        data[rng.integers(2, len(data), count)] = rng.choice([0, 1, 127, 255, *rng.integers(0, 256, 4)], count)
        with contextlib.suppress(DeblurError):  # Any other exception fails the test.
            picture = read_picture(data.tobytes(), max_pixels=10_000)
            suffix, depth = [(".tif", None), (".tif", "8"), (".jpg", None), (".png", None)][trial % 4]
            results += bool(encode_picture(picture, suffix, depth=depth)[0])
    assert results >= 5
