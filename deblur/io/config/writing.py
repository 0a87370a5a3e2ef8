"""Write settings as a YAML config that the reader gives back exactly."""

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

# PyYAML would leave 1e5 or nUll without quotes, and our reader would not take them for text.
_LOOKS_LIKE_A_VALUE = re.compile(r"[-+]?[0-9.]+(e[-+]?[0-9]+)?|true|false|null|~|", re.IGNORECASE)


def write_config(path: Path, values: Mapping[str, object]) -> None:
    """Kernels are written as readable numbers if the reader's limits allow it, and are packed otherwise."""
    document = {"format_version": FORMAT_VERSION, **values}
    if not fits(document):
        document = _with_kernels_packed(document)
    if not fits(document):
        raise DeblurError(f"cannot write {path}: the settings are too many for a config ({MAX_VALUES:,} values)")
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="\n") as stream:
        try:
            yaml.dump(_plain(document), stream, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=2**30)
        except UnicodeEncodeError as error:
            raise DeblurError(f"cannot write {path}: the name {error.object!a} is not valid Unicode") from None


def _with_kernels_packed(settings: Mapping[str, object]) -> dict[str, object]:
    result, kernel, channels = dict(settings), settings.get("kernel"), settings.get("channels")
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
    def represent_list(self, data: Iterable[object]) -> yaml.SequenceNode:
        is_row = not isinstance(data, _Lines) and not any(isinstance(item, list | dict) for item in data)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=is_row)

    def represent_str(self, data: str) -> yaml.ScalarNode:
        style = "'" if _LOOKS_LIKE_A_VALUE.fullmatch(data) else None
        return self.represent_scalar("tag:yaml.org,2002:str", data, style=style)


_Dumper.add_representer(list, _Dumper.represent_list)
_Dumper.add_representer(_Lines, _Dumper.represent_list)
_Dumper.add_representer(str, _Dumper.represent_str)


def _plain(value: object) -> object:
    """The same value in Python's own types."""
    if isinstance(value, Mapping):
        return {str(key): _Lines(item) if key == PACKED else _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return value.tolist()
    return str(value) if isinstance(value, PurePath | str) else value
