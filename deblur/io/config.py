"""YAML configs. This reads their structure; `deblur.settings` knows what the keys and values mean."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PurePath
from typing import NoReturn

import yaml

from deblur.errors import SettingsError
from deblur.io.atomic import write_text
from deblur.io.text import read_text
from deblur.settings import FORMAT_VERSION, canonical_key

_MAX_BYTES = 1 << 24
_MAX_VALUES = 500_000
_MAX_DEPTH = 12
_Parser = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_PLAIN_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")}
# Only what every version of YAML reads alike is converted. 010, 1:30, 1_000 and "no" stay text.
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,99})")
_FLOAT = re.compile(r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}


class Config(dict[str, object]):
    """A config's values. `lines` has the line of each top-level key."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: dict[str, int] = {}


def read_config(path: Path) -> Config:
    """Read a config, with its keys folded by `canonical_key`. Raises SettingsError."""
    # Pasted text has no-break spaces where YAML needs plain ones.
    text = re.sub(r"(?m)(^|:)[ \xa0]+", lambda match: match[0].replace("\xa0", " "), read_text(path, _MAX_BYTES))
    try:
        config = _Builder(path, text).document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        line = min(mark.line + 1 if mark else 1, len(text.splitlines()))
        cause = "indent with spaces, not tabs" if re.match(r" *\t", text.split("\n")[line - 1]) else error.problem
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


def write_config(path: Path, values: Mapping[str, object]) -> None:
    """Write a config that `read_config` gives back exactly."""
    document = _plain({"format_version": FORMAT_VERSION, **values})
    write_text(path, yaml.dump(document, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=2**30))


class _Builder:
    """Builds values from the parser's events, so that limits apply as it goes and no tag ever makes an object."""

    def __init__(self, path: Path, text: str) -> None:
        self._path = path
        self._events = yaml.parse(text, _Parser)
        self._anchors: dict[str, tuple[object, int]] = {}
        self._count = 0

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
        if depth > _MAX_DEPTH:
            self._fail(event, "the values are nested too deeply")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                self._fail(event, f"the alias *{event.anchor} refers to nothing that is complete before it")
            value, size = self._anchors[event.anchor]
            self._spend(event, size)
            return value
        assert isinstance(event, yaml.ScalarEvent | yaml.CollectionStartEvent)
        if event.tag is not None and event.tag not in _PLAIN_TAGS:
            self._fail(event, f"the tag {event.tag} is not allowed")
        before = self._count
        self._spend(event, 1)
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._until(yaml.SequenceEndEvent)]
        else:
            value = self._mapping(depth)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _scalar(self, event: yaml.ScalarEvent) -> object:
        text = event.value
        if "\ufffd" in text:
            self._fail(event, f"{text!r} has characters in an unknown encoding; save the file as UTF-8")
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
            key, value = canonical_key(event.value), self._value(next(self._events), depth + 1)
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

    def _until(self, end: type) -> Iterator[yaml.Event]:
        return itertools.takewhile(lambda event: not isinstance(event, end), self._events)

    def _spend(self, event: yaml.Event, values: int) -> None:
        self._count += values
        if self._count > _MAX_VALUES:
            self._fail(event, f"the config holds more than {_MAX_VALUES:,} values, counting what its aliases repeat")

    def _fail(self, event: yaml.Event, cause: str) -> NoReturn:
        raise SettingsError(f"{self._path}, line {_line(event)}: {cause}")


def _line(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 1


class _Dumper(yaml.SafeDumper):
    def represent_list(self, data: Iterable[object]) -> yaml.SequenceNode:
        is_row = not any(isinstance(item, list | dict) for item in data)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=is_row)

    def represent_str(self, data: str) -> yaml.ScalarNode:
        # PyYAML would leave 1e5 bare, which we read as a number.
        is_ambiguous = _FLOAT.fullmatch(data) or data.lower() in _WORDS
        return self.represent_scalar("tag:yaml.org,2002:str", data, style="'" if is_ambiguous else None)


_Dumper.add_representer(list, _Dumper.represent_list)
_Dumper.add_representer(str, _Dumper.represent_str)


def _plain(value: object) -> object:
    """The same value in Python's own types."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return value.tolist()
    return str(value) if isinstance(value, PurePath | str) else value
