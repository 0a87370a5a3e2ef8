"""How large a config may be. The reader holds to these limits, and the writer packs kernels to stay within them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from deblur.model.field_parts import PACKED

# Neither limit counts the lines of a packed array, whose length its shape sets.
MAX_CHARACTERS = 1 << 24
MAX_VALUES = 500_000
# A field's rows are strings of numbers, which aliases could repeat until they fill the memory.
MAX_WORDS = MAX_CHARACTERS // 2
MAX_DEPTH = 12

_LONGEST_NUMBER = 26  # a float64 in full, with the comma and the space after it
_LONGEST_INDENT = 16


class Size(NamedTuple):
    values: int
    characters: int


def fits(document: object) -> bool:
    """Whether the reader is sure to take `document` once it is written as YAML."""
    size = _most_size(document)
    return size.values <= MAX_VALUES and size.characters <= MAX_CHARACTERS


def _most_size(value: object) -> Size:
    if isinstance(value, np.ndarray):
        lists = sum(int(np.prod(value.shape[:axis])) for axis in range(value.ndim))
        return Size(value.size + lists, _LONGEST_NUMBER * value.size + _LONGEST_INDENT * lists)
    if isinstance(value, Mapping):
        value = [part for key, item in value.items() for part in (key, () if key == PACKED else item)]
    if isinstance(value, list | tuple):
        sizes = [_most_size(item) for item in value]
        return Size(1 + sum(each.values for each in sizes), _LONGEST_INDENT + sum(each.characters for each in sizes))
    return Size(1, len(ascii(value)) + _LONGEST_INDENT)
