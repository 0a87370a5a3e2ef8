"""Prints the records of `deblur restore`, as text for a person or as JSON for a program."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from deblur.cli.messages import print_error, print_lines, warn
from deblur.jobs.record import OUTCOMES, Record, warnings_to_show
from deblur.settings import Settings

# These settings are printed when chosen automatically, since a user may want to override them. --json prints all.
_PRINTED_CHOICES = (
    "downscale",
    "kernel_width",
    "coloured_noise",
    "stretched",
    "noise",
    "sigma",
    "q",
    "epsilon",
    "gain",
    "refine",
    "light_on_background",
    "tone_curve",
)
# These settings control the course of the iterations. They are printed too if the user fixed the objective by giving
# sigma, because they then decide which local minimum is found.
_SCHEDULE_SETTINGS = ("alpha", "alpha_growth", "epsilon_start", "relaxation", "tolerance")


@dataclass(frozen=True)
class RecordPrinter:
    """Prints the record of each image, and the totals of a batch.

    Attributes:
        requested: The user's settings. What they leave open was chosen automatically, and is printed as such.
        as_json: Whether to print each record as a line of JSON, and not as text.
        quiet: Whether to leave out the text about images that succeeded.
        brief: Whether to print only one line for each image, as in a batch.
        image_on_stdout: Whether the output image goes to stdout, so that the records must go to stderr.
    """

    requested: Settings
    as_json: bool
    quiet: bool
    brief: bool
    image_on_stdout: bool

    def print_record(self, record: Record) -> None:
        """Print the warnings and the error of `record` to stderr, and then its JSON or its text."""
        for warning in warnings_to_show(record.outcome, record.warnings):
            warn(f"{_display_name(record.input, 'stdin')}: {warning}")
        if record.error:
            print_error(record.error)
        if self.as_json:
            print_lines(record.as_json(), err=self.image_on_stdout)
        elif not self.quiet and not record.error:
            print_lines(*self._text_lines(record), err=self.image_on_stdout)

    def print_totals(self, records: Iterable[Record], seconds: float) -> None:
        """Print how many `records` have each outcome, and the time in `seconds`. A failure overrides `quiet`."""
        counts = Counter(record.outcome for record in records)
        if counts["failed"] or not self.quiet:
            listed = [outcome for outcome in OUTCOMES if counts[outcome] or outcome == "restored"]
            totals = ", ".join(f"{counts[outcome]} {OUTCOMES[outcome]}" for outcome in listed)
            print_lines(f"{totals} in {seconds:.1f} s", err=True)

    def _text_lines(self, record: Record) -> list[str]:
        """Return the text for a job that did not fail: its paths, scores or residual, time and choices."""
        if record.settings is None:  # The job was skipped.
            return [] if self.brief else [f"{record.input}: skipped, as {record.output} exists"]
        heading = f"{_display_name(record.input, 'stdin')} -> {_display_name(record.output, 'stdout')}"
        if record.outcome in ("sharp", "unsolved"):
            scores = "" if record.snr_db is None else f", {_format_scores(record)}"
            return [f"{heading}: unchanged ({OUTCOMES[record.outcome]}){scores}"]
        effort = f"{record.iterations} iteration{'s' * (record.iterations != 1)} in {record.seconds:.2f} s"
        if record.outcome == "partial":
            effort += f", on {100 * (record.restored_share or 0):.0f} % of the frame"
        effort += f" ({_solver_and_engine(record.settings)})"
        quality = f"residual {record.residual:.3g}" if record.snr_db is None else _format_scores(record)
        if record.predicted_gain_db is not None:
            quality = f"predicted gain {record.predicted_gain_db:+.1f} dB, {quality}"
        if self.brief:
            return [f"{heading}: {quality}, {effort}"]
        if record.snr_db is None:
            quality += " (SNR needs --reference)"
        stars = [f"PSF from the stars: FWHM {record.fwhm:g} pixels"] if record.fwhm else []
        return [heading, *(f"  {line}" for line in (quality, effort, *self._choice_lines(record.settings), *stars))]

    def _choice_lines(self, settings: Mapping[str, object]) -> Iterator[str]:
        """Yield lines, for each channel, on the values in the result's `settings` that were chosen automatically."""
        channels = _settings_by_channel(settings)
        for index, used in enumerate(channels):
            prefix = f"channel {index + 1}, " if len(channels) > 1 else ""
            requested = self.requested.for_channel(index)
            schedule = _SCHEDULE_SETTINGS if requested.states_objective else _continuation_keys(used)
            choices = {"chosen": _PRINTED_CHOICES, "chosen schedule": schedule}
            for title, keys in choices.items():
                if chosen := [key for key in keys if getattr(requested, key) is None and used.get(key) is not None]:
                    yield f"{prefix}{title}: {', '.join(f'{key} {_format_value(used[key])}' for key in chosen)}"
            if "sigma" in used:  # A channel that was left unchanged has no sigma.
                yield from (f"{prefix}{line}" for line in _kernel_origin(requested.kernel, used.get("kernel")))


