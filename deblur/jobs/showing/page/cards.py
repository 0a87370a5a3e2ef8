"""What the page says of one file."""

from __future__ import annotations

import math
import os
import shlex
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from deblur.jobs.pipes import PIPE
from deblur.jobs.planning.plan import Job
from deblur.jobs.record import Record
from deblur.jobs.showing.page.views import View, Views


@dataclass(frozen=True)
class Card:
    outcome: str
    command: str
    facts: Sequence[tuple[str, str]] = ()
    warnings: Sequence[str] = ()
    error: str | None = None
    views: Views | None = None


def card_from_json(stored: dict[str, Any]) -> Card:
    views = stored["views"]
    views |= {key: View(**views[key]) for key in ("whole", "spot", "section", "blur") if views[key]}
    return replace(Card(**stored), views=Views(**views))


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


def command_of(job: Job, options: Sequence[str]) -> str:
    """The command that does this one job again."""
    reference = ["--reference", _argument(job.reference)] if job.reference else []
    words = ["deblur", "restore", _argument(job.source), "-o", _argument(job.target), *options, *reference]
    return " ".join(map(_quoted, words))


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
