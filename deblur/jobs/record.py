"""What became of one image, for a person or a program to read."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Literal

from deblur import __version__

if TYPE_CHECKING:
    from deblur.jobs.report.page.views import Thumbnails

# Each outcome, and how people are told of it.
OUTCOMES = {
    "restored": "restored",
    "partial": "restored in part",
    "sharp": "already sharp",
    "unsolved": "blurred but unsolved",
    "skipped": "skipped",
    "failed": "failed",
}


@dataclass(frozen=True)
class Record:
    input: str
    output: str | None
    status: Literal["restored", "skipped", "failed"]
    error: str | None = None
    snr_db: float | None = None
    psnr_db: float | None = None
    ssim: float | None = None
    input_snr_db: float | None = None
    residual: float | None = None
    iterations: int | None = None
    stop_reason: str | None = None
    seconds: float | None = None
    warnings: tuple[str, ...] = ()
    settings: dict[str, object] | None = None
    version: str = __version__
    outcome: str = field(kw_only=True)
    restored_share: float | None = None
    fwhm: float | None = None  # of the stars, in pixels, if they gave the kernel
    views: Thumbnails | None = None
    """Pictures on their way to the page, and no part of what is printed."""

    def as_dict(self) -> dict[str, object]:
        return {each.name: _plain(getattr(self, each.name)) for each in fields(self) if each.name != "views"}

    def as_json(self) -> str:
        return json.dumps(self.as_dict(), allow_nan=False)

    def as_row(self) -> dict[str, object]:
        settings = self.settings and json.dumps(_plain(self.settings))
        return self.as_dict() | {"warnings": "; ".join(self.warnings), "settings": settings}


def _plain(value: object) -> object:
    """The value in JSON's types, which have no NaN or infinity."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
