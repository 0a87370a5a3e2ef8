"""The folder beside a page: its pictures, and an index from which a resumed run shows what it skips."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from deblur.errors import DeblurError
from deblur.io.atomic import write_text
from deblur.jobs.planning.guard import make_folder
from deblur.jobs.planning.inputs import MARK
from deblur.jobs.planning.plan import Job, folder_of_page
from deblur.jobs.showing.page.cards import Card, card_from_json
from deblur.jobs.showing.page.views import Views

_PICTURE = re.compile(rf"[0-9a-f]{{20}}{re.escape(MARK)}\.(jpg|png)")


class Folder:
    def __init__(self, page: Path) -> None:
        self.path = folder_of_page(page)
        self._index = self.path / f"index{MARK}.json"
        self._stored: set[str] = set()

    def store(self, views: Views) -> Views:
        """Write the pictures, and give the views without them. They can be made again, so nothing is flushed."""
        make_folder(self.path)
        for name in views.files.keys() - self._stored:
            try:
                (self.path / name).write_bytes(views.files[name])
            except OSError as error:
                raise DeblurError(f"cannot write to {self.path}: {error.strerror}") from None
            self._stored.add(name)
        return replace(views, files={})

    def earlier_cards(self, jobs: Iterable[Job]) -> dict[Job, Card]:
        """Those that still show the jobs' outputs as they are. An index that cannot be used gives none."""
        with suppress(OSError, ValueError, TypeError, LookupError, AttributeError):
            known = json.loads(self._index.read_bytes())
            cards = {job: card_from_json(known[stamp]) for job in jobs if (stamp := _stamp(job)) in known}
            present = set(self._pictures())
            return {job: card for job, card in cards.items() if card.views and card.views.names <= present}
        return {}

    def remember(self, cards: Mapping[Job, Card]) -> None:
        known = {_stamp(job): asdict(card) for job, card in cards.items() if card.views}
        if known or self._index.exists():
            write_text(self._index, json.dumps(known))

    def tidy(self, cards: Iterable[Card]) -> None:
        """Remove the pictures of earlier pages, and nothing else."""
        wanted = {name for card in cards if card.views for name in card.views.names}
        with suppress(OSError):
            for name in set(self._pictures()) - wanted:
                (self.path / name).unlink()

    def _pictures(self) -> list[str]:
        return [path.name for path in self.path.iterdir() if _PICTURE.fullmatch(path.name)]


def _stamp(job: Job) -> str:
    try:
        status = job.target.stat()
    except OSError:
        return ""
    return f"{job.source}|{job.target}|{status.st_size}|{status.st_mtime_ns}"
