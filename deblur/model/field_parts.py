"""Kernels and fields of kernels as named, plain values, which is how files and configs hold them."""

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
PACKED = "float64_base64"  # the key under which a packed array has its bytes, beside its `shape`
_LINE_BYTES = 3072  # which become 4096 characters of base64
_MOST_WEIGHTS_AS_TEXT = 500_000


def parts_of(field: KernelField) -> dict[str, object]:
    return {"deblur_field": VERSION, "frame": list(field.shape), "kernels": field.kernels}


def written_out(field: KernelField) -> dict[str, object]:
    """For a config. A kernel's row is one string, as YAML takes seconds over so many separate numbers."""

    def line(weights: list[float]) -> str:
        return " ".join(repr(weight).removesuffix(".0") for weight in weights)

    if field.kernels.size > _MOST_WEIGHTS_AS_TEXT:
        return parts_of(field) | {"kernels": packed(field.kernels)}
    kernels = [[list(map(line, kernel)) for kernel in row] for row in field.kernels.tolist()]
    return parts_of(field) | {"kernels": kernels}


def packed(weights: np.ndarray) -> dict[str, object]:
    """An array as lines of base64, which are half as long as decimals and many times faster to read and write."""
    data = np.ascontiguousarray(weights, "<f8").reshape(-1).view(np.uint8).data
    lines = [base64.b64encode(data[at : at + _LINE_BYTES]).decode() for at in range(0, len(data), _LINE_BYTES)]
    return {"shape": list(weights.shape), PACKED: lines}


def packed_length(shape: object) -> int:
    """The number of characters in a packed array. Raises SettingsError unless a kernel may have `shape`."""
    if not (isinstance(shape, list) and 1 <= len(shape) <= 4 and all(type(n) is int and n > 0 for n in shape)):
        raise SettingsError(f"{PACKED} needs a shape of one to four whole numbers, such as [15, 15]")
    check_kernel_shape(tuple(shape))
    return 4 * math.ceil(8 * math.prod(shape) / 3)


def read_back(kernel: object) -> object:
    """The field or the table, if `kernel` is one that was written out or packed. Any other kernel stays as it is."""
    if isinstance(kernel, Mapping) and "deblur_field" in kernel:
        return field_from_parts(kernel)
    return _unpacked(kernel) if isinstance(kernel, Mapping) and PACKED in kernel else kernel


def field_from_parts(parts: Mapping[str, object]) -> KernelField:
    frame = checked_frame(parts)
    return KernelField(_numbers(parts, "kernels"), frame)


def checked_frame(parts: Mapping[str, object]) -> tuple[int, ...]:
    """Check all but the kernels' weights, which a reader can then leave in the file if the rest is wrong."""
    if "deblur_field" in parts and (version := _numbers(parts, "deblur_field")).ravel().tolist() != [VERSION]:
        advice = "; upgrade deblur" if version.size == 1 and version.item() > VERSION else ""
        stated = f"{version.item():g}" if version.size == 1 else f"{version.size} numbers"
        raise SettingsError(f"deblur_field is {stated}, and this deblur reads only {VERSION}{advice}")
    if missing := [name for name in PARTS if name not in parts]:
        raise SettingsError(f"a field needs deblur_field={VERSION}, frame and kernels, and this lacks {missing[0]}")
    frame = _numbers(parts, "frame").ravel()
    if frame.size != 2 or not np.all((frame >= 1) & (frame < 2**31) & (frame == frame.round())):
        stated = str(tuple(frame.tolist())) if frame.size <= 4 else f"{frame.size:,} numbers"
        raise SettingsError(f"a field's frame must be (height, width) in whole pixels, not {stated}")
    return int(frame[0]), int(frame[1])


def _unpacked(parts: Mapping[str, object]) -> np.ndarray:
    shape, lines = parts.get("shape"), parts.get(PACKED)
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


def _numbers(parts: Mapping[str, object], name: str) -> np.ndarray:
    def split(value: object) -> object:
        if isinstance(value, str):
            words = value.split(maxsplit=MAX_SIDE)
            if len(words) > MAX_SIDE:
                raise SettingsError(f"a field's {name} is too large: a row has more than {MAX_SIDE} numbers")
            return np.array(words, np.float64)
        return [split(each) for each in value] if isinstance(value, list) else value

    if isinstance(part := parts[name], Mapping) and PACKED in part:
        return _unpacked(part)
    try:
        return np.asarray(split(part), np.float64)
    except SettingsError:
        raise
    except (ValueError, TypeError, OverflowError):
        raise SettingsError(f"a field's {name} must be numbers, in rows of equal length") from None
