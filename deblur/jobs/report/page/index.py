"""The index beside a page's pictures, from which a later run takes the earlier cards.

In format 2 each line is a JSON object. The first states the format and the working folder, and each other is a card,
so that one can be appended. Format 1 was a single object, whose keys were `input|output|size|time of change`.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from deblur.io.atomic import write_text
from deblur.jobs.planning.inputs import MARK
from deblur.jobs.report.appending import append_text
from deblur.jobs.report.entries import Entry, SavedReport
from deblur.jobs.report.page.cards import Card, card_from_json

_FORMAT_VERSION = 2
_DAMAGE = (OSError, ValueError, TypeError, LookupError, AttributeError)


class Index:
    def __init__(self, folder: Path) -> None:
        self.path = folder / f"index{MARK}.json"

    def read(self) -> SavedReport[Card]:
        """What cannot be read is left out, as the page itself still has the text of those cards."""
        with suppress(*_DAMAGE):
            first, *lines = self.path.read_bytes().splitlines()
            head = json.loads(first)
            if "format_version" not in head:
                return SavedReport(list(_entries_of_format_1(head)))
            if head["format_version"] == _FORMAT_VERSION:
                return SavedReport(list(_entries(lines)), str(head["directory"]))
        return SavedReport()

    def write(self, entries: Iterable[Entry[Card]], directory: str) -> None:
        head = json.dumps({"format_version": _FORMAT_VERSION, "directory": directory})
        write_text(self.path, "".join([f"{head}\n", *map(_line, entries)]))

    def append(self, entry: Entry[Card]) -> None:
        append_text(self.path, _line(entry))


def _line(entry: Entry[Card]) -> str:
    return json.dumps({"input": entry.input, "output": entry.output, "card": entry.content}, default=vars) + "\n"


def _entries(lines: Iterable[bytes]) -> Iterator[Entry[Card]]:
    for line in lines:
        with suppress(*_DAMAGE):
            stored = json.loads(line)
            yield Entry(
                str(stored["input"]), stored["output"] and str(stored["output"]), card_from_json(stored["card"])
            )


def _entries_of_format_1(cards: dict[str, Any]) -> Iterator[Entry[Card]]:
    for key, card in cards.items():
        with suppress(*_DAMAGE):
            *parts, size, _ = key.split("|")
            # A bar in a file's name is in the output's name too, so the two paths have as many parts.
            source, target = "|".join(parts[: len(parts) // 2]), "|".join(parts[len(parts) // 2 :])
            yield Entry(source, target, replace(card_from_json(card), size=int(size)))
