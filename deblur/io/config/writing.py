"""Write settings as a YAML config that `read_config` reads back, with numbers at their full precision."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePath
from typing import TYPE_CHECKING

import numpy as np
import yaml

from deblur.errors import DeblurError
from deblur.io.atomic import atomic_path
from deblur.io.config.limits import MAX_VALUES, fits
from deblur.model.field_parts import PACKED, field_from_parts, packed
from deblur.settings import FORMAT_VERSION

if TYPE_CHECKING or not yaml.__with_libyaml__:
    from yaml import SafeDumper as _BaseDumper
else:
    from yaml import CSafeDumper as _BaseDumper

# Strings that match this are quoted. PyYAML would leave 1e5 or nUll bare, and our reader would take them for a number
# and for None.
_LOOKS_LIKE_A_VALUE = re.compile(r"[-+]?[0-9.]+(e[-+]?[0-9]+)?|true|false|null|~|", re.IGNORECASE)


def write_config(path: Path, values: Mapping[str, object]) -> None:
    """Write a config atomically, with the format version as its first line.

    Kernels are written as readable numbers if the reader's limits allow it, and are packed as base64 otherwise.

    Args:
        path: The file to write.
        values: The settings by name. They may include NumPy values and paths.

    Raises:
        DeblurError: The config would be too large to read back, a name is not valid Unicode, or the write failed.
    """
    document = {"format_version": FORMAT_VERSION, **values}
    if not fits(document):
        document = _with_kernels_packed(document)
    if not fits(document):
        raise DeblurError(f"cannot write {path}: the settings are too many for a config ({MAX_VALUES:,} values)")
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="\n") as stream:
        try:
            # The huge width stops PyYAML from wrapping a kernel's rows.
            yaml.dump(
                _to_builtin_types(document), stream, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=2**30
            )
        except UnicodeEncodeError as error:
            raise DeblurError(f"cannot write {path}: the name {error.object!a} is not valid Unicode") from None


def _with_kernels_packed(settings: Mapping[str, object]) -> dict[str, object]:
    """Return a copy of the settings with each kernel array and kernel field, in channels too, packed as base64.

    A kernel field is a grid of kernels, for a blur that varies across the image.
    """
    result = dict(settings)
    kernel, channels = settings.get("kernel"), settings.get("channels")
    if isinstance(kernel, np.ndarray | list):
        result["kernel"] = packed(np.asarray(kernel, np.float64))
    elif isinstance(kernel, Mapping) and isinstance(kernel.get("kernels"), list | np.ndarray):
        result["kernel"] = {**kernel, "kernels": packed(field_from_parts(kernel).kernels)}
    if isinstance(channels, list | tuple):
        result["channels"] = [_with_kernels_packed(each) for each in channels]
    return result


class _Lines(list[str]):
    """Strings that are each written on a line of their own."""


class _Dumper(_BaseDumper):
    """A YAML writer that keeps a kernel's rows on single lines, and quotes strings that look like other values."""

    def represent_list(self, data: Iterable[object]) -> yaml.SequenceNode:
        """Return the node for the list `data`: inline, as in `[1, 2]`, unless it is nested or is a `_Lines`."""
        is_row = not isinstance(data, _Lines) and not any(isinstance(item, list | dict) for item in data)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=is_row)

    def represent_str(self, data: str) -> yaml.ScalarNode:
        """Return the node for the string `data`, quoted if it could be read as a number, a bool or null."""
        style = "'" if _LOOKS_LIKE_A_VALUE.fullmatch(data) else None
        return self.represent_scalar("tag:yaml.org,2002:str", data, style=style)


_Dumper.add_representer(list, _Dumper.represent_list)
_Dumper.add_representer(_Lines, _Dumper.represent_list)
_Dumper.add_representer(str, _Dumper.represent_str)


def _to_builtin_types(value: object) -> object:
    """Convert NumPy values, tuples and paths, at any depth, to the built-in types that the YAML writer accepts."""
    if isinstance(value, Mapping):
        return {str(key): _Lines(item) if key == PACKED else _to_builtin_types(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_to_builtin_types(item) for item in value]
    if hasattr(value, "tolist"):
        return value.tolist()
    return str(value) if isinstance(value, PurePath | str) else value
