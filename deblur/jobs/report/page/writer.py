"""The HTML format of `--report`: writes the review page from its templates, and reads an earlier one back.

The page has a card for each picture, and opens from the disk without a server. Its thumbnails and the index of its
cards lie in a folder beside it.
"""

from __future__ import annotations

import base64
import hashlib
import os
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from datetime import datetime
from functools import cache
from pathlib import Path
from urllib.parse import quote

import jinja2

from deblur import __version__
from deblur.io.atomic import write_text
from deblur.jobs.failures import escape_unprintable
from deblur.jobs.pipes import PIPE, label
from deblur.jobs.planning.guard import make_folder
from deblur.jobs.planning.plan import Job
from deblur.jobs.record import OUTCOMES, Record, warnings_to_show
from deblur.jobs.report.appending import append_text
from deblur.jobs.report.entries import Entry, SavedReport, relative_folder
from deblur.jobs.report.page.cards import Card, facts_of, fingerprint
from deblur.jobs.report.page.commands import controls_of
from deblur.jobs.report.page.folder import Folder
from deblur.jobs.report.page.index import Index
from deblur.jobs.report.page.recovery import cards_in, is_review_page

_WAITING = "waiting"  # This is the outcome of a card whose job has not ended.
_SCRIPTS = ("page.js", "loupe.js", "controls.js")  # They are joined into one module, so they share their names.
_BROWSER_IMAGE_SUFFIXES = (".jpg", ".jpeg", ".png", ".webp", ".bmp")


