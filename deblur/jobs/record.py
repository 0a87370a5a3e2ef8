"""The record of one image's restoration, which `--json` prints, reports save and `restore_files` returns."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Literal

from deblur import __version__
from deblur.errors import NO_BLUR_FOUND

if TYPE_CHECKING:
    from deblur.jobs.report.page.thumbnails import Thumbnails

# This maps each value of `Record.outcome` to its wording in the summary and on the review page.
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
    """The result of one job, without its pixels. A field that does not apply is None.

    Attributes:
        input: The path of the input.
        output: The path of the output, or None if the job failed.
        status: "restored" if an output was written, whether or not its pixels changed.
        error: Why the job failed.
        snr_db: The output's signal-to-noise ratio against the reference (the sharp original).
        psnr_db: The output's peak signal-to-noise ratio against the reference.
        ssim: The output's structural similarity to the reference.
        input_snr_db: The input's signal-to-noise ratio against the reference.
        residual: The root mean square of the input minus the blurred solution, as a fraction of full scale.
        iterations: How many iterations the solver ran.
        stop_reason: The setting that ended them, "tolerance" or "iterations".
        seconds: The time of the restoration, without reading and writing.
        warnings: The warnings about this image and its output files.
        settings: The settings that were used, with the automatic choices filled in.
        version: The release of deblur that made the record.
        outcome: A key of `OUTCOMES`. Unlike `status`, it shows whether the pixels were changed.
        restored_share: The share of the frame that was restored, from 0 to 1.
        fwhm: The stars' full width at half maximum in pixels, if the kernel was estimated from stars.
        thumbnails: The pictures for the review page, which travel from the worker with the record. They are left out of
            the dictionary, the JSON and the CSV row.
        predicted_gain_db: The gain in PSNR over the input that the gain predictor expects, if the local check ran.
    """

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
    fwhm: float | None = None
    thumbnails: Thumbnails | None = None
    predicted_gain_db: float | None = None

    def as_dict(self) -> dict[str, object]:
        """Return the fields in JSON's types, with None for a number that is not finite."""
        return {
            each.name: _json_compatible(getattr(self, each.name)) for each in fields(self) if each.name != "thumbnails"
        }

    def as_json(self) -> str:
        """Return the record as one line of JSON, for `--json`."""
        return json.dumps(self.as_dict(), allow_nan=False)

    def as_row(self) -> dict[str, object]:
        """Return the cells of a CSV report's row by column, with the warnings joined and the settings as JSON text."""
        settings = self.settings and json.dumps(_json_compatible(self.settings))
        return self.as_dict() | {"warnings": "; ".join(self.warnings), "settings": settings}


def warnings_to_show(outcome: str, warnings: Iterable[str]) -> list[str]:
    """Return those of a record's `warnings` that a person should see, given its `outcome`.

    That a picture is sharp is good news, and the outcome says it. The record keeps the message for scripts.
    """
    return [warning for warning in warnings if not (outcome == "sharp" and warning.startswith(NO_BLUR_FOUND))]


def _json_compatible(value: object) -> object:
    """Convert arrays, tuples and mappings recursively to JSON's types. NaN and infinity become None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _json_compatible(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_compatible(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
