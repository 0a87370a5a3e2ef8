"""What became of one image, for a person or a program to read."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal

from deblur import __version__
from deblur.jobs.tables import write_table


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
    settings: dict[str, Any] | None = None
    version: str = __version__

    def as_dict(self) -> dict[str, Any]:
        return {each.name: _plain(getattr(self, each.name)) for each in fields(self)}

    def as_json(self) -> str:
        return json.dumps(self.as_dict(), allow_nan=False)


def write_report(path: Path, records: Iterable[Record]) -> None:
    rows = [
        record.as_dict()
        | {"warnings": "; ".join(record.warnings), "settings": record.settings and json.dumps(_plain(record.settings))}
        for record in records
    ]
    write_table(path, [each.name for each in fields(Record)], rows)


def _plain(value: Any) -> Any:
    """The value in JSON's types, which have no NaN or infinity."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
