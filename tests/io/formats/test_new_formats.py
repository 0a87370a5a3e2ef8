"""Camera raw, AVIF, ND2, LIF and CZI, from small files that are built here."""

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
from deblur.io.images import check_holds, encode_picture, read_picture
from deblur.io.picture import Metadata, Optics, Picture

Y, X = np.mgrid[:48, :64]
RGB = np.stack([Y * 5, X * 4, X + Y * 2], axis=-1).astype(np.uint8)
STACK = np.random.default_rng(0).integers(0, 4000, (3, 2, 10, 13)).astype("<u2")  # Z, C, Y, X


def dng(light, *, black=1000, white=15000, clips_at=15000, orientation=1):
    """A grey scene under a camera whose colours are sRGB's."""
    from_xyz = (3.2406, -1.5372, -0.4986, -0.9689, 1.8758, 0.0415, 0.0557, -0.2040, 1.0570)
    tags = [
        (271, "s", 0, "Maker"),
        (272, "s", 0, "Model 1"),
        (274, "H", 1, orientation),
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (0, 1, 1, 2)),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50714, "H", 1, black),
        (50717, "H", 1, white),
        (50721, "2i", 9, [part for each in from_xyz for part in (round(each * 10000), 10000)]),
        (50728, "2I", 3, (1, 1) * 3),
    ]
    stream, counts = io.BytesIO(), np.minimum(black + light * (white - black), clips_at).round().astype(np.uint16)
    tifffile.imwrite(stream, counts, photometric="cfa", extratags=tags, metadata=None)
    return stream.getvalue()


def avif(**options):
    stream = io.BytesIO()
    Image.fromarray(RGB).save(stream, "AVIF", quality=95, speed=10, **options)
    return stream.getvalue()


def lif(*arrays):
    elements, blocks = "", b""
    for number, array in enumerate(arrays):
        z, c, y, x = array.shape
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="12" NameOfMeasuredQuantity="" Min="0" Max="1"'
            f' Unit="" LUTName="Grey" IsLUTInverted="0" BytesInc="{at * 2 * x * y}" BitInc="0"/>'
            for at in range(c)
        )
        axes = "".join(
            f'<DimensionDescription DimID="{code}" NumberOfElements="{size}" Origin="0" Length="{(size - 1) * step}"'
            f' Unit="m" BitInc="0" BytesInc="{stride}"/>'
            for code, size, step, stride in ((1, x, 1e-7, 2), (2, y, 1e-7, 2 * x), (3, z, -3e-7, 2 * x * y * c))
        )
        elements += f"""<Element Name="series {number}"><Data><Image><ImageDescription><Channels>{channels}</Channels>
            <Dimensions>{axes}</Dimensions></ImageDescription><Attachment Name="HardwareSetting">
            <ATLConfocalSettingDefinition NumericalAperture="1.4" RefractionIndex="1.518" PinholeAiry="1"
             EmissionWavelengthForPinholeAiryCalculation="520">
            <Spectro><MultiBand Channel="1" LeftWorld="500" RightWorld="540" DyeName="Leica/GFP"/>
            <MultiBand Channel="3" LeftWorld="600" RightWorld="700" DyeName="Leica/Cy5"/></Spectro>
            <LaserLineSetting LaserLine="488" IntensityDev="2"/><LaserLineSetting LaserLine="561" IntensityDev="3"/>
            <LaserLineSetting LaserLine="594" IntensityDev="0"/><DetectorList><Detector Channel="1" IsActive="1"/>
            <Detector Channel="2" IsActive="0"/><Detector Channel="3" IsActive="1"/></DetectorList>
            </ATLConfocalSettingDefinition></Attachment></Image></Data>
            <Memory Size="{array.nbytes}" MemoryBlockID="B{number}"/></Element>"""
        blocks += struct.pack("<IIBQBI", 0x70, 18, 0x2A, array.nbytes, 0x2A, 2) + f"B{number}".encode("utf-16-le")
        blocks += array.tobytes()
    xml = f'<LMSDataContainerHeader Version="2"><Element Name="all"><Children>{elements}</Children></Element>'
    xml += "</LMSDataContainerHeader>"
    return struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le") + blocks


