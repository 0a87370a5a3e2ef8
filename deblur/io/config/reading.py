"""YAML configs. This reads their structure; `deblur.settings` knows what the keys and values mean."""

import itertools
import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

import yaml

from deblur.errors import SettingsError
from deblur.io.config.limits import MAX_CHARACTERS, MAX_DEPTH, MAX_VALUES, MAX_WORDS
from deblur.io.config.writing import write_config
from deblur.io.text import read_blocks
from deblur.model.field_parts import PACKED, packed_length
from deblur.model.kernel_shapes import MAX_SIDE
from deblur.settings import FORMAT_VERSION, canonical_key

__all__ = ["Config", "read_config", "write_config"]

_Parser = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_PLAIN_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")}
# Only what every version of YAML reads alike is converted. 010, 1:30, 1_000 and "no" stay text.
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,99})")
_FLOAT = re.compile(r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_ROW_OF_NUMBERS = re.compile(r"[-+.e0-9]+ [-+.e0-9 ]+")
# A shorter line of a packed array counts as a value, as millions of them would take far more memory than their text.
_SHORTEST_PACKED_LINE = 256
_PACKED_LINE_INDENT = 32


class Config(dict[str, object]):
    """A config's values. `lines` has the line of each top-level key."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: dict[str, int] = {}


def read_config(path: Path) -> Config:
    """Read a config, with its keys folded by `canonical_key`. Raises SettingsError."""
    text = _Text(path)
    try:
        config = _Builder(path, text).document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        line = min(mark.line + 1 if mark else 1, text.line_count)
        cause = "indent with spaces, not tabs" if text.begins_with_tab(line) else error.problem
        raise SettingsError(f"{path}, line {line}: not valid YAML: {cause}") from error
    except yaml.YAMLError as error:
        raise SettingsError(f"{path}: not valid YAML: {str(error).splitlines()[0]}") from error
    key = canonical_key("format_version")
    version, line = config.pop(key, FORMAT_VERSION), config.lines.pop(key, 1)
    if str(version) not in (f"{FORMAT_VERSION}", f"{FORMAT_VERSION}.0"):
        advice = "; upgrade deblur" if isinstance(version, int) and version > FORMAT_VERSION else ""
        raise SettingsError(
            f"{path}, line {line}: format_version is {version}, and this deblur reads only {FORMAT_VERSION}{advice}"
        )
    return config


class _Text:
    """A config's text for the parser, read only as far as the limit on its size allows."""

    def __init__(self, path: Path) -> None:
        self._path, self._blocks = path, read_blocks(path, MAX_CHARACTERS)
        self._room = MAX_CHARACTERS
        self._recent: deque[str] = deque(maxlen=2)  # A parser's error lies in one of the last blocks.
        self.line_count = 0

    def read(self, size: int = -1, /) -> str:
        """The next block, or nothing at the end. Both of PyYAML's parsers take more than they ask for."""
        # The limit is tested a block late, because the parser must first see which of its text is weights.
        if self._room < 0:
            raise SettingsError(f"{self._path}: the file is too large (above {MAX_CHARACTERS >> 20} MB)")
        block = next(filter(None, self._blocks), "")
        if "\xa0" in block:  # Pasted text has no-break spaces where YAML needs plain ones.
            block = re.sub(r"(?m)(^|:)[ \xa0]+", lambda match: match[0].replace("\xa0", " "), block)
        if block:
            self._room -= len(block)
            self._recent.append(block)
            self.line_count += block.count("\n") + (not block.endswith("\n"))
        return block

    def allow(self, characters: int) -> None:
        self._room += characters

    def begins_with_tab(self, line: int) -> bool:
        lines = "".join(self._recent).removesuffix("\n").split("\n")
        from_end = self.line_count - line
        return from_end < len(lines) and lines[-1 - from_end].lstrip(" ").startswith("\t")


class _Builder:
    """Builds values from the parser's events, so that limits apply as it goes and no tag ever makes an object."""

    def __init__(self, path: Path, text: _Text) -> None:
        self._path, self._text = path, text
        self._events = yaml.parse(text, _Parser)
        self._anchors: dict[str, tuple[object, int, int]] = {}  # with the values and the words that an alias costs
        self._values = self._words = self._packed_weights = 0

    def document(self) -> Config:
        config = None
        for event in self._events:
            if not isinstance(event, yaml.NodeEvent):
                continue
            value = self._value(event, 0)
            if value is None:
                continue
            if config is not None:
                self._fail(event, "a second YAML document begins; a config has only one")
            if not isinstance(value, Config):
                self._fail(event, "a config is lines of 'key: value', with a space after the colon")
            config = value
        return Config() if config is None else config

    def _value(self, event: yaml.Event, depth: int) -> object:
        if depth > MAX_DEPTH:
            self._fail(event, "the values are nested too deeply")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                self._fail(event, f"the alias *{event.anchor} refers to nothing that is complete before it")
            value, values, words = self._anchors[event.anchor]
            self._spend(event, values, words)
            return value
        assert isinstance(event, yaml.ScalarEvent | yaml.CollectionStartEvent)
        if event.tag is not None and event.tag not in _PLAIN_TAGS:
            self._fail(event, f"the tag {event.tag} is not allowed")
        values, words = self._values, self._words + self._packed_weights
        self._spend(event, 1)
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._until(yaml.SequenceEndEvent)]
        else:
            value = self._mapping(depth)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - values, self._words + self._packed_weights - words
        return value

    def _scalar(self, event: yaml.ScalarEvent) -> object:
        text = event.value
        if "\ufffd" in text:
            self._fail(event, f"{text[:60]!r} has characters in an unknown encoding; save the file as UTF-8")
        self._spend_on_text(event)
        is_text = event.tag.endswith(":str") if event.tag else bool(event.style)
        if is_text:
            return text
        if _INTEGER.fullmatch(text):
            return int(text)
        return float(text) if _FLOAT.fullmatch(text) else _WORDS.get(text.lower(), text)

    def _mapping(self, depth: int) -> Config:
        mapping, merged = Config(), []
        for event in self._until(yaml.MappingEndEvent):
            self._value(event, depth + 1)
            if not isinstance(event, yaml.ScalarEvent):
                self._fail(event, "a key must be a plain name")
            key, start = canonical_key(event.value), next(self._events)
            if key == PACKED and "shape" in mapping and isinstance(start, yaml.SequenceStartEvent):
                value: object = self._packed_lines(start, mapping["shape"])
            else:
                value = self._value(start, depth + 1)
            if event.value == "<<":
                merged += [(event, part) for part in (value if isinstance(value, list) else [value])]
            elif key in mapping:
                self._fail(event, f"duplicate key {event.value!r}: line {mapping.lines[key]} already sets {key}")
            else:
                mapping[key], mapping.lines[key] = value, _line(event)
        for event, part in merged:
            if not isinstance(part, Config):
                self._fail(event, "only keys and their values can be merged with <<")
            for key in [key for key in part if key not in mapping]:
                mapping[key], mapping.lines[key] = part[key], part.lines[key]
        return mapping

    def _packed_lines(self, start: yaml.Event, shape: object) -> list[str]:
        """These lines may be as long as the array's shape needs, whatever the limits on the rest of the config."""
        try:
            length, lines = packed_length(shape), []
        except SettingsError as error:
            self._fail(start, str(error))
        left = length
        for event in self._until(yaml.SequenceEndEvent):
            if not isinstance(event, yaml.ScalarEvent) or (left := left - len(event.value)) < 0:
                self._fail(event, f"{PACKED} must be lines of base64, and no more than its shape needs")
            if len(event.value) < _SHORTEST_PACKED_LINE and left:
                self._spend(event, 1)
            self._text.allow(len(event.value) + _PACKED_LINE_INDENT)
            lines.append(event.value)
        self._packed_weights += length * 3 // 32
        return lines

    def _spend_on_text(self, event: yaml.ScalarEvent) -> None:
        text = event.value
        self._spend(event, 0, max(len(text.split(maxsplit=MAX_SIDE)), len(text) // 32))
        # Version 0.2 wrote a field of any size as rows of numbers. The limit on words bounds them.
        if _ROW_OF_NUMBERS.fullmatch(text):
            self._text.allow(len(text))

    def _until(self, end: type) -> Iterator[yaml.Event]:
        return itertools.takewhile(lambda event: not isinstance(event, end), self._events)

    def _spend(self, event: yaml.Event, values: int, words: int = 0) -> None:
        self._values += values
        self._words += words
        if self._values > MAX_VALUES or self._words > MAX_WORDS:
            limit = f"{MAX_VALUES:,} values" if self._values > MAX_VALUES else f"{MAX_WORDS:,} words or weights"
            self._fail(event, f"the config holds more than {limit}, counting what its aliases repeat")

    def _fail(self, event: yaml.Event, cause: str) -> NoReturn:
        raise SettingsError(f"{self._path}, line {_line(event)}: {cause}")


def _line(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 1
