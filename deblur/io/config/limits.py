"""Limits on the size of a config, which keep a damaged or hostile file from filling the memory.

The reader enforces these limits. The writer calls `fits` to decide whether it must pack its kernels to stay within
them. A packed array is stored as lines of base64 under the key `PACKED`.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from deblur.model.field_parts import PACKED

# These limit the length of the text and the number of YAML nodes. Neither counts the lines of a packed array, whose
# length is bounded by its shape.
MAX_CHARACTERS = 1 << 24
MAX_VALUES = 500_000
# The rows of a kernel field (a grid of kernels) are strings of numbers, which YAML aliases could repeat until they fill
# the memory. So the words inside strings are limited too.
MAX_WORDS = MAX_CHARACTERS // 2
# Lists and mappings may be nested to this many levels.
MAX_DEPTH = 12

# A float64 in full takes at most this many characters, with the comma and the space after it.
_LONGEST_NUMBER = 26
# This many characters are allowed for the indentation and punctuation of each list or other value.
_LONGEST_INDENT = 16


class Size(NamedTuple):
    """The size of a value when it is written as YAML.

    Attributes:
        values: The number of nodes, which are scalars, lists and mappings.
        characters: The length of the text.
    """

    values: int
    characters: int


def fits(document: object) -> bool:
    """Return whether `document`, once written as YAML, is certain to be within the limits on nodes and characters."""
    size = _size_bound(document)
    return size.values <= MAX_VALUES and size.characters <= MAX_CHARACTERS


def _size_bound(value: object) -> Size:
    """Return an upper bound on the size of `value` as YAML, leaving out the lines of packed arrays."""
    if isinstance(value, np.ndarray):
        # An array is written as nested lists, each of which is a node too.
        lists = sum(int(np.prod(value.shape[:axis])) for axis in range(value.ndim))
        return Size(value.size + lists, _LONGEST_NUMBER * value.size + _LONGEST_INDENT * lists)
    if isinstance(value, Mapping):
        value = [part for key, item in value.items() for part in (key, () if key == PACKED else item)]
    if isinstance(value, list | tuple):
        sizes = [_size_bound(item) for item in value]
        return Size(1 + sum(each.values for each in sizes), _LONGEST_INDENT + sum(each.characters for each in sizes))
    return Size(1, len(ascii(value)) + _LONGEST_INDENT)
