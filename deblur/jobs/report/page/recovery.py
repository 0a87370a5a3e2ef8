"""Recovers cards, each of which describes one picture, without their thumbnails from an earlier review page's HTML.

Cards are normally read from the page's index. This is the fallback for those that the index lacks: it may be lost or
damaged, and its format 1 did not list failures.
"""

from __future__ import annotations

import html
import re
import shlex
from collections.abc import Iterator
from contextlib import suppress

from deblur.jobs.record import OUTCOMES
from deblur.jobs.report.entries import Entry
from deblur.jobs.report.page.cards import Card

# This matches a card of cards.html, and captures its outcome, its input's path and the rest of its HTML.
_CARD = re.compile(
    r'<article data-outcome="(\w+)"[^>]*>\s*<div class="heading"><h2 title="([^"]*)"(.*?)</article>', re.S
)


def is_review_page(text: str) -> bool:
    """Return whether the HTML `text` is a page that deblur wrote, judging by its title.

    Any other file is not searched for cards, and is backed up before it is replaced, unless it is blank.
    """
    return " · deblur</title>" in text


def cards_in(text: str) -> Iterator[Entry[Card]]:
    """Yield an entry for each card of a job that had ended in the page's HTML, `text`."""
    for outcome, source, body in _CARD.findall(text):
        if outcome in OUTCOMES:
            command = "".join(_texts("<code>(.*?)</code>", body))
            facts = zip(*(_texts(f"<{tag}>(.*?)</{tag}>", body) for tag in ("dt", "dd")), strict=False)
            warnings, errors = (_texts(f'<p class="note {kind}">(.*?)</p>', body) for kind in ("warning", "error"))
            # The row "Open" holds the links to the files, which are made afresh for each page.
            listed_facts = [(name, value) for name, value in facts if name != "Open"]
            card = Card(outcome, command, listed_facts, warnings, next(iter(errors), None))
            yield Entry(html.unescape(source), None if outcome == "failed" else _output(body, command), card)


def _texts(pattern: str, body: str) -> list[str]:
    """Return the unescaped text that the one group of `pattern` captures, for each match in `body`."""
    return [html.unescape(each) for each in re.findall(pattern, body)]


def _output(body: str, command: str) -> str | None:
    """Return the path of a card's output, from its `data-output` attribute or else from its command."""
    if attribute := _texts(r'\A data-output="([^"]*)"', body):
        return attribute[0]
    # The pages of release 0.2 name the output only in the command.
    with suppress(ValueError, IndexError):
        words = shlex.split(command)
        return words[words.index("-o") + 1]
    return None
