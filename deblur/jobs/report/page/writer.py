"""A report as a page."""

from __future__ import annotations

import base64
import hashlib
import os
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import cache
from pathlib import Path
from urllib.parse import quote

import jinja2

from deblur import __version__
from deblur.io.atomic import write_text
from deblur.jobs.failures import legible
from deblur.jobs.pipes import PIPE, label
from deblur.jobs.planning.guard import make_folder
from deblur.jobs.planning.plan import Job
from deblur.jobs.record import OUTCOMES, Record
from deblur.jobs.report.appending import append_text
from deblur.jobs.report.entries import Entry, SavedReport, seen_from
from deblur.jobs.report.page.cards import Card, command_of, facts_of, fingerprint
from deblur.jobs.report.page.folder import Folder
from deblur.jobs.report.page.index import Index
from deblur.jobs.report.page.recovery import cards_in, is_review_page

_WAITING = "waiting"
_BROWSERS_SHOW = (".jpg", ".jpeg", ".png", ".webp", ".bmp")


class Page:
    def __init__(self, path: Path, options: Sequence[str]) -> None:
        """`options` are the words of the command line that decide the pixels."""
        self._path, self._options, self._folder = path, options, Folder(path)
        self._index = Index(self._folder.path)
        self._started = time.monotonic()
        # These describe the page as it was last written, which an appended card must fit.
        self._directory = Path.cwd()
        self._names: list[str] = []

    def read(self, text: str) -> SavedReport[Card]:
        stored, present = self._index.read(), self._folder.pictures()
        indexed = [_without_lost_views(entry, present) for entry in stored.entries]
        known = {legible(entry.input) for entry in indexed}
        shown = list(cards_in(text)) if is_review_page(text) else []
        entries = indexed + [entry for entry in shown if entry.input not in known]
        if len(entries) > len(indexed):
            places = {entry.input: place for place, entry in reversed(list(enumerate(shown)))}
            entries.sort(key=lambda entry: places.get(legible(entry.input), len(shown)))
        return SavedReport(entries, stored.directory, is_review_page(text) or not text.strip())

    def content_of(self, job: Job, record: Record, earlier: Card | None, directory: Path) -> Card:
        views = self._folder.store(record.views) if record.views else None
        size, checksum = fingerprint(job.target) if record.output else (None, None)
        command, facts = command_of(job, self._options, directory), list(facts_of(record))
        return Card(record.outcome, command, facts, record.warnings, record.error, views, size, checksum)

    def placeholder(self, job: Job, directory: Path) -> Card:
        return Card(_WAITING, command_of(job, self._options, directory))

    def describes(self, content: Card, output: Path) -> bool:
        size, checksum = fingerprint(output)
        return content.size in (None, size) and content.checksum in (None, checksum)

    def with_error(self, content: Card, error: str) -> Card:
        return replace(content, error=error)

    def write(self, entries: Sequence[Entry[Card]], directory: Path, is_running: bool) -> None:
        paths = [
            label(PIPE) if each.input == str(PIPE) else os.path.normpath(directory / each.input) for each in entries
        ]
        self._directory, self._names = directory, _short_names(paths)
        make_folder(self._folder.path)
        finished = (entry for entry in entries if entry.content.outcome != _WAITING)
        self._index.write(finished, seen_from(self._path.parent, directory))
        page, script = map(_environment().get_template, ("page.html", "page.js"))
        text = page.render(
            self._card_context(is_running),
            title=self._path.stem,
            placed=list(enumerate(entries)),
            counts=Counter(entry.content.outcome for entry in entries),
            is_running=is_running,
            seconds=time.monotonic() - self._started,
            date=f"{datetime.now():%Y-%m-%d %H:%M}",
            version=__version__,
            directory=directory,
            script_hash=base64.b64encode(hashlib.sha256(script.render().encode()).digest()).decode(),
        )
        write_text(self._path, text)
        if not is_running:
            self._folder.tidy(entry.content for entry in entries)

    def append(self, entry: Entry[Card], position: int) -> None:
        """Browsers show what follows the end of a document, and the page's script moves the card to its place."""
        self._index.append(entry)
        cards = _environment().get_template("cards.html")
        append_text(self._path, cards.render(self._card_context(True), placed=[(position, entry)]))

    def _card_context(self, is_running: bool) -> dict[str, object]:
        return {
            "words": {**OUTCOMES, _WAITING: "to come" if is_running else "not reached"},
            "names": self._names,
            "links_of": self._links_of,
            "folder": self._link(self._folder.path.absolute()),
        }

    def _links_of(self, entry: Entry[Card]) -> dict[str, str]:
        files = {"input": entry.input, "output": entry.output or ""}
        return {role: self._link(name) for role, name in files.items() if name.lower().endswith(_BROWSERS_SHOW)}

    def _link(self, name: Path | str) -> str:
        path = self._directory / name
        try:
            return quote(os.fsencode(os.path.relpath(path, self._path.parent).replace(os.sep, "/")))
        except ValueError:  # The two are on different drives.
            return path.as_uri()


def _without_lost_views(entry: Entry[Card], present: set[str]) -> Entry[Card]:
    card = entry.content
    return replace(entry, content=replace(card, views=None)) if card.views and card.views.names - present else entry


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader(__name__.rpartition(".")[0], "."),
        autoescape=True,
        auto_reload=False,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if hasattr(value, "__html__") else legible(str(value)),
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _short_names(paths: list[str]) -> list[str]:
    """Without the folder that all the files share."""
    files = [path for path in paths if path != label(PIPE)]
    folders = Path(files[0]).parents if files else ()
    shared = next((folder for folder in folders if all(path.startswith(f"{folder}{os.sep}") for path in files)), None)
    return [path.removeprefix(f"{shared}{os.sep}") for path in paths] if shared else paths
