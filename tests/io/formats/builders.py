"""Small raw, AVIF and microscope files for the tests, most of them built byte by byte."""

import io
import struct

import imagecodecs
import numpy as np
import tifffile
from PIL import Image

Y, X = np.mgrid[:48, :64]
RGB = np.stack([Y * 5, X * 4, X + Y * 2], axis=-1).astype(np.uint8)
STACK = np.random.default_rng(0).integers(0, 4000, (3, 2, 10, 13)).astype("<u2")  # Z, C, Y, X


def dng_bytes(intensity, *, black=1000, white=15000, clips_at=15000, orientation=1):
    """Build a DNG of a grey scene, from a Bayer camera whose primaries are sRGB's."""
    from_xyz = (3.2406, -1.5372, -0.4986, -0.9689, 1.8758, 0.0415, 0.0557, -0.2040, 1.0570)
    tags = [
        (271, "s", 0, "Maker"),  # Make
        (272, "s", 0, "Model 1"),  # Model
        (274, "H", 1, orientation),  # Orientation
        (33421, "H", 2, (2, 2)),  # CFARepeatPatternDim
        (33422, "B", 4, (0, 1, 1, 2)),  # CFAPattern
        (50706, "B", 4, (1, 4, 0, 0)),  # DNGVersion
        (50714, "H", 1, black),  # BlackLevel
        (50717, "H", 1, white),  # WhiteLevel
        (50721, "2i", 9, [part for each in from_xyz for part in (round(each * 10000), 10000)]),  # ColorMatrix1
        (50728, "2I", 3, (1, 1) * 3),  # AsShotNeutral
    ]
    stream = io.BytesIO()
    counts = np.minimum(black + intensity * (white - black), clips_at).round().astype(np.uint16)
    tifffile.imwrite(stream, counts, photometric="cfa", extratags=tags, metadata=None)
    return stream.getvalue()


def avif_bytes(**options):
    stream = io.BytesIO()
    Image.fromarray(RGB).save(stream, "AVIF", quality=95, speed=10, **options)
    return stream.getvalue()


def lif_bytes(*arrays):
    """Build a confocal LIF file with one series for each (Z, C, Y, X) array."""
    elements, blocks = "", b""
    for number, array in enumerate(arrays):
        z, c, y, x = array.shape
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="12" NameOfMeasuredQuantity="" Min="0" Max="1"'
            f' Unit="" LUTName="Grey" IsLUTInverted="0" BytesInc="{index * 2 * x * y}" BitInc="0"/>'
            for index in range(c)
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


def czi_bytes(*scenes, zstd=False):
    """Build a CZI file with one scene for each (Z, C, Y, X) array, and one subblock for each plane."""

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
            spans = {
                "X": (100 * scene, array.shape[3]),
                "Y": (-5, array.shape[2]),
                "C": (c, 1),
                "Z": (z, 1),
                "S": (scene, 1),
            }
            entry = struct.pack("<2siqii6xi", b"DV", 1, 544 + len(body), 0, 6 * zstd, len(spans))
            entry += b"".join(
                struct.pack("<4siifi", axis.encode(), start, size, 0, size) for axis, (start, size) in spans.items()
            )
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


