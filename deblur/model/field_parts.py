"""A field of kernels as named, plain values, which is how files and configs hold it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from deblur.errors import SettingsError
from deblur.model.blurs import KernelField

VERSION = 1
PARTS = ("deblur_field", "frame", "kernels")


def parts_of(field: KernelField) -> dict[str, object]:
    return {"deblur_field": VERSION, "frame": list(field.shape), "kernels": field.kernels}


def written_out(field: KernelField) -> dict[str, object]:
    """For a config. A kernel's row is one string, as YAML takes seconds over so many separate numbers."""

    def line(weights: list[float]) -> str:
        return " ".join(repr(weight).removesuffix(".0") for weight in weights)

    kernels = [[list(map(line, kernel)) for kernel in row] for row in field.kernels.tolist()]
    return parts_of(field) | {"kernels": kernels}


def read_back(kernel: object) -> object:
    """The field, if `kernel` is one that was written out. Any other kernel stays as it is."""
    return field_from_parts(kernel) if isinstance(kernel, Mapping) and "deblur_field" in kernel else kernel


def field_from_parts(parts: Mapping[str, object]) -> KernelField:
    if "deblur_field" in parts and (version := _numbers(parts, "deblur_field")).ravel().tolist() != [VERSION]:
        advice = "; upgrade deblur" if version.size == 1 and version.item() > VERSION else ""
        raise SettingsError(f"deblur_field is {parts['deblur_field']}, and this deblur reads only {VERSION}{advice}")
    if missing := [name for name in PARTS if name not in parts]:
        raise SettingsError(f"a field needs deblur_field={VERSION}, frame and kernels, and this lacks {missing[0]}")
    frame = _numbers(parts, "frame")
    return KernelField(
        _numbers(parts, "kernels"), tuple(int(n) if n.is_integer() else n for n in frame.ravel().tolist())
    )


def _numbers(parts: Mapping[str, object], name: str) -> np.ndarray:
    def split(value: object) -> object:
        if isinstance(value, str):
            return value.split()
        return [split(each) for each in value] if isinstance(value, list) else value

    try:
        return np.asarray(split(parts[name]), np.float64)
    except (ValueError, TypeError, OverflowError):
        raise SettingsError(f"a field's {name} must be numbers, in rows of equal length") from None
