"""Read a YAML config into plain Python values. `deblur.settings` then checks what the keys and values mean.

The values are built from PyYAML's stream of parser events instead of with `yaml.safe_load`. This allows size limits to
apply during reading, duplicate keys to be refused, and errors to give a line number.

A large kernel may be stored as a packed array: a mapping with a `shape`, and with lines of base64 under the key
`PACKED`. Those lines are returned undecoded.
"""

import itertools
import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

import yaml

from deblur.errors import SettingsError
from deblur.io.config.limits import MAX_CHARACTERS, MAX_DEPTH, MAX_VALUES, MAX_WORDS
from deblur.io.text import read_blocks
from deblur.model.field_parts import PACKED, packed_length
from deblur.model.kernel_shapes import MAX_SIDE
from deblur.settings import FORMAT_VERSION, canonical_key

# The parser in C is faster, but not every installation of PyYAML has it.
_Parser = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_PLAIN_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")}
# Only what every version of YAML reads alike is converted. 010, 1:30, 1_000 and "no" stay text.
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,99})")
_FLOAT = re.compile(r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)")
_LITERALS = {"true": True, "false": False, "null": None, "~": None, "": None}
_ROW_OF_NUMBERS = re.compile(r"[-+.e0-9]+ [-+.e0-9 ]+")
# A packed array's line with fewer characters than this counts as a value, because millions of short strings would take
# far more memory than their text.
_SHORTEST_PACKED_LINE = 256
# Each line of a packed array is allowed this many characters for its indentation and punctuation.
_PACKED_LINE_INDENT = 32


class Config(dict[str, object]):
    """A YAML mapping that also records where its keys were written.

    Attributes:
        lines: The line number of each key, counting from 1, for error messages.
    """

    def __init__(self) -> None:
        super().__init__()
        self.lines: dict[str, int] = {}


def read_config(path: Path) -> Config:
    """Read a config file, and check its format version.

    Args:
        path: The YAML file.

    Returns:
        The values without `format_version`. Keys at every level are in the spelling of `canonical_key`: lower case,
        with underscores between words and Greek letters spelt out.

    Raises:
        SettingsError: The file is unreadable, invalid or too large, or has another format version.
    """
    text = _LimitedText(path)
    try:
        config = _ConfigBuilder(path, text).build()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        line = min(mark.line + 1 if mark else 1, text.line_count)
        cause = "indent with spaces, not tabs" if text.begins_with_tab(line) else error.problem
        raise SettingsError(f"{path}, line {line}: not valid YAML: {cause}") from error
    except yaml.YAMLError as error:
        raise SettingsError(f"{path}: not valid YAML: {str(error).splitlines()[0]}") from error
    key = canonical_key("format_version")
    version = config.pop(key, FORMAT_VERSION)
    line = config.lines.pop(key, 1)
    if str(version) not in (f"{FORMAT_VERSION}", f"{FORMAT_VERSION}.0"):
        advice = "; upgrade deblur" if isinstance(version, int) and version > FORMAT_VERSION else ""
        raise SettingsError(
            f"{path}, line {line}: format_version is {version}, and this deblur reads only {FORMAT_VERSION}{advice}"
        )
    return config


