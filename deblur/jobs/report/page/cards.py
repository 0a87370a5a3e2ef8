"""What the page says of one file."""

from __future__ import annotations

import math
import os
import shlex
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from deblur.jobs.pipes import PIPE
from deblur.jobs.planning.plan import Job
from deblur.jobs.record import OUTCOMES, Record
from deblur.jobs.report.entries import seen_from
from deblur.jobs.report.page.views import ImagePair, Thumbnails

_CHECKED_BYTES = 1 << 18


@dataclass(frozen=True)
class Card:
    outcome: str
    command: str
    facts: Sequence[tuple[str, str]] = ()
    warnings: Sequence[str] = ()
    error: str | None = None
    views: Thumbnails | None = None
    size: int | None = None
    checksum: int | None = None
    """With `size`, this is the output's `fingerprint`, by which a later run sees whether the card is still true."""


def card_from_json(stored: dict[str, Any]) -> Card:
    """Raises TypeError, ValueError or LookupError if the card is damaged."""
    card = Card(**stored)
    if card.outcome not in OUTCOMES:
        raise ValueError(f"unknown outcome {card.outcome!r}")
    if views := stored["views"]:
        views |= {key: ImagePair(**views[key]) for key in ("whole", "spot", "section", "blur") if views[key]}
    facts = [(name, value) for name, value in card.facts]
    return replace(card, facts=facts, warnings=list(card.warnings), views=Thumbnails(**views) if views else None)


def fingerprint(output: Path) -> tuple[int | None, int | None]:
    """A file's size, and a checksum of its middle. Unlike its time of change, these survive copying."""
    if output != PIPE and output.is_file():
        with suppress(OSError), output.open("rb") as stream:
            size = stream.seek(0, os.SEEK_END)
            stream.seek(max(0, size - _CHECKED_BYTES) // 2)
            return size, zlib.crc32(stream.read(_CHECKED_BYTES))
    return None, None


def facts_of(record: Record) -> Iterator[tuple[str, str]]:
    if record.outcome == "partial" and record.restored_share is not None:
        yield "Restored", f"{100 * record.restored_share:.0f} % of the frame"
    if record.seconds is not None:
        yield "Time", f"{record.seconds:.2f} s"
    if record.snr_db is not None and record.input_snr_db is not None:
        gain = record.snr_db - record.input_snr_db
        yield "SNR", f"{record.snr_db:.2f} dB" + (f" ({gain:+.2f})" if math.isfinite(gain) else "")
        yield "PSNR", f"{record.psnr_db:.2f} dB"
    if record.ssim is not None and not math.isnan(record.ssim):
        yield "SSIM", f"{record.ssim:.3f}"
    if record.restored_share and record.settings:
        if isinstance(kernel := record.settings.get("kernel"), str):
            yield "Blur", "estimated" if kernel.startswith("auto") else kernel
        if isinstance(noise := record.settings.get("noise"), float):
            yield "Noise", f"{100 * noise:.2g} %"


def command_of(job: Job, options: Sequence[str], directory: Path) -> str:
    """The command that does this one job again, when it is run in `directory`."""
    reference = ["--reference", _argument(job.reference)] if job.reference else []
    words = ["deblur", "restore", _argument(job.source), "-o", _argument(job.target), *options, *reference]
    command = " ".join(map(_quoted, words))
    if directory == Path.cwd():
        return command
    place = _quoted(_argument(Path(seen_from(directory, Path.cwd()))))
    return f"pushd {place}; {command}; popd" if sys.platform == "win32" else f"(cd {place} && {command})"


def _argument(path: Path) -> str:
    return f"./{path}" if str(path).startswith("-") and path != PIPE else str(path)


def _quoted(word: str) -> str:
    if sys.platform == "win32":  # for PowerShell
        return word if shlex.quote(word) == word else "'" + word.replace("'", "''") + "'"
    if word.isprintable():
        return shlex.quote(word)
    # Line breaks and undecodable bytes would not survive the page and the clipboard.
    escaped = (
        chr(byte) if 32 <= byte < 127 and byte not in b"'\\!" else f"\\x{byte:02x}" for byte in os.fsencode(word)
    )
    return f"$'{''.join(escaped)}'"
