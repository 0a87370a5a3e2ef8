"""Cards read back from a page's own HTML, without their pictures.

This serves where the index lacks a card: it may be lost or damaged, and format 1 did not list failures.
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

_CARD = re.compile(
    r'<article data-outcome="(\w+)"[^>]*>\s*<div class="heading"><h2 title="([^"]*)"(.*?)</article>', re.S
)


def is_review_page(text: str) -> bool:
    return " · deblur</title>" in text


def cards_in(text: str) -> Iterator[Entry[Card]]:
    for outcome, source, body in _CARD.findall(text):
        if outcome in OUTCOMES:
            command = "".join(_texts("<code>(.*?)</code>", body))
            facts = zip(*(_texts(f"<{tag}>(.*?)</{tag}>", body) for tag in ("dt", "dd")), strict=False)
            warnings, errors = (_texts(f'<p class="note {kind}">(.*?)</p>', body) for kind in ("warning", "error"))
            figures = [(name, value) for name, value in facts if name != "Open"]
            card = Card(outcome, command, figures, warnings, next(iter(errors), None))
            yield Entry(html.unescape(source), None if outcome == "failed" else _output(body, command), card)


def _texts(pattern: str, body: str) -> list[str]:
    return [html.unescape(each) for each in re.findall(pattern, body)]


def _output(body: str, command: str) -> str | None:
    if stated := _texts(r'\A data-output="([^"]*)"', body):
        return stated[0]
    # The pages of release 0.2 name the output only in the command.
    with suppress(ValueError, IndexError):
        words = shlex.split(command)
        return words[words.index("-o") + 1]
    return None
