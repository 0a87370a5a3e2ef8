"""The folder `NAME_files` beside a review page, which holds the thumbnails of its cards.

A card is the part of the page that describes one picture.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from deblur.errors import DeblurError
from deblur.jobs.planning.guard import make_folder
from deblur.jobs.planning.inputs import OUTPUT_TAG
from deblur.jobs.planning.plan import folder_of_page
from deblur.jobs.report.page.cards import Card
from deblur.jobs.report.page.thumbnails import Thumbnails

# A thumbnail is named by a hash of its content. Files with other names are never removed.
_THUMBNAIL_NAME = re.compile(rf"[0-9a-f]{{20}}{re.escape(OUTPUT_TAG)}\.(jpg|png)")


class Folder:
    """Stores and removes the thumbnails of the review page at `page`.

    Attributes:
        path: Where the folder is.
    """

    def __init__(self, page: Path) -> None:
        self.path = folder_of_page(page)
        self._written: set[str] = set()

    def store(self, thumbnails: Thumbnails) -> Thumbnails:
        """Write the files of `thumbnails`, and return it with only their names, without their bytes.

        Thumbnails can be made again, so they are not synchronised to the disk.
        """
        make_folder(self.path)
        for name in thumbnails.files.keys() - self._written:
            try:
                (self.path / name).write_bytes(thumbnails.files[name])
            except OSError as error:
                raise DeblurError(f"cannot write to {self.path}: {error.strerror}") from None
            self._written.add(name)
        return replace(thumbnails, files={})

    def remove_unused(self, cards: Iterable[Card]) -> None:
        """Remove the thumbnails that none of `cards` shows, such as those of replaced cards. Other files stay."""
        in_use = {name for card in cards if card.thumbnails for name in card.thumbnails.names}
        with suppress(OSError):
            for name in self.thumbnail_names() - in_use:
                (self.path / name).unlink()

    def thumbnail_names(self) -> set[str]:
        """Return the names of the thumbnails in the folder, or none if it cannot be read."""
        with suppress(OSError):
            return {path.name for path in self.path.iterdir() if _THUMBNAIL_NAME.fullmatch(path.name)}
        return set()