def czi(*scenes, zstd=False):
    def segment(name, body):
        return struct.pack("<16sqq", name, len(body), len(body)) + body

    xml = b"""<ImageDocument><Metadata><Information><Image><Dimensions><Channels>
        <Channel Name="GFP"><EmissionWavelength>520</EmissionWavelength><ExcitationWavelength>488</ExcitationWavelength>
        <PinholeSizeAiry>1</PinholeSizeAiry></Channel>
        <Channel Name="Cy5"><EmissionWavelength>650</EmissionWavelength><ExcitationWavelength>561</ExcitationWavelength>
        <PinholeSizeAiry>0.8</PinholeSizeAiry></Channel></Channels></Dimensions>
        <ObjectiveSettings><ObjectiveRef Id="b"/><RefractiveIndex>1.518</RefractiveIndex></ObjectiveSettings></Image>
        <Instrument><Objectives><Objective Id="a"><LensNA>0.3</LensNA></Objective>
        <Objective Id="b"><LensNA>1.4</LensNA></Objective></Objectives></Instrument></Information>
        <Scaling><Items><Distance Id="X"><Value>1E-07</Value></Distance><Distance Id="Z"><Value>3E-07</Value></Distance>
        </Items></Scaling></Metadata></ImageDocument>"""
    body, entries = b"", []
    for scene, array in enumerate(scenes):
        for z, c in np.ndindex(array.shape[:2]):
            places = {
                "X": (100 * scene, array.shape[3]),
                "Y": (-5, array.shape[2]),
                "C": (c, 1),
                "Z": (z, 1),
                "S": (scene, 1),
            }
            entry = struct.pack("<2siqii6xi", b"DV", 1, 544 + len(body), 0, 6 * zstd, len(places))
            entry += b"".join(struct.pack("<4siifi", k.encode(), at, n, 0, n) for k, (at, n) in places.items())
            data = array[z, c].tobytes()
            data = b"\x03\x01\x01" + imagecodecs.zstd_encode(data[::2] + data[1::2]) if zstd else data
            body += segment(b"ZISRAWSUBBLOCK", struct.pack("<iiq", 0, 0, len(data)) + entry.ljust(240, b"\0") + data)
            entries.append(entry)
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries))
    head = struct.pack("<ii40xiqqiq", 1, 0, 0, 544 + len(body), 544 + len(body + directory), 0, 0).ljust(512, b"\0")
    return (
        segment(b"ZISRAWFILE", head)
        + body
        + directory
        + segment(b"ZISRAWMETADATA", struct.pack("<i252x", len(xml)) + xml)
    )


def nd2(array):
    """Z, C, Y and X, with the least metadata that the library takes."""

    def coded(name, value):
        label = (name + "\0").encode("utf-16-le")
        if isinstance(value, dict):
            inner = b"".join(coded(*item) for item in value.items())
            kind, data = (
                11,
                struct.pack("<IQ", len(value), len(inner) + 14 + len(label)) + inner + bytes(8 * len(value)),
            )
        elif isinstance(value, str):
            kind, data = 8, (value + "\0").encode("utf-16-le")
        else:
            kind, code = {bool: (1, "?"), int: (3, "<I"), float: (6, "<d")}[type(value)]
            data = struct.pack(code, value)
        return bytes([kind, len(name) + 1]) + label + data

    def chunk(name, data):
        name = name.ljust(4072, b"\0") if name.startswith(b"ImageData") else name
        return struct.pack("<IIQ", 0x0ABECEDA, len(name), len(data)) + name + data

    z, c, y, x = array.shape
    sizes = {"uiWidth": x, "uiWidthBytes": 2 * x * c, "uiHeight": y, "uiComp": c, "uiSequenceCount": z}
    sizes |= {"uiBpcInMemory": 16, "uiBpcSignificant": 12, "eCompression": 2, "uiVirtualComponents": c}

    def plane(name, *wavelengths):
        points = [
            {"uiCount": 1, "pPoint": {"Point0": {"eType": 4, "dWavelength": each, "dTValue": 1.0}}}
            for each in wavelengths
        ]
        probe = dict(zip(("m_EmissionSpectrum", "m_ExcitationSpectrum"), points, strict=True))
        return {"sDescription": name, "uiCompCount": 1, "pFluorescentProbe": probe}

    planes = {"a0": plane("GFP", 520.0, 488.0), "a1": plane("Cy5", 650.0, 561.0)}
    picture = {"dCalibration": 0.1, "bCalibrated": True, "dAspect": 1.0, "dObjectiveNA": 1.4, "dRefractIndex1": 1.518}
    picture["sPicturePlanes"] = {"uiCount": c, "uiCompCount": c, "sPlaneNew": planes, "sSampleSetting": {}}
    loop = {"eType": 4, "uLoopPars": {"uiCount": z, "dZStep": 0.3, "dZLow": 0.0, "dZHigh": 0.6, "iType": 2}}
    chunks = {
        b"ImageAttributesLV!": coded("SLxImageAttributes", sizes),
        b"ImageMetadataLV!": coded("SLxExperiment", loop),
        b"ImageMetadataSeqLV|0!": coded("SLxPictureMetadata", picture),
        **{b"ImageDataSeq|%d!" % at: bytes(8) + np.moveaxis(array[at], 0, -1).tobytes() for at in range(z)},
    }
    data, table = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0")), b""
    for name, body in chunks.items():
        table += name + struct.pack("<QQ", len(data), len(body))
        data += chunk(name, body)
    table += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(data))
    return data + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", table)


