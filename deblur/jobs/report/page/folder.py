"""The folder beside a page, which holds the pictures of its cards."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from deblur.errors import DeblurError
from deblur.jobs.planning.guard import make_folder
from deblur.jobs.planning.inputs import MARK
from deblur.jobs.planning.plan import folder_of_page
from deblur.jobs.report.page.cards import Card
from deblur.jobs.report.page.views import Thumbnails

_PICTURE = re.compile(rf"[0-9a-f]{{20}}{re.escape(MARK)}\.(jpg|png)")


class Folder:
    def __init__(self, page: Path) -> None:
        self.path = folder_of_page(page)
        self._stored: set[str] = set()

    def store(self, views: Thumbnails) -> Thumbnails:
        """Write the pictures, and give the views without them. They can be made again, so nothing is flushed."""
        make_folder(self.path)
        for name in views.files.keys() - self._stored:
            try:
                (self.path / name).write_bytes(views.files[name])
            except OSError as error:
                raise DeblurError(f"cannot write to {self.path}: {error.strerror}") from None
            self._stored.add(name)
        return replace(views, files={})

    def tidy(self, cards: Iterable[Card]) -> None:
        """Remove the pictures that no card shows any more, and nothing else."""
        wanted = {name for card in cards if card.views for name in card.views.names}
        with suppress(OSError):
            for name in self.pictures() - wanted:
                (self.path / name).unlink()

    def pictures(self) -> set[str]:
        with suppress(OSError):
            return {path.name for path in self.path.iterdir() if _PICTURE.fullmatch(path.name)}
        return set()
