"""Gathers a run's records into the page."""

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
from deblur.errors import DeblurError
from deblur.io.atomic import write_text
from deblur.jobs.failures import legible
from deblur.jobs.pipes import label
from deblur.jobs.planning.plan import Job
from deblur.jobs.record import OUTCOMES, Record
from deblur.jobs.showing.page.cards import Card, command_of, facts_of
from deblur.jobs.showing.page.folder import Folder

_REFRESH_SECONDS = 30
_WAITING = "waiting"
_BROWSERS_SHOW = (".jpg", ".jpeg", ".png", ".webp", ".bmp")


class Page:
    """It is also saved now and then during the run, to be looked at meanwhile and to outlast a power cut."""

    def __init__(self, path: Path, jobs: Sequence[Job], options: Sequence[str]) -> None:
        """`options` are the words of the command line that decide the pixels."""
        self._path, self._folder = path, Folder(path)
        self._cards = {job: Card(_WAITING, command_of(job, options)) for job in jobs}
        self._earlier = self._folder.earlier_cards(job for job in jobs if job.skipped)
        self._started = self._saved = time.monotonic()
        self._trouble: DeblurError | None = None

    def add(self, job: Job, record: Record) -> None:
        card = Card(record.outcome, self._cards[job].command, list(facts_of(record)), record.warnings, record.error)
        self._cards[job] = card
        try:
            if record.views:
                self._cards[job] = replace(card, views=self._folder.store(record.views))
            if time.monotonic() - self._saved > _REFRESH_SECONDS:
                self._save(is_running=True)
        except DeblurError as error:  # the restorations matter more, and go on
            self._trouble = error

    def close(self) -> None:
        self._save(is_running=False)
        self._folder.tidy((self._cards | self._earlier).values())
        if self._trouble:
            raise self._trouble

    def _save(self, is_running: bool) -> None:
        self._saved = time.monotonic()
        counts = Counter(card.outcome for card in self._cards.values())
        words = {**OUTCOMES, _WAITING: "to come" if is_running else "not reached"}
        page, script = map(_environment().get_template, ("page.html", "page.js"))
        text = page.render(
            title=self._path.stem,
            cards=self._cards,
            earlier_cards=self._earlier,
            names=_short_names([label(job.source) for job in self._cards]),
            links_of=self._links_of,
            counts={outcome: counts[outcome] for outcome in words if counts[outcome]},
            words=words,
            is_running=is_running,
            seconds=self._saved - self._started,
            date=f"{datetime.now():%Y-%m-%d %H:%M}",
            version=__version__,
            directory=Path.cwd(),
            folder=self._link(self._folder.path),
            script_hash=base64.b64encode(hashlib.sha256(script.render().encode()).digest()).decode(),
        )
        write_text(self._path, text)
        self._folder.remember(self._cards | self._earlier)

    def _links_of(self, job: Job) -> dict[str, str]:
        files = {"input": job.source, "output": job.target}
        return {name: self._link(path) for name, path in files.items() if path.suffix.lower() in _BROWSERS_SHOW}

    def _link(self, path: Path) -> str:
        try:
            return quote(os.fsencode(os.path.relpath(path, self._path.parent).replace(os.sep, "/")))
        except ValueError:  # on another drive
            return path.absolute().as_uri()


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader(__name__.rpartition(".")[0], "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if hasattr(value, "__html__") else legible(str(value)),
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _short_names(paths: list[str]) -> list[str]:
    """Without the folder that they all share."""
    folders = (
        folder for folder in Path(paths[0]).parents if all(path.startswith(f"{folder}{os.sep}") for path in paths)
    )
    shared = next(folders, None)
    return [path.removeprefix(f"{shared}{os.sep}") for path in paths] if shared else paths