class Page:
    """Reads and writes a review page. It implements `ReportFormat`, through which runs are merged.

    Args:
        path: The page's file.
        options: The values of the flags that affect the pixels, by name, for the command on each card.
    """

    def __init__(self, path: Path, options: Mapping[str, object]) -> None:
        self._path = path
        self._options = options
        self._folder = Folder(path)
        self._index = Index(self._folder.path)
        self._started = time.monotonic()
        # These are the working folder and the cards' headings as last written. An appended card must use the same.
        self._directory = Path.cwd()
        self._names: list[str] = []

    def read(self, text: str) -> SavedReport[Card]:
        """Return the cards of the index, together with any that only the earlier page's HTML, `text`, still has."""
        saved = self._index.read()
        present = self._folder.thumbnail_names()
        indexed = [_without_lost_thumbnails(entry, present) for entry in saved.entries]
        indexed_inputs = {escape_unprintable(entry.input) for entry in indexed}
        in_html = list(cards_in(text)) if is_review_page(text) else []
        entries = indexed + [entry for entry in in_html if entry.input not in indexed_inputs]
        if len(entries) > len(indexed):  # The recovered cards go back to the places that they had on the page.
            places = {entry.input: place for place, entry in reversed(list(enumerate(in_html)))}
            entries.sort(key=lambda entry: places.get(escape_unprintable(entry.input), len(in_html)))
        return SavedReport(entries, saved.directory, is_review_page(text) or not text.strip())

    def content_of(self, job: Job, record: Record, earlier: Card | None, directory: Path) -> Card:
        """Write the thumbnails of `record` to the folder, and return the card of `job`.

        The card's command is to be run in `directory`, the report's working folder. Nothing is kept of the `earlier`
        card.
        """
        thumbnails = self._folder.store(record.thumbnails) if record.thumbnails else None
        size, checksum = fingerprint(job.target) if record.output else (None, None)
        controls = controls_of(job, self._options, self._path, directory)
        text = list(facts_of(record)), record.warnings, record.error
        return Card(record.outcome, controls.command, *text, thumbnails, size, checksum, controls)

    def placeholder(self, job: Job, directory: Path) -> Card:
        """Return a card that shows `job` as waiting, with its command as run in the working folder `directory`."""
        return Card(_WAITING, controls_of(job, self._options, self._path, directory).command)

    def describes(self, content: Card, output: Path) -> bool:
        """Return whether the file `output` still has the size and checksum that the card `content` recorded, if any.

        If it has, a job that is skipped or fails can keep that card.
        """
        size, checksum = fingerprint(output)
        return content.size in (None, size) and content.checksum in (None, checksum)

    def holds_more(self, content: Card, replacement: Card) -> bool:
        """Return False, because users write nothing on a card, so `content` has nothing that `replacement` needs."""
        return False

    def with_error(self, content: Card, error: str) -> Card:
        """Return the card `content` with the message `error`, to note that a later run on its picture failed."""
        return replace(content, error=error)

    def write(self, entries: Sequence[Entry[Card]], directory: Path, is_running: bool) -> None:
        """Rewrite the index and the page from `entries`, whose relative paths start from the folder `directory`.

        At the end of the run, when `is_running` is false, the thumbnails that no card shows are also removed.
        """
        paths = [
            label(PIPE) if each.input == str(PIPE) else os.path.normpath(directory / each.input) for each in entries
        ]
        self._directory = directory
        self._names = _short_names(paths)
        make_folder(self._folder.path)
        finished = (entry for entry in entries if entry.content.outcome != _WAITING)
        self._index.write(finished, relative_folder(self._path.parent, directory))
        script = "".join(_environment().get_template(name).render() for name in _SCRIPTS)
        text = (
            _environment()
            .get_template("page.html")
            .render(
                self._card_context(is_running),
                title=self._path.stem,
                positioned_entries=list(enumerate(entries)),
                counts=Counter(entry.content.outcome for entry in entries),
                is_running=is_running,
                seconds=time.monotonic() - self._started,
                date=f"{datetime.now():%Y-%m-%d %H:%M}",
                version=__version__,
                directory=directory,
                scripts=_SCRIPTS,
                # The page's content security policy lets only the script with this hash run.
                script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            )
        )
        write_text(self._path, text)
        if not is_running:
            self._folder.remove_unused(entry.content for entry in entries)

    def append(self, entry: Entry[Card], position: int) -> None:
        """Add the card of `entry` to the index, and to the page's file after the end of the document.

        Browsers still show what follows the end, and the page's script puts the card in the place of the one at index
        `position`.
        """
        self._index.append(entry)
        cards = _environment().get_template("cards.html")
        append_text(self._path, cards.render(self._card_context(True), positioned_entries=[(position, entry)]))

    def _card_context(self, is_running: bool) -> dict[str, object]:
        """Return the variables that the template cards.html needs, apart from the cards themselves."""
        return {
            "outcome_labels": {**OUTCOMES, _WAITING: "to come" if is_running else "not reached"},
            "names": self._names,
            "links_of": self._links_of,
            "warnings_to_show": warnings_to_show,
            "as_dict": asdict,
            "folder": self._link(self._folder.path.absolute()),
        }

    def _links_of(self, entry: Entry[Card]) -> dict[str, str]:
        """Return the URLs of an entry's "input" and "output", for those in a format that browsers can show."""
        files = {"input": entry.input, "output": entry.output or ""}
        return {
            role: self._link(name) for role, name in files.items() if name.lower().endswith(_BROWSER_IMAGE_SUFFIXES)
        }

    def _link(self, name: Path | str) -> str:
        """Return the URL of the file `name`, which starts from the working folder. It is relative if possible."""
        path = self._directory / name
        try:
            return quote(os.fsencode(os.path.relpath(path, self._path.parent).replace(os.sep, "/")))
        except ValueError:  # The two are on different drives.
            return path.as_uri()


def _without_lost_thumbnails(entry: Entry[Card], present: set[str]) -> Entry[Card]:
    """Return `entry` without its thumbnails if any of their files is missing from the names in `present`."""
    card = entry.content
    return (
        replace(entry, content=replace(card, thumbnails=None))
        if card.thumbnails and card.thumbnails.names - present
        else entry
    )


@cache
def _environment() -> jinja2.Environment:
    """Return the Jinja environment of this package's templates, which escapes HTML and unprintable characters."""
    return jinja2.Environment(
        loader=jinja2.PackageLoader(__name__.rpartition(".")[0], "."),
        autoescape=True,
        auto_reload=False,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if hasattr(value, "__html__") else escape_unprintable(str(value)),
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _short_names(paths: list[str]) -> list[str]:
    """Return the cards' headings, which are the inputs' `paths` without the folder that they all share."""
    files = [path for path in paths if path != label(PIPE)]
    folders = Path(files[0]).parents if files else ()
    shared = next((folder for folder in folders if all(path.startswith(f"{folder}{os.sep}") for path in files)), None)
    return [path.removeprefix(f"{shared}{os.sep}") for path in paths] if shared else paths
