"""The index in a review page's folder, from which a later run reads the earlier cards.

A card describes one picture, and the working folder is the one from which the cards' relative paths start.

In format 2, each line is a JSON object. The first states the format and the working folder, and each other holds one
card, so that a card can be appended. Format 1, which is only read, is a single object whose keys are
`input|output|size|modification time` and whose values are the cards.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from deblur.io.atomic import write_text
from deblur.jobs.planning.inputs import OUTPUT_TAG
from deblur.jobs.record import OUTCOMES
from deblur.jobs.report.appending import append_text
from deblur.jobs.report.entries import Entry, SavedReport
from deblur.jobs.report.page.cards import Card
from deblur.jobs.report.page.commands import Controls
from deblur.jobs.report.page.thumbnails import ImagePair, Thumbnails

_FORMAT_VERSION = 2
# Reading a missing or damaged index, or a damaged card, raises one of these.
_DAMAGE_ERRORS = (OSError, ValueError, TypeError, LookupError, AttributeError)
# Both formats store each field of a card and of its thumbnails under the field's name, except for these.
_KEY_OF_FIELD = {"thumbnails": "views", "crop": "spot", "crop_corner": "corner", "overlay": "veil"}
_FIELD_OF_KEY = {key: field for field, key in _KEY_OF_FIELD.items()}


class Index:
    """Reads and writes the index in `folder`, the folder of a page's thumbnails.

    Attributes:
        path: The index file.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / f"index{OUTPUT_TAG}.json"

    def read(self) -> SavedReport[Card]:
        """Return the cards and the working folder. What cannot be read is left out, as the page still has its text."""
        with suppress(*_DAMAGE_ERRORS):
            first, *lines = self.path.read_bytes().splitlines()
            header = json.loads(first)
            if "format_version" not in header:
                return SavedReport(list(_entries_of_format_1(header)))
            if header["format_version"] == _FORMAT_VERSION:
                return SavedReport(list(_entries_of_format_2(lines)), str(header["directory"]))
        return SavedReport()

    def write(self, entries: Iterable[Entry[Card]], directory: str) -> None:
        """Replace the index by `entries`. `directory` is the path from the page's folder to its working folder."""
        header = json.dumps({"format_version": _FORMAT_VERSION, "directory": directory})
        write_text(self.path, "".join([f"{header}\n", *map(_line, entries)]))

    def append(self, entry: Entry[Card]) -> None:
        """Add `entry` to the end of the index, which saves it without the cost of a `write`."""
        append_text(self.path, _line(entry))


def _line(entry: Entry[Card]) -> str:
    """Return an entry as one line of format 2."""
    stored = {"input": entry.input, "output": entry.output, "card": entry.content}
    return json.dumps(stored, default=_fields_by_key) + "\n"


def _fields_by_key(instance: object) -> dict[str, Any]:
    """Return the fields of a card, or of a dataclass within it, under the keys that the index uses."""
    return {_KEY_OF_FIELD.get(field, field): value for field, value in vars(instance).items()}


def _by_field_name(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the values of a stored object under the names of its dataclass's fields."""
    return {_FIELD_OF_KEY.get(key, key): value for key, value in stored.items()}


def _card_from_json(stored: dict[str, Any]) -> Card:
    """Rebuild a card from its JSON object. A damaged one raises one of `_DAMAGE_ERRORS`."""
    card = Card(**_by_field_name(stored))
    if card.outcome not in OUTCOMES:
        raise ValueError(f"unknown outcome {card.outcome!r}")
    thumbnails = None
    if parts := stored["views"]:
        pairs = {key: ImagePair(**parts[key]) for key in ("whole", "spot", "section", "blur") if parts[key]}
        tiles = [[ImagePair(**tile) for tile in row] for row in parts.get("tiles", ())]
        thumbnails = Thumbnails(**_by_field_name(parts | pairs | {"tiles": tiles}))
    controls = Controls(**stored["controls"]) if stored.get("controls") else None
    facts = [(name, value) for name, value in card.facts]
    return replace(card, facts=facts, warnings=list(card.warnings), thumbnails=thumbnails, controls=controls)


def _entries_of_format_2(lines: Iterable[bytes]) -> Iterator[Entry[Card]]:
    """Yield the entry on each line of format 2, passing over damaged lines."""
    for line in lines:
        with suppress(*_DAMAGE_ERRORS):
            stored = json.loads(line)
            yield Entry(
                str(stored["input"]), stored["output"] and str(stored["output"]), _card_from_json(stored["card"])
            )


def _entries_of_format_1(cards: dict[str, Any]) -> Iterator[Entry[Card]]:
    """Yield the entry of each card of format 1, whose key holds the two paths and the output's size."""
    for key, card in cards.items():
        with suppress(*_DAMAGE_ERRORS):
            *parts, size, _ = key.split("|")
            # A bar in a file's name is in the output's name too, so the two paths have as many parts.
            source, target = "|".join(parts[: len(parts) // 2]), "|".join(parts[len(parts) // 2 :])
            yield Entry(source, target, replace(_card_from_json(card), size=int(size)))