def nd2_bytes(array, description=""):
    """Build an ND2 file from a (Z, C, Y, X) array, with the least metadata that the library accepts."""

    def encode_entry(name, value):
        """Encode a named value in ND2's binary metadata: a type code, the name, and the data."""
        label = (name + "\0").encode("utf-16-le")
        if isinstance(value, dict):
            inner = b"".join(encode_entry(*item) for item in value.items())
            type_code = 11
            data = struct.pack("<IQ", len(value), len(inner) + 14 + len(label)) + inner + bytes(8 * len(value))
        elif isinstance(value, str):
            type_code, data = 8, (value + "\0").encode("utf-16-le")
        else:
            type_code, code = {bool: (1, "?"), int: (3, "<I"), float: (6, "<d")}[type(value)]
            data = struct.pack(code, value)
        return bytes([type_code, len(name) + 1]) + label + data

    def chunk(name, data):
        name = name.ljust(4072, b"\0") if name.startswith(b"ImageData") else name
        return struct.pack("<IIQ", 0x0ABECEDA, len(name), len(data)) + name + data

    z, c, y, x = array.shape
    sizes = {"uiWidth": x, "uiWidthBytes": 2 * x * c, "uiHeight": y, "uiComp": c, "uiSequenceCount": z}
    sizes |= {"uiBpcInMemory": 16, "uiBpcSignificant": 12, "eCompression": 2, "uiVirtualComponents": c}

    def channel_entry(name, *wavelengths):
        points = [
            {"uiCount": 1, "pPoint": {"Point0": {"eType": 4, "dWavelength": each, "dTValue": 1.0}}}
            for each in wavelengths
        ]
        probe = dict(zip(("m_EmissionSpectrum", "m_ExcitationSpectrum"), points, strict=True))
        return {"sDescription": name, "uiCompCount": 1, "pFluorescentProbe": probe}

    planes = {"a0": channel_entry("GFP", 520.0, 488.0), "a1": channel_entry("Cy5", 650.0, 561.0)}
    picture = {"dCalibration": 0.1, "bCalibrated": True, "dAspect": 1.0, "dObjectiveNA": 1.4, "dRefractIndex1": 1.518}
    picture["sPicturePlanes"] = {"uiCount": c, "uiCompCount": c, "sPlaneNew": planes, "sSampleSetting": {}}
    loop = {"eType": 4, "uLoopPars": {"uiCount": z, "dZStep": 0.3, "dZLow": 0.0, "dZHigh": 0.6, "iType": 2}}
    chunks = {
        b"ImageAttributesLV!": encode_entry("SLxImageAttributes", sizes),
        b"ImageMetadataLV!": encode_entry("SLxExperiment", loop),
        b"ImageMetadataSeqLV|0!": encode_entry("SLxPictureMetadata", picture),
        **{b"ImageDataSeq|%d!" % index: bytes(8) + np.moveaxis(array[index], 0, -1).tobytes() for index in range(z)},
    }
    if description:
        chunks[b"ImageTextInfoLV!"] = encode_entry("SLxImageTextInfo", {"TextInfoItem_5": description})
        chunks[b"ImageMetadataSeqLV|0!"] = encode_entry("SLxPictureMetadata", picture | {"dObjectiveMag": 100.0})
    data, table = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0")), b""
    for name, body in chunks.items():
        table += name + struct.pack("<QQ", len(data), len(body))
        data += chunk(name, body)
    table += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(data))
    return data + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", table)


BUILDERS = {
    "raw": lambda: dng_bytes(X / 100),
    "avif": avif_bytes,
    "lif": lambda: lif_bytes(STACK),
    "czi": lambda: czi_bytes(STACK),
    "nd2": lambda: nd2_bytes(STACK),
}


def pack_directory(tags, start):
    """Pack a little-endian TIFF directory for offset `start`. A value is one number, or a type and its bytes."""
    entries, extra, end = b"", b"", start + 6 + 12 * len(tags)
    for code, value in sorted(tags.items()):
        type_code, data = value if isinstance(value, tuple) else (4, struct.pack("<I", value))
        count = len(data) // {3: 2, 4: 4}.get(type_code, 1)
        entries += struct.pack(
            "<HHI4s", code, type_code, count, data if len(data) <= 4 else struct.pack("<I", end + len(extra))
        )
        extra += data if len(data) > 4 else b""
    return struct.pack("<H", len(tags)) + entries + bytes(4) + extra


def srw_bytes(counts):
    """Build Samsung's layout: no image in the first directory, and 12-bit sensor data without a photometric tag."""
    height, width = counts.shape
    data = np.packbits(np.unpackbits(counts.astype(">u2").view(np.uint8)).reshape(-1, 16)[:, 4:]).tobytes()
    first = pack_directory({271: (2, b"SAMSUNG\0"), 272: (2, b"NX20\0"), 330: 300}, 8)
    sensor = {256: width, 257: height, 258: 12, 259: 32770, 273: 1024, 277: 3, 278: height, 279: len(data)}
    sensor |= {33421: (3, struct.pack("<HH", 2, 2)), 33422: (1, bytes([1, 0, 2, 1]))}
    return ((b"II*\0\x08\0\0\0" + first).ljust(300, b"\0") + pack_directory(sensor, 300)).ljust(1024, b"\0") + data


def rw2_bytes():
    """Build Panasonic's layout, whose sensor data has an offset but no length."""
    sizes = {2: 448, 3: 128, 4: 0, 5: 0, 6: 128, 7: 448, 9: 1, 10: 12, 45: 4}
    tags = {code: (3, struct.pack("<H", value)) for code, value in sizes.items()}
    tags |= {1: (7, b"0300"), 271: (2, b"Panasonic\0"), 272: (2, b"DMC-LX3\0"), 280: 1024}
    head = b"IIU\0\x18\0\0\0".ljust(24, b"\0") + pack_directory(tags, 24)
    return head.ljust(1024, b"\0") + b"\x10" * (4 << 14)