def _settings_by_channel(settings: Mapping[str, object]) -> list[dict[str, object]]:
    """Return each channel's whole settings: the shared ones of a result, with its entry under `channels` on top."""
    channels = listed if isinstance(listed := settings.get("channels"), list) else [{}]
    return [{**settings, **channel} for channel in channels]


def _solver_and_engine(settings: Mapping[str, object]) -> str:
    """Name the solvers and engines (NumPy or Numba) of the channels that were solved: those with a `sigma`."""
    solved = [used for used in _settings_by_channel(settings) if "sigma" in used]
    # Stars and fluorescence on a dark background have a method of their own, which is named in place of a solver.
    solvers = ("light on a background" if used.get("light_on_background") else str(used["solver"]) for used in solved)
    engines = (str(used["engine"]) for used in solved)
    return f"solver {' and '.join(dict.fromkeys(solvers))}, engine {' and '.join(dict.fromkeys(engines))}"


def _continuation_keys(used: Mapping[str, object]) -> tuple[str, ...]:
    """Return the key `epsilon_start` if the penalty's smoothing ε did not start at its final value, and else no key."""
    return ("epsilon_start",) if used.get("epsilon_start") != used.get("epsilon") else ()


def _kernel_origin(requested: object, used: object) -> Iterator[str]:
    """Yield a line on where the `used` kernel came from, if the `requested` one left it to be estimated."""
    from deblur.model.kernel_specs import parse_spec
    from deblur.model.kernels import is_microscope_spec

    if isinstance(requested, str | Mapping | None) and (spec := parse_spec(requested)).estimated:
        if is_microscope_spec(used):
            yield f"PSF from the file's optics: --kernel {used}"
        elif isinstance(used, str) and used != str(spec):
            yield f"fitted: --kernel {used}"
        else:
            yield "kernel estimated from the image (--save-kernel keeps it)"


def _format_scores(record: Record) -> str:
    """Format the scores against the reference, leaving out SSIM where it is undefined."""
    text = f"SNR {record.snr_db:.2f} dB (input {record.input_snr_db:.2f} dB), PSNR {record.psnr_db:.2f} dB"
    return text if record.ssim is None or math.isnan(record.ssim) else f"{text}, SSIM {record.ssim:.3f}"


def _display_name(path: str | None, pipe: str) -> str | None:
    """Return `path` for printing, with the word `pipe` ("stdin" or "stdout") in place of `-`."""
    return pipe if path == "-" else path


def _format_value(value: object) -> str:
    """Format a setting's value: a switch as on or off, and a number to three significant digits."""
    if isinstance(value, bool):
        return "on" if value else "off"
    return value if isinstance(value, str) else f"{value:.3g}"
