"""These tests cover OME-TIFF with several images, LSM, and the calibration of values."""

import io
import struct
import zlib

import numpy as np
import pytest
import tifffile

from deblur.io.images import as_one_stack, encode_picture, read_picture
from deblur.io.picture import Picture

STACKS = np.random.default_rng(0).integers(0, 4000, (3, 2, 10, 13)).astype(np.uint16)
VOXEL = {"axes": "ZYX", "PhysicalSizeX": 0.1, "PhysicalSizeZ": 0.3}


def ome_bytes(*changes):
    """Build an OME-TIFF with one image for each dictionary of changes to the default metadata."""
    stream = io.BytesIO()
    with tifffile.TiffWriter(stream, ome=True) as file:
        for number, change in enumerate(changes):
            file.write(STACKS[number], metadata=VOXEL | {"Name": f"well {number}"} | change)
    return stream.getvalue()


def open_tiff(data):
    return tifffile.TiffFile(io.BytesIO(data))


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"PhysicalSizeX": 0.15}, (2, 150, None)),
        ({"PhysicalSizeZ": 0.5}, (5, 100, None)),
        ({"Channel": {"EmissionWavelength": 600}}, (3, 100, 600)),
    ],
)
def test_ome_images_with_other_optics_are_series(change, expected):
    first = read_picture(ome_bytes({}, change))
    (second,) = first.others
    assert (first.axes, first.z_step, first.optics.pixel_nm) == ("ZYX", pytest.approx(3), 100)
    assert (second.z_step, second.optics.pixel_nm, *second.optics.emission_nm) == pytest.approx(expected)
    np.testing.assert_array_equal([first.pixels, second.pixels], STACKS[:2])


def test_ome_images_with_the_same_optics_are_one_stack():
    picture = read_picture(ome_bytes({}, {"PhysicalSizeX": 100, "PhysicalSizeXUnit": "nm"}))
    assert (picture.axes, picture.others) == ("QZYX", ())


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif"])
@pytest.mark.parametrize("depth", [None, "counts"])
def test_series_are_written_with_their_files_description(suffix, depth):
    picture = read_picture(ome_bytes({}, {"PhysicalSizeX": 0.2, "Description": "treated"}, {}))
    data, warnings = encode_picture(picture, suffix, depth=depth)
    file = open_tiff(data)
    images = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]
    assert [each["Pixels"]["PhysicalSizeX"] for each in images] == [0.1, 0.2, 0.1]
    assert (images[1]["Name"], images[1]["Description"], warnings) == ("well 1", "treated", [])
    np.testing.assert_array_equal([each.asarray() for each in file.series], STACKS)


def test_series_of_one_shape_can_be_stacked_again():
    picture = read_picture(ome_bytes({}, {"PhysicalSizeX": 0.2}))
    stack = as_one_stack(picture)
    assert (stack.axes, stack.others) == ("QZYX", ())
    np.testing.assert_array_equal(np.load(io.BytesIO(encode_picture(picture, ".npy")[0])), STACKS[:2])
    assert read_picture(encode_picture(stack, ".tif")[0]).others[0].optics.pixel_nm == 200


def test_an_image_whose_pixels_are_elsewhere_does_not_supply_the_optics():
    xml = open_tiff(ome_bytes({}, {"PhysicalSizeX": 0.2})).ome_metadata
    xml = xml.replace('<TiffData IFD="0" PlaneCount="2"/>', "<MetadataOnly/>").replace('IFD="2"', 'IFD="0"')
    stream = io.BytesIO()
    tifffile.imwrite(stream, STACKS[1], description=xml, metadata=None)
    assert read_picture(stream.getvalue()).optics.pixel_nm == 200


def lsm_bytes(stack, photometric):
    """Build a (Z, C, Y, X) LSM with voxels of 100 x 100 x 300 nm. As in Zeiss's, a thumbnail follows each plane."""
    z, channels, height, width = stack.shape
    info = struct.pack("<I9i3d", 0x400494C, 464, width, height, z, channels, 1, 2, 0, 0, 1e-7, 1e-7, 3e-7)
    tags = [(34412, "B", 464, info.ljust(464, b"\0"), True)]
    if photometric == 3:
        tags.append((320, "H", 768, list(range(768)), False))
    stream = io.BytesIO()
    planar = {"planarconfig": "separate"} if channels > 1 else {}
    with tifffile.TiffWriter(stream) as file:
        for plane in stack:
            samples = plane if channels > 1 else plane[0]
            file.write(samples, photometric="minisblack", extratags=tags, metadata=None, **planar)
            file.write(np.zeros((3, 4, 5), np.uint8), photometric="rgb", subfiletype=1, metadata=None)
    # The photometric tag is patched afterwards, because these combinations are not valid TIFF.
    entry = struct.pack("<HHI", 262, 3, 1)
    data = stream.getvalue().replace(entry + b"\x01", entry + bytes([photometric]))
    # Zeiss stores the depths of two channels at an offset, although they would fit into their tag.
    entry, depths = struct.pack("<HHI", 258, 3, 2), struct.pack("<HH", 16, 16)
    return data.replace(entry + depths, entry + struct.pack("<I", len(data))) + depths


