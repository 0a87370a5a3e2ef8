"""Converts kernels and kernel fields to and from the plain values that kernel files and configs hold.

A kernel field is a grid of kernels, for a blur that varies across the frame. It is stored as three named *parts*:
`deblur_field` is the format's version, `frame` is the frame's (height, width), and `kernels` is the 4-D array of
weights. In a config, an array is either nested lists, in which a row may be one string of numbers, or it is *packed*:
a mapping with its `shape` and its float64 bytes in base64.
"""

from __future__ import annotations

import base64
import math
from collections.abc import Mapping

import numpy as np

from deblur.errors import SettingsError
from deblur.model.blurs import KernelField
from deblur.model.kernel_shapes import MAX_SIDE, check_kernel_shape

VERSION = 1
PARTS = ("deblur_field", "frame", "kernels")
PACKED = "float64_base64"  # the key of a packed array's bytes
_LINE_BYTES = 3072  # bytes in each line of a packed array, which make 4096 characters of base64
_MAX_WEIGHTS_AS_TEXT = 500_000  # A kernel field with more weights is packed.


def field_to_parts(field: KernelField) -> dict[str, object]:
    """The three named parts of a kernel `field`, with its kernels as an array."""
    return {"deblur_field": VERSION, "frame": list(field.shape), "kernels": field.kernels}


def field_to_config(field: KernelField) -> dict[str, object]:
    """The parts of a kernel `field`, for saving in a config: as text or, if there are many weights, packed.

    Each row of a kernel is one string, because YAML would take seconds over so many separate numbers.
    """

    def row_text(weights: list[float]) -> str:
        """The `weights` as decimals that read back exactly, separated by spaces."""
        return " ".join(repr(weight).removesuffix(".0") for weight in weights)

    if field.kernels.size > _MAX_WEIGHTS_AS_TEXT:
        return field_to_parts(field) | {"kernels": packed(field.kernels)}
    kernels = [[list(map(row_text, kernel)) for kernel in row] for row in field.kernels.tolist()]
    return field_to_parts(field) | {"kernels": kernels}


def packed(weights: np.ndarray) -> dict[str, object]:
    """A mapping with the shape of `weights` and their little-endian float64 bytes, as lines of base64.

    That is half as long as decimals, and many times faster to read and write.
    """
    data = np.ascontiguousarray(weights, "<f8").reshape(-1).view(np.uint8).data
    starts = range(0, len(data), _LINE_BYTES)
    lines = [base64.b64encode(data[start : start + _LINE_BYTES]).decode() for start in starts]
    return {"shape": list(weights.shape), PACKED: lines}


def packed_length(shape: object) -> int:
    """The number of base64 characters in a packed array of this `shape`, by which its text is checked.

    Raises:
        SettingsError: Unless `shape` is a list that is valid for a kernel or a kernel field.
    """
    if not (isinstance(shape, list) and 1 <= len(shape) <= 4 and all(type(n) is int and n > 0 for n in shape)):
        raise SettingsError(f"{PACKED} needs a shape of one to four whole numbers, such as [15, 15]")
    check_kernel_shape(tuple(shape))
    return 4 * math.ceil(8 * math.prod(shape) / 3)


def kernel_from_config(kernel: object) -> object:
    """Decode a config's `kernel`: parts give a `KernelField`, a packed array an array, and all else is unchanged."""
    if isinstance(kernel, Mapping) and "deblur_field" in kernel:
        return field_from_parts(kernel)
    return _unpacked(kernel) if isinstance(kernel, Mapping) and PACKED in kernel else kernel


def field_from_parts(parts: Mapping[str, object]) -> KernelField:
    """The kernel field with these named `parts`. Raises SettingsError if any is missing or invalid."""
    frame = checked_frame(parts)
    return KernelField(_part_as_array(parts, "kernels"), frame)


def checked_frame(parts: Mapping[str, object]) -> tuple[int, ...]:
    """The frame's (height, width), after checking all of a kernel field's `parts` except the kernels' weights.

    A reader can thus refuse a bad file before it loads the weights.

    Raises:
        SettingsError: If the version is unknown, a part is missing, or the frame is not two whole numbers.
    """
    if "deblur_field" in parts and (version := _part_as_array(parts, "deblur_field")).ravel().tolist() != [VERSION]:
        advice = "; upgrade deblur" if version.size == 1 and version.item() > VERSION else ""
        actual = f"{version.item():g}" if version.size == 1 else f"{version.size} numbers"
        raise SettingsError(f"deblur_field is {actual}, and this deblur reads only {VERSION}{advice}")
    if missing := [name for name in PARTS if name not in parts]:
        raise SettingsError(f"a field needs deblur_field={VERSION}, frame and kernels, and this lacks {missing[0]}")
    frame = _part_as_array(parts, "frame").ravel()
    if frame.size != 2 or not np.all((frame >= 1) & (frame < 2**31) & (frame == frame.round())):
        actual = str(tuple(frame.tolist())) if frame.size <= 4 else f"{frame.size:,} numbers"
        raise SettingsError(f"a field's frame must be (height, width) in whole pixels, not {actual}")
    return int(frame[0]), int(frame[1])


def _unpacked(packed_array: Mapping[str, object]) -> np.ndarray:
    """The inverse of `packed`. The text's length is checked against the shape before anything is decoded."""
    shape, lines = packed_array.get("shape"), packed_array.get(PACKED)
    length = packed_length(shape)
    assert isinstance(shape, list)
    damaged = SettingsError(f"{PACKED} does not hold the {math.prod(shape):,} weights that its shape states")
    if not (isinstance(lines, list) and all(isinstance(line, str) for line in lines)) or sum(map(len, lines)) != length:
        raise damaged
    data = bytearray()
    try:
        for line in lines:
            data += base64.b64decode(line, validate=True)
        return np.frombuffer(data, "<f8").reshape(shape)
    except ValueError:
        raise damaged from None


def _part_as_array(parts: Mapping[str, object], name: str) -> np.ndarray:
    """The named part as a float64 array, whether it is packed, an array, or nested lists of numbers or strings."""

    def parse_rows(value: object) -> object:
        """`value`, with each string at any depth of its lists turned into a row of numbers."""
        if isinstance(value, str):
            words = value.split(maxsplit=MAX_SIDE)
            if len(words) > MAX_SIDE:
                raise SettingsError(f"a field's {name} is too large: a row has more than {MAX_SIDE} numbers")
            return np.array(words, np.float64)
        return [parse_rows(each) for each in value] if isinstance(value, list) else value

    if isinstance(part := parts[name], Mapping) and PACKED in part:
        return _unpacked(part)
    try:
        return np.asarray(parse_rows(part), np.float64)
    except SettingsError:
        raise
    except (ValueError, TypeError, OverflowError):
        raise SettingsError(f"a field's {name} must be numbers, in rows of equal length") from None
