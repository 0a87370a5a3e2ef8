"""The content of a card, which is the part of the review page that describes one picture."""

from __future__ import annotations

import math
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from deblur.jobs.pipes import PIPE
from deblur.jobs.record import Record
from deblur.jobs.report.page.commands import Controls
from deblur.jobs.report.page.thumbnails import Thumbnails

_CHECKED_BYTES = 1 << 18  # The checksum of an output covers at most this many bytes.


@dataclass(frozen=True)
class Card:
    """What the page shows of one picture. The index stores these fields, so their names are part of its format.

    Attributes:
        outcome: A key of `OUTCOMES`, or "waiting" for a job that has not ended.
        command: The shell command that restores this picture again.
        facts: The label and the text of each figure to list, such as the time and the SNR.
        warnings: The warnings of the record.
        error: Why the job failed, or why a later run on the same picture did.
        thumbnails: The pictures to show, if there are any.
        size: The output's size in bytes.
        checksum: With `size`, the output's `fingerprint`, by which a later run detects that the file has changed.
        controls: The parts of `command`, if the page can change it.
    """

    outcome: str
    command: str
    facts: Sequence[tuple[str, str]] = ()
    warnings: Sequence[str] = ()
    error: str | None = None
    thumbnails: Thumbnails | None = None
    size: int | None = None
    checksum: int | None = None
    controls: Controls | None = None


def fingerprint(output: Path) -> tuple[int | None, int | None]:
    """Return the size of the file `output` and a CRC-32 of its middle, or two Nones if it cannot be read.

    A later run compares them to detect a changed output. Unlike the modification time, they stay the same when the file
    is copied. A change outside the middle that keeps the size goes unnoticed.
    """
    if output != PIPE and output.is_file():
        with suppress(OSError), output.open("rb") as stream:
            size = stream.seek(0, os.SEEK_END)
            stream.seek(max(0, size - _CHECKED_BYTES) // 2)
            return size, zlib.crc32(stream.read(_CHECKED_BYTES))
    return None, None


def facts_of(record: Record) -> Iterator[tuple[str, str]]:
    """Yield a label and a text for each figure of `record` that its card lists."""
    if record.outcome == "partial" and record.restored_share is not None:
        yield "Restored", f"{100 * record.restored_share:.0f} % of the frame"
    if record.restored_share and record.predicted_gain_db is not None:
        yield "Predicted gain", f"{record.predicted_gain_db:+.1f} dB"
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