@pytest.mark.parametrize(("channels", "photometric"), [(1, 3), (2, 2), (2, 1), (4, 2)])
def test_an_lsm_holds_counts_however_it_is_shown(channels, photometric):
    stack = np.random.default_rng(0).integers(0, 4000, (3, channels, 10, 13)).astype(np.uint16)
    picture = read_picture(lsm_bytes(stack, photometric))
    for each in (picture, read_picture(encode_picture(picture, ".tif")[0])):
        assert (each.axes, each.alpha) == ("ZCYX" if channels > 1 else "ZYX", None)
        assert (each.optics.pixel_nm, each.optics.plane_nm, each.z_step) == pytest.approx((100, 300, 3))
        np.testing.assert_array_equal(each.pixels, stack.squeeze(), strict=True)


def test_an_lsm_of_three_channels_that_is_marked_as_rgb_is_a_colour_picture():
    stack = np.random.default_rng(0).integers(0, 4000, (2, 3, 10, 13)).astype(np.uint16)
    picture = read_picture(encode_picture(read_picture(lsm_bytes(stack, 2)), ".tif")[0])
    assert (picture.axes, picture.optics.plane_nm) == ("ZYXS", 300)
    np.testing.assert_array_equal(picture.pixels, np.moveaxis(stack, 1, -1))


def rewrite_calibrated(depth, **fields):
    """Rewrite a calibrated ImageJ file at `depth`, and return the values, ImageJ's fields and the warnings."""
    stream = io.BytesIO()
    tifffile.imwrite(stream, STACKS[0, 0], imagej=True, metadata={"vunit": "HU", "min": 10, "max": 900} | fields)
    data, warnings = encode_picture(read_picture(stream.getvalue()), ".tif", depth=depth)
    return open_tiff(data).asarray().astype(float), open_tiff(data).imagej_metadata, warnings


@pytest.mark.parametrize("function", [0, 4])
def test_counts_keep_imagejs_calibration(function):
    _, fields, warnings = rewrite_calibrated("counts", cf=function, c0=-5, c1=0.25)
    assert [fields[key] for key in ("cf", "c0", "c1", "vunit", "min", "max")] == [function, -5, 0.25, "HU", 10, 900]
    assert warnings == []


@pytest.mark.parametrize(("depth", "white", "tolerance"), [("float", 1, 1e-3), ("8", 255, 140)])
def test_a_polynomial_calibration_gives_the_same_values_at_another_depth(depth, white, tolerance):
    values, fields, warnings = rewrite_calibrated(depth, cf=1, c0=-5, c1=0.25, c2=1e-4)
    physical = np.polyval([fields[f"c{power}"] for power in (2, 1, 0)], values)
    np.testing.assert_allclose(physical, np.polyval([1e-4, 0.25, -5], STACKS[0, 0].astype(float)), atol=tolerance)
    assert (fields["vunit"], fields["max"], warnings) == ("HU", pytest.approx(900 * white / 65535), [])


def test_a_non_polynomial_calibration_is_dropped_with_a_warning():
    _, fields, (warning,) = rewrite_calibrated("float", cf=4, c0=1, c1=0.001)
    assert not {"cf", "c0", "c1", "vunit"} & set(fields)
    assert "calibration" in warning


def test_a_pngs_calibration_is_kept_or_named_in_a_warning():
    body = b"pCAL" + b"height\0" + struct.pack(">iiBB", 0, 65535, 0, 2) + b"m\x000\x00100"
    chunk = struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))
    plain = encode_picture(Picture(STACKS[0, 0], "YX"), ".png")[0]
    picture = read_picture(plain[:33] + chunk + plain[33:])
    assert chunk in encode_picture(picture, ".png", depth="8")[0]
    assert "calibration" in encode_picture(picture, ".tif", depth="counts")[1][0]
