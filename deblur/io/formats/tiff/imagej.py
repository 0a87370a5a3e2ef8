"""Read the voxel size from ImageJ's TIFF metadata, and update that metadata when the values are rescaled.

ImageJ writes lines of `key=value` in the ImageDescription tag, and binary blocks in two private tags. Both can hold
display ranges, which are the values shown as black and white. The lines can also hold a calibration, which is a
function from stored values to physical ones. A change of bit depth multiplies the stored values by a `gain`, and
the ranges and the calibration must follow it for ImageJ to show and measure the output as it did the input.
"""

import re
from collections.abc import Mapping

import numpy as np

from deblur.io.metadata.exif import Tag
from deblur.io.metadata.lengths import to_nanometres, z_step_in_pixels
from deblur.io.picture import Optics

# The first tag lists the length of each binary block, and the second holds the blocks.
BYTE_COUNTS_TAG, BLOCKS_TAG = 50838, 50839
# These lines give the calibration function, its coefficients, and the unit of its values.
_CALIBRATION_LINE = re.compile(rb"(?m)^(cf|c\d|vunit)=.*\n?")
# Functions 0 to 3 are the polynomials c0 + c1 x + ... of degree 1 to 4.
_POLYNOMIAL_CALIBRATION = re.compile(rb"(?m)^cf=[0-3]\s*$")


def read_sampling(fields: Mapping[str, object], pixels_per_unit: float) -> tuple[float | None, Optics]:
    """Read the voxel size of an ImageJ file, which scales a point spread function and a 3-D restoration's z axis.

    Args:
        fields: The parsed lines of the description.
        pixels_per_unit: The XResolution tag, whose unit of length the description names.

    Returns:
        The distance between z planes in pixels, or None, and optics that hold only the voxel size.
    """
    unit = str(fields.get("unit", ""))
    z_unit = str(fields.get("zunit", unit))
    pixel_width = 1 / (pixels_per_unit or 1)
    # ImageJ omits the spacing of a calibrated stack if it is 1.
    spacing = fields.get("spacing", 1 if unit and fields.get("slices", 1) != 1 else None)
    z_step = z_step_in_pixels(spacing, z_unit, pixel_width, unit)
    return z_step, Optics(to_nanometres(pixel_width, unit), to_nanometres(spacing, z_unit))


def rescale_description(description: bytes, gain: float) -> bytes:
    """Return ImageJ's `description` for values that have been multiplied by `gain`.

    The display range and a polynomial calibration are scaled to suit. Any other calibration is left out.
    """
    if gain == 1:
        return description

    def rescale_line(line: re.Match[bytes]) -> bytes:
        """Multiply min or max by the gain, or divide the coefficient cN by gain ** N. Drop a line without a number."""
        key, value = line[1], line[2]
        factor = gain if key in (b"min", b"max") else gain ** -int(key[1:])
        try:
            return b"%b=%r\n" % (key, float(value) * factor)
        except ValueError:
            return b""

    if not _POLYNOMIAL_CALIBRATION.search(description):
        description = _CALIBRATION_LINE.sub(b"", description)
    return re.sub(rb"(?m)^(min|max|c\d)=(.*)\n?", rescale_line, description)


def calibration_warnings(description: bytes, gain: float) -> list[str]:
    """Return a warning if `rescale_description` drops the calibration from `description` at this `gain`."""
    if gain == 1 or _POLYNOMIAL_CALIBRATION.search(description) or not _CALIBRATION_LINE.search(description):
        return []
    return ["the values are rescaled, so ImageJ's calibration of them is lost; --depth counts keeps it"]


def rescale_display_ranges(tags: dict[int, Tag], gain: float) -> dict[int, Tag]:
    """Return a page's `tags` with the channels' display ranges, in ImageJ's binary blocks, multiplied by `gain`."""
    if gain == 1 or BLOCKS_TAG not in tags or BYTE_COUNTS_TAG not in tags or not tags[BYTE_COUNTS_TAG].numbers.size:
        return tags
    data = bytearray(tags[BLOCKS_TAG].numbers.tobytes())
    block_ends = np.cumsum(tags[BYTE_COUNTS_TAG].numbers).tolist()
    # The first block is a header: "IJIJ", and then a four-letter type and a 32-bit count for each run of later blocks.
    # The letters are reversed in a little-endian file. A block of type "rang" holds the ranges as doubles.
    is_big_endian = data.startswith(b"IJIJ")
    ranges_type = b"rang" if is_big_endian else b"gnar"
    blocks_before = 0
    for entry in range(4, min(block_ends[0], len(data)), 8):
        if bytes(data[entry : entry + 4]) == ranges_type and blocks_before + 1 < len(block_ends):
            start = block_ends[blocks_before]
            block = data[start : block_ends[blocks_before + 1]]
            ranges = np.frombuffer(block, ">f8" if is_big_endian else "<f8", len(block) // 8)
            data[start : start + ranges.nbytes] = (ranges * gain).astype(ranges.dtype).tobytes()
        blocks_before += int.from_bytes(data[entry + 4 : entry + 8], "big" if is_big_endian else "little")
    return tags | {BLOCKS_TAG: tags[BLOCKS_TAG]._replace(numbers=np.frombuffer(data, np.uint8))}