FILES = {
    "raw": lambda: dng(X / 100),
    "avif": avif,
    "lif": lambda: lif(STACK),
    "czi": lambda: czi(STACK),
    "nd2": lambda: nd2(STACK),
}


def linear(pixels):
    coded = pixels / 65535
    return np.where(coded <= 0.04045, coded / 12.92, ((coded + 0.055) / 1.055) ** 2.4)


@pytest.mark.parametrize("name", FILES)
def test_a_truncated_file_is_refused(name):
    data = FILES[name]()
    for share in (0.1, 0.5, 0.9, 0.99):
        with pytest.raises(DeblurError, match="truncated"):
            read_picture(data[: int(len(data) * share)])


@pytest.mark.parametrize("name", FILES)
def test_a_large_file_is_refused(name):
    with pytest.raises(DeblurError, match=r"header claims.*--max-pixels"):
        read_picture(FILES[name](), max_pixels=100)


@pytest.mark.parametrize(
    ("name", "extra"), [("raw", "raw"), ("lif", "microscopy"), ("czi", "microscopy"), ("nd2", "microscopy")]
)
def test_a_missing_extra_is_named(name, extra, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(DeblurError, match=rf"tvq-deblur\[{extra}\]"):
        read_picture(FILES[name]())


def test_no_reader_loads_before_its_file_comes():
    code = """import sys, io, deblur.cli.restore, deblur.io.images as images, tifffile
tifffile.imwrite(stream := io.BytesIO(), [[1, 2]]); images.read_picture(stream.getvalue())
sys.exit(str({"rawpy", "nd2", "liffile", "czifile", "pillow_heif", "astropy"} & set(sys.modules) or "") or None)"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("clips_at", [15000, 13000])
def test_raw_is_linear_light_up_to_where_the_sensor_clips(clips_at):
    light = np.choose(X // 22, [0.1, 0.4, 3.0])
    picture = read_picture(dng(light, clips_at=clips_at))
    expected = np.array([0.1, 0.4, 3]) * 14000 / (clips_at - 1000)
    np.testing.assert_allclose(linear(picture.pixels[20, [10, 32, 56]]).T, [np.minimum(expected, 1)] * 3, rtol=0.005)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_raw_is_upright_and_keeps_its_camera(orientation):
    light = 0.02 + 0.5 * (X < 20) * (Y < 12)
    stored = Image.fromarray((light > 0.1).astype(np.uint8))
    stored.getexif()[274] = orientation
    written = Image.open(io.BytesIO(encode_picture(read_picture(dng(light, orientation=orientation)), ".jpg")[0]))
    assert np.mean((np.asarray(written.convert("L")) > 150) == np.asarray(ImageOps.exif_transpose(stored))) > 0.99
    assert (written.getexif()[272], written.getexif().get(274, 1)) == ("Model 1", 1)


def test_a_dark_raw_is_brightened_without_clipping_its_highlights():
    light = np.full((200, 200), 0.03)
    light[:10, :10], light[:10, -10:] = 0.5, 0.65
    written = tifffile.imread(io.BytesIO(encode_picture(read_picture(dng(light)), ".tif")[0]))
    assert written.dtype == np.uint16 and linear(written[100, 100, 1]) == pytest.approx(0.12, rel=0.01)
    assert written[4, 4, 1] < written[4, -4, 1] < 65535


def test_a_raw_file_s_thumbnail_is_not_taken_for_the_picture():
    stream = io.BytesIO()
    tifffile.imwrite(stream, RGB, subfiletype=1, extratags=[(271, "s", 0, "Phase One")])
    with pytest.raises(DeblurError, match="thumbnail"):
        read_picture(stream.getvalue())


@pytest.mark.parametrize("orientation", [1, 2, 6, 7])
def test_avif_is_upright_and_keeps_its_metadata(orientation):
    exif, icc = Image.Exif(), ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif[274], exif[272] = orientation, "Model 1"
    data = avif(exif=exif, icc_profile=icc, xmp=b"<note/>")
    encoded, warnings = encode_picture(read_picture(data), ".avif")
    written, shown = Image.open(io.BytesIO(encoded)), ImageOps.exif_transpose(Image.open(io.BytesIO(data)))
    np.testing.assert_allclose(np.asarray(written, float), np.asarray(shown), atol=9)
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
    back = read_picture(encode_picture(picture, ".avif")[0])
    np.testing.assert_allclose(back.pixels.astype(float), pixels, atol=6)
    assert np.array_equal(back.alpha, alpha) and back.metadata.xmp == b"<note/>"


@pytest.mark.parametrize(
    "make", [lif, czi, lambda array: czi(array, zstd=True), nd2], ids=["lif", "czi", "zstd", "nd2"]
)
def test_a_microscope_s_file_becomes_ome_tiff(make):
    picture = read_picture(make(STACK))
    assert (picture.axes, picture.z_step) == ("CZYX", pytest.approx(3))
    lights = (520, 650), (488, 561), (None, None) if make is nd2 else (1, 0.8)
    assert picture.optics == Optics(100, 300, 1.4, 1.518, *lights)
    encoded, warnings = encode_picture(picture, ".tif")
    file = tifffile.TiffFile(io.BytesIO(encoded))
    np.testing.assert_array_equal(file.asarray(), STACK.swapaxes(0, 1))
    pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert (file.series[0].axes, pixels["PhysicalSizeX"], pixels["PhysicalSizeZ"]) == ("CZYX", 0.1, 0.3)
    assert [each["Name"] for each in pixels["Channel"]] == ["GFP", "Cy5"] and not warnings
    assert read_picture(encoded).optics == picture.optics


@pytest.mark.parametrize("make", [lif, czi])
def test_no_series_is_dropped(make):
    second = np.ascontiguousarray(STACK[:2, :, :7] + 1)
    data = make(STACK, second)
    encoded = encode_picture(read_picture(data), ".tif")[0]
    assert [each.shape for each in tifffile.TiffFile(io.BytesIO(encoded)).series] == [(2, 3, 10, 13), (2, 2, 7, 13)]
    for source in (data, encoded):
        chosen = read_picture(source, series=2)
        np.testing.assert_array_equal(chosen.pixels, second.swapaxes(0, 1))
        assert chosen.optics.na == 1.4 and not chosen.others
    with pytest.raises(DeblurError, match=r"2 series.*--series"):
        check_holds(read_picture(data), "a.npy")
    with pytest.raises(DeblurError, match="has 2 series"):
        read_picture(data, series=3)


def directory(tags, start):
    """A little-endian TIFF directory that lies at `start`. A value is one number, or a type and its bytes."""
    entries, extra, end = b"", b"", start + 6 + 12 * len(tags)
    for code, value in sorted(tags.items()):
        kind, data = value if isinstance(value, tuple) else (4, struct.pack("<I", value))
        count = len(data) // {3: 2, 4: 4}.get(kind, 1)
        entries += struct.pack(
            "<HHI4s", code, kind, count, data if len(data) <= 4 else struct.pack("<I", end + len(extra))
        )
        extra += data if len(data) > 4 else b""
    return struct.pack("<H", len(tags)) + entries + bytes(4) + extra


def srw(counts):
    """Samsung's layout: no image in the first directory, and 12-bit sensor data that no photometric tag marks."""
    height, width = counts.shape
    data = np.packbits(np.unpackbits(counts.astype(">u2").view(np.uint8)).reshape(-1, 16)[:, 4:]).tobytes()
    first = directory({271: (2, b"SAMSUNG\0"), 272: (2, b"NX20\0"), 330: 300}, 8)
    sensor = {256: width, 257: height, 258: 12, 259: 32770, 273: 1024, 277: 3, 278: height, 279: len(data)}
    sensor |= {33421: (3, struct.pack("<HH", 2, 2)), 33422: (1, bytes([1, 0, 2, 1]))}
    return ((b"II*\0\x08\0\0\0" + first).ljust(300, b"\0") + directory(sensor, 300)).ljust(1024, b"\0") + data


def rw2():
    """Panasonic's layout, whose sensor data has an offset but no length."""
    sizes = {2: 448, 3: 128, 4: 0, 5: 0, 6: 128, 7: 448, 9: 1, 10: 12, 45: 4}
    tags = {code: (3, struct.pack("<H", value)) for code, value in sizes.items()}
    tags |= {1: (7, b"0300"), 271: (2, b"Panasonic\0"), 272: (2, b"DMC-LX3\0"), 280: 1024}
    head = b"IIU\0\x18\0\0\0".ljust(24, b"\0") + directory(tags, 24)
    return head.ljust(1024, b"\0") + b"\x10" * (4 << 14)


def test_a_raw_file_whose_sensor_data_is_not_marked_is_developed():
    picture = read_picture(srw(np.repeat([[500, 2000]], 96, axis=0).repeat(64, axis=1)))
    light = linear(picture.pixels[..., 1])
    assert picture.pixels.shape == (96, 128, 3)
    assert light[:, 80:120].mean() / light[:, 8:48].mean() == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("kept", [1046, 30_000, -100])
def test_a_raw_file_that_states_no_length_is_refused_when_cut_short(kept, capfd):
    assert read_picture(rw2()).axes == "YXS"
    with pytest.raises(DeblurError, match="sensor data is missing"):
        read_picture(rw2()[:kept])
    assert capfd.readouterr().err == ""


def test_a_missing_nd2_frame_is_named_and_hidden():
    picture = read_picture(nd2(STACK).replace(b"ImageDataSeq|1!", b"CustomDataXY|1!"))
    assert picture.metadata.losses == ("the input lacks 1 of its 3 frames (Z=2), which are blank in the output",)
    np.testing.assert_array_equal(np.broadcast_to(picture.hidden, (2, 3, 10, 13))[:, :, 0, 0], [[0, 1, 0]] * 2)
    with pytest.raises(DeblurError, match="all of its frames are missing"):
        read_picture(nd2(STACK).replace(b"ImageDataSeq|", b"CustomDataXY|"))


def test_a_missing_czi_frame_is_named_and_hidden():
    whole = czi(STACK)
    count = whole.index(b"ZISRAWDIRECTORY") + 32
    picture = read_picture(whole[:count] + struct.pack("<i", 5) + whole[count + 4 :])
    assert "lacks 1 of its 6 frames (C=2 Z=3)" in picture.metadata.losses[0]
    np.testing.assert_array_equal(picture.hidden[..., 0, 0], [[0, 0, 0], [0, 0, 1]])


def test_a_czi_that_was_stopped_early_says_so():
    objective = b'<Objective Id="a"><LensNA>0.3</LensNA></Objective>'
    stated = b"<SizeZ>5</SizeZ>".ljust(len(objective))
    data = czi(STACK).replace(objective, b"").replace(b"<Image>", b"<Image>" + stated)
    assert read_picture(data).metadata.losses == ("the input states 5 frames along Z, but holds only 3",)


def test_a_lif_series_that_lacks_frames_is_refused():
    old, new = (f'DimID="3" NumberOfElements="{count}"'.encode("utf-16-le") for count in (3, 4))
    data = lif(STACK, STACK).replace(old, new, 1)
    with pytest.raises(DeblurError, match="'series 0' lacks some of its frames"):
        read_picture(data)
    np.testing.assert_array_equal(read_picture(data, series=2).pixels, STACK.swapaxes(0, 1))
