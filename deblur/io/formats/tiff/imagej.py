"""ImageJ's metadata: the voxel that it states, and keeping it true at another depth."""

import re
from collections.abc import Mapping

import numpy as np

from deblur.io.metadata.exif import Tag
from deblur.io.metadata.lengths import nanometres, ratio
from deblur.io.picture import Optics

BYTE_COUNTS, BLOCKS = 50838, 50839
# The calibration function, its coefficients, and the unit of the values that it gives.
_CALIBRATION = re.compile(rb"(?m)^(cf|c\d|vunit)=.*\n?")
# Functions 0 to 3 are the polynomials c0 + c1 x + ... of degree 1 to 4.
_POLYNOMIAL = re.compile(rb"(?m)^cf=[0-3]\s*$")


def voxel(fields: Mapping[str, object], pixels_per_unit: float) -> tuple[float | None, Optics]:
    """The z step, and the sizes."""
    unit, pixel = str(fields.get("unit", "")), 1 / (pixels_per_unit or 1)
    z_unit = str(fields.get("zunit", unit))
    # ImageJ leaves out a spacing of 1.
    spacing = fields.get("spacing", 1 if unit and fields.get("slices", 1) != 1 else None)
    return ratio(spacing, z_unit, pixel, unit), Optics(nanometres(pixel, unit), nanometres(spacing, z_unit))


def description_for(description: bytes, gain: float) -> bytes:
    """The description of values that are `gain` times the old ones.

    The display range and a polynomial calibration are scaled to suit. Any other calibration is left out.
    """
    if gain == 1:
        return description

    def scaled(line: re.Match[bytes]) -> bytes:
        factor = gain if line[1] in (b"min", b"max") else gain ** -int(line[1][1:])
        try:
            return b"%b=%r\n" % (line[1], float(line[2]) * factor)
        except ValueError:
            return b""

    if not _POLYNOMIAL.search(description):
        description = _CALIBRATION.sub(b"", description)
    return re.sub(rb"(?m)^(min|max|c\d)=(.*)\n?", scaled, description)


def calibration_warnings(description: bytes, gain: float) -> list[str]:
    """Name what `description_for` leaves out."""
    if gain == 1 or _POLYNOMIAL.search(description) or not _CALIBRATION.search(description):
        return []
    return ["the values are rescaled, so ImageJ's calibration of them is lost; --depth counts keeps it"]


def with_ranges_scaled(tags: dict[int, Tag], gain: float) -> dict[int, Tag]:
    """The tags, with each channel's display range in the new units."""
    if gain == 1 or BLOCKS not in tags or BYTE_COUNTS not in tags or not tags[BYTE_COUNTS].numbers.size:
        return tags
    data, ends = bytearray(tags[BLOCKS].numbers.tobytes()), np.cumsum(tags[BYTE_COUNTS].numbers).tolist()
    big, block = data.startswith(b"IJIJ"), 0
    # The first block lists the kinds of the others, and how many there are of each.
    for at in range(4, min(ends[0], len(data)), 8):
        if bytes(data[at : at + 4]) == (b"rang" if big else b"gnar") and block + 1 < len(ends):
            part = data[ends[block] : ends[block + 1]]
            ranges = np.frombuffer(part, ">f8" if big else "<f8", len(part) // 8)
            data[ends[block] : ends[block] + ranges.nbytes] = (ranges * gain).astype(ranges.dtype).tobytes()
        block += int.from_bytes(data[at + 4 : at + 8], "big" if big else "little")
    return tags | {BLOCKS: tags[BLOCKS]._replace(numbers=np.frombuffer(data, np.uint8))}
