"""Records as text for a person, or as JSON."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from deblur.cli.messages import complain, say, warn
from deblur.jobs.record import OUTCOMES, Record
from deblur.settings import Settings

# The automatic choices that a user may want to overrule. --json has them all.
_TOLD = ("noise", "sigma", "q", "epsilon", "gain", "refine", "light_on_background", "tone_curve")
# The schedule is shown too when the user has stated the objective, as it then decides which minimum is found.
_SCHEDULE = ("alpha", "alpha_growth", "epsilon_start", "relaxation", "tolerance")


@dataclass(frozen=True)
class Reporter:
    requested: Settings
    as_json: bool
    quiet: bool
    brief: bool  # one line an image
    stdout_is_taken: bool  # by the image

    def show(self, record: Record) -> None:
        for warning in record.warnings:
            warn(f"{_name(record.input, 'stdin')}: {warning}")
        if record.error:
            complain(record.error)
        if self.as_json:
            say(record.as_json(), err=self.stdout_is_taken)
        elif not self.quiet and not record.error:
            say(*self._lines(record), err=self.stdout_is_taken)

    def sum_up(self, records: Iterable[Record], seconds: float) -> None:
        counts = Counter(record.outcome for record in records)
        if counts["failed"] or not self.quiet:
            told = [outcome for outcome in OUTCOMES if counts[outcome] or outcome == "restored"]
            tally = ", ".join(f"{counts[outcome]} {OUTCOMES[outcome]}" for outcome in told)
            say(f"{tally} in {seconds:.1f} s", err=True)

    def _lines(self, record: Record) -> list[str]:
        if record.settings is None:
            return [] if self.brief else [f"{record.input}: skipped, as {record.output} exists"]
        heading = f"{_name(record.input, 'stdin')} -> {_name(record.output, 'stdout')}"
        if record.outcome in ("sharp", "unsolved"):
            scores = "" if record.snr_db is None else f", {_scores(record)}"
            return [f"{heading}: unchanged ({OUTCOMES[record.outcome]}){scores}"]
        effort = f"{record.iterations} iteration{'s' * (record.iterations != 1)} in {record.seconds:.2f} s"
        if record.outcome == "partial":
            effort += f", on {100 * (record.restored_share or 0):.0f} % of the frame"
        effort += f" ({_what_ran(record.settings)})"
        if self.brief:
            quality = f"residual {record.residual:.3g}" if record.snr_db is None else _scores(record)
            return [f"{heading}: {quality}, {effort}"]
        quality = (
            f"residual {record.residual:.3g} (SNR needs --reference)" if record.snr_db is None else _scores(record)
        )
        stars = [f"PSF from the stars: FWHM {record.fwhm:g} pixels"] if record.fwhm else []
        return [heading, *(f"  {line}" for line in (quality, effort, *self._choices(record.settings), *stars))]

    def _choices(self, resolved: Mapping[str, object]) -> Iterator[str]:
        channels = listed if isinstance(listed := resolved.get("channels"), list) else [{}]
        for index, own in enumerate(channels):
            where = f"channel {index + 1}, " if len(channels) > 1 else ""
            requested, used = self.requested.for_channel(index), {**resolved, **own}
            choices = {"chosen": _TOLD, "chosen schedule": _SCHEDULE if requested.states_objective else _descent(used)}
            for title, keys in choices.items():
                if chosen := [key for key in keys if getattr(requested, key) is None and used.get(key) is not None]:
                    yield f"{where}{title}: {', '.join(f'{key} {_short(used[key])}' for key in chosen)}"
            if "sigma" in used:  # or else this channel was left as it is
                yield from (f"{where}{line}" for line in _estimated(requested.kernel, used.get("kernel")))


def _what_ran(settings: Mapping[str, object]) -> str:
    """The solver and the engine, of every channel that was solved."""
    channels = listed if isinstance(listed := settings.get("channels"), list) else [{}]
    solved = [used for used in ({**settings, **own} for own in channels) if "sigma" in used]
    solvers = ("light on a background" if used.get("light_on_background") else used["solver"] for used in solved)
    engines = (used["engine"] for used in solved)
    return f"solver {' and '.join(dict.fromkeys(solvers))}, engine {' and '.join(dict.fromkeys(engines))}"


def _descent(used: Mapping[str, object]) -> tuple[str, ...]:
    """The key `epsilon_start`, if ε came down from there."""
    return ("epsilon_start",) if used.get("epsilon_start") != used.get("epsilon") else ()


def _estimated(requested: object, used: object) -> Iterator[str]:
    from deblur.model.kernel_specs import parse_spec
    from deblur.model.kernels import is_microscope_spec

    if isinstance(requested, str | Mapping | None) and (spec := parse_spec(requested)).estimated:
        if is_microscope_spec(used):
            yield f"PSF from the file's optics: --kernel {used}"
        elif isinstance(used, str) and used != str(spec):
            yield f"fitted: --kernel {used}"
        else:
            yield "kernel estimated from the image (--save-kernel keeps it)"


def _scores(record: Record) -> str:
    text = f"SNR {record.snr_db:.2f} dB (input {record.input_snr_db:.2f} dB), PSNR {record.psnr_db:.2f} dB"
    return text if record.ssim is None or math.isnan(record.ssim) else f"{text}, SSIM {record.ssim:.3f}"


def _name(path: str | None, pipe: str) -> str | None:
    return pipe if path == "-" else path


def _short(value: object) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return value if isinstance(value, str) else f"{value:.3g}"