class _LimitedText:
    """A file-like object that feeds a config's text to the YAML parser, and stops at the limit on its size.

    Attributes:
        line_count: The number of lines that have been read so far.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        # The second argument limits only the length of one line. `read` applies the limit on the whole text.
        self._blocks = read_blocks(path, MAX_CHARACTERS)
        self._characters_left = MAX_CHARACTERS
        # The last two blocks are kept for `begins_with_tab`, since a syntax error lies in one of them.
        self._recent_blocks: deque[str] = deque(maxlen=2)
        self.line_count = 0

    def read(self, size: int = -1, /) -> str:
        """Give the YAML parser the next block of text, or an empty string at the end.

        `size` is ignored, as both of PyYAML's parsers accept more text than they request.
        """
        # The limit is tested one block late, because only parsing a block shows how much of it is kernel weights, which
        # are exempt.
        if self._characters_left < 0:
            raise SettingsError(f"{self._path}: the file is too large (above {MAX_CHARACTERS >> 20} MB)")
        block = next(filter(None, self._blocks), "")
        # Pasted text may have no-break spaces in its indentation or after a colon, where YAML needs plain ones.
        if "\xa0" in block:
            block = re.sub(r"(?m)(^|:)[ \xa0]+", lambda match: match[0].replace("\xa0", " "), block)
        if block:
            self._characters_left -= len(block)
            self._recent_blocks.append(block)
            self.line_count += block.count("\n") + (not block.endswith("\n"))
        return block

    def extend_limit(self, characters: int) -> None:
        """Raise the size limit by `characters`, to exempt text that has turned out to be kernel weights."""
        self._characters_left += characters

    def begins_with_tab(self, line: int) -> bool:
        """Return whether the line numbered `line` is indented with a tab, provided that it was read recently."""
        lines = "".join(self._recent_blocks).removesuffix("\n").split("\n")
        from_end = self.line_count - line
        return from_end < len(lines) and lines[-1 - from_end].lstrip(" ").startswith("\t")


class _ConfigBuilder:
    """Builds values from the YAML parser's events, applying the limits as it goes. No tag ever creates an object."""

    def __init__(self, path: Path, text: _LimitedText) -> None:
        self._path = path
        self._text = text
        self._events = yaml.parse(text, _Parser)
        # Each anchor has its value, and the numbers of values and of words that every alias to it adds to the totals.
        self._anchors: dict[str, tuple[object, int, int]] = {}
        self._values = self._words = self._packed_weights = 0

    def build(self) -> Config:
        """Return the file's one YAML document, which must be a mapping. An empty file gives an empty config."""
        config = None
        for event in self._events:
            if not isinstance(event, yaml.NodeEvent):
                continue
            value = self._build_value(event, 0)
            if value is None:
                continue
            if config is not None:
                self._fail(event, "a second YAML document begins; a config has only one")
            if not isinstance(value, Config):
                self._fail(event, "a config is lines of 'key: value', with a space after the colon")
            config = value
        return Config() if config is None else config

    def _build_value(self, event: yaml.Event, depth: int) -> object:
        """Build the scalar, list, mapping or alias that begins at `event`, at a nesting level of `depth`.

        An alias counts towards the limits as much as the value that it repeats, so that a small file cannot expand into
        a huge one.
        """
        if depth > MAX_DEPTH:
            self._fail(event, "the values are nested too deeply")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                self._fail(event, f"the alias *{event.anchor} refers to nothing that is complete before it")
            value, values, words = self._anchors[event.anchor]
            self._count(event, values, words)
            return value
        assert isinstance(event, yaml.ScalarEvent | yaml.CollectionStartEvent)
        if event.tag is not None and event.tag not in _PLAIN_TAGS:
            self._fail(event, f"the tag {event.tag} is not allowed")
        values_before = self._values
        words_before = self._words + self._packed_weights
        self._count(event, 1)
        if isinstance(event, yaml.ScalarEvent):
            value = self._build_scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._build_value(item, depth + 1) for item in self._events_until(yaml.SequenceEndEvent)]
        else:
            value = self._build_mapping(depth)
        if event.anchor:
            values = self._values - values_before
            words = self._words + self._packed_weights - words_before
            self._anchors[event.anchor] = value, values, words
        return value

    def _build_scalar(self, event: yaml.ScalarEvent) -> object:
        """Convert a scalar to a number, a bool or None where that is unambiguous. Anything else stays text."""
        text = event.value
        if "\ufffd" in text:
            self._fail(event, f"{text[:60]!r} has characters in an unknown encoding; save the file as UTF-8")
        self._count_words(event)
        is_text = event.tag.endswith(":str") if event.tag else bool(event.style)
        if is_text:
            return text
        if _INTEGER.fullmatch(text):
            return int(text)
        return float(text) if _FLOAT.fullmatch(text) else _LITERALS.get(text.lower(), text)

    def _build_mapping(self, depth: int) -> Config:
        """Build the mapping that has just begun, with canonical keys, and refuse duplicate keys.

        YAML's merge key, `<<`, supplies only the keys that the mapping does not set itself.
        """
        mapping, merges = Config(), []
        for event in self._events_until(yaml.MappingEndEvent):
            # The key is built only so that it is checked and counted like any other value.
            self._build_value(event, depth + 1)
            if not isinstance(event, yaml.ScalarEvent):
                self._fail(event, "a key must be a plain name")
            key = canonical_key(event.value)
            start = next(self._events)
            if key == PACKED and "shape" in mapping and isinstance(start, yaml.SequenceStartEvent):
                value: object = self._read_packed_lines(start, mapping["shape"])
            else:
                value = self._build_value(start, depth + 1)
            if event.value == "<<":
                merges += [(event, part) for part in (value if isinstance(value, list) else [value])]
            elif key in mapping:
                self._fail(event, f"duplicate key {event.value!r}: line {mapping.lines[key]} already sets {key}")
            else:
                mapping[key], mapping.lines[key] = value, _line_number(event)
        for event, part in merges:
            if not isinstance(part, Config):
                self._fail(event, "only keys and their values can be merged with <<")
            for key in [key for key in part if key not in mapping]:
                mapping[key], mapping.lines[key] = part[key], part.lines[key]
        return mapping

    def _read_packed_lines(self, start: yaml.Event, shape: object) -> list[str]:
        """Collect the base64 lines of a packed array, from the list that begins at `start`.

        They may be as long in total as `shape` requires, whatever the limits on the rest of the config.
        """
        try:
            length = packed_length(shape)
        except SettingsError as error:
            self._fail(start, str(error))
        lines = []
        remaining = length
        for event in self._events_until(yaml.SequenceEndEvent):
            if not isinstance(event, yaml.ScalarEvent) or (remaining := remaining - len(event.value)) < 0:
                self._fail(event, f"{PACKED} must be lines of base64, and no more than its shape needs")
            if len(event.value) < _SHORTEST_PACKED_LINE and remaining:
                self._count(event, 1)
            self._text.extend_limit(len(event.value) + _PACKED_LINE_INDENT)
            lines.append(event.value)
        # An 8-byte weight takes 32/3 characters of base64. These weights count only if an alias repeats them.
        self._packed_weights += length * 3 // 32
        return lines

    def _count_words(self, event: yaml.ScalarEvent) -> None:
        """Count the words of a scalar towards the limit, as at least one for every 32 characters.

        Splitting stops after `MAX_SIDE` words, which is the longest row that a kernel can have.
        """
        text = event.value
        self._count(event, 0, max(len(text.split(maxsplit=MAX_SIDE)), len(text) // 32))
        # Version 0.2 wrote a kernel field (a grid of kernels) of any size as rows of numbers. Such rows are exempt from
        # the limit on characters, and the limit on words bounds them instead.
        if _ROW_OF_NUMBERS.fullmatch(text):
            self._text.extend_limit(len(text))

    def _events_until(self, end: type) -> Iterator[yaml.Event]:
        """Yield the parser's events up to the next one of type `end`, which is consumed but not yielded."""
        return itertools.takewhile(lambda event: not isinstance(event, end), self._events)

    def _count(self, event: yaml.Event, values: int, words: int = 0) -> None:
        """Add to the running totals of values and words, and fail at `event` if either exceeds its limit."""
        self._values += values
        self._words += words
        if self._values > MAX_VALUES or self._words > MAX_WORDS:
            limit = f"{MAX_VALUES:,} values" if self._values > MAX_VALUES else f"{MAX_WORDS:,} words or weights"
            self._fail(event, f"the config holds more than {limit}, counting what its aliases repeat")

    def _fail(self, event: yaml.Event, cause: str) -> NoReturn:
        """Raise a SettingsError that gives the file, the line of `event`, and the cause."""
        raise SettingsError(f"{self._path}, line {_line_number(event)}: {cause}")


def _line_number(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 1
