"""One image restored by several solvers, or with several values of q, and the tables and figures that compare them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import numpy as np

from deblur.errors import DeblurError, SettingsError
from deblur.io.images import read_picture
from deblur.jobs.failures import about
from deblur.jobs.planning.guard import check_outputs, check_writable, make_folder
from deblur.jobs.planning.side_files import check_comparison_file
from deblur.jobs.report.csv_files import write_table
from deblur.jobs.request.loading import Request
from deblur.jobs.running.scores import on_scale_of, read_reference
from deblur.restoration.api import restore_as
from deblur.restoration.metrics import snr
from deblur.restoration.prepare.levels import stored_as
from deblur.restoration.result import Result
from deblur.settings import SOLVERS, Settings, check_setting
from deblur.solvers.admm.loop import Monitor, Progress, Step

Variant = dict[str, object]  # the settings in which a run differs from the others

_TABLE, _HISTORY, _PICTURES, _CURVES = _FILES = ("table.csv", "history.csv", "pictures.png", "curves.png")


@dataclass(frozen=True, eq=False)
class Trial:
    variant: Variant
    result: Result
    snr_db: float | None

    @property
    def label(self) -> str:
        return ", ".join(f"q = {value:g}" if key == "q" else str(value) for key, value in self.variant.items())

    def row(self) -> dict[str, object]:
        """`q` is empty if it differs between channels, or nothing was solved."""
        used = self.result.settings | self.variant
        outcome = {name: getattr(self.result, name) for name in ("residual", "iterations", "seconds")}
        return {"solver": used.get("solver"), "q": used.get("q"), "snr_db": self.snr_db, **outcome}


def variants_of(solvers: Sequence[str], exponents: Sequence[str], settings: Settings) -> list[Variant]:
    """Each solver with each q. If no solver is named, that is all three, unless there are several q to compare."""
    qs, names = _listed("q", exponents), _listed("solver", solvers)
    if len(qs) > 1 and settings.penalty != "power":
        raise SettingsError(f"q has no effect on the {settings.penalty} penalty, so there is nothing to compare")
    names = names or ([settings.solver] if len(qs) > 1 else list(SOLVERS))
    return [{"solver": name} | ({} if q is None else {"q": q}) for name in names for q in qs or [None]]


def _listed(key: str, words: Sequence[str]) -> list[object]:
    return list(dict.fromkeys(check_setting(key, part) for word in words for part in word.split(",")))


def run_trials(
    image: np.ndarray, reference: np.ndarray | None, keywords: Mapping[str, object], variants: Sequence[Variant]
) -> Iterator[Trial]:
    """Restore `image` once for each variant. `reference` is on its scale.

    So that the times can be compared, all share one engine, and an untimed first run takes what is paid only once,
    such as estimating the kernel.
    """
    settings = Settings().updated(keywords)
    # The automatic engine is the same for every solver, but may change with q.
    can_compile = settings.penalty == "power" and settings.precision == "float32"
    if can_compile and settings.engine is None and len({each.get("q") for each in variants}) > 1:
        settings = settings.updated({"engine": "numba"})
    first = restore_as(None, image, settings.updated(variants[0] | {"iterations": 1}), Monitor(measure=True))
    if first.iterations and not settings.channels:
        settings = settings.updated({"kernel": first.settings["kernel"]})
    for variant in variants:
        result = restore_as(None, image, settings.updated(variant), Monitor(measure=True), reference)
        yield Trial(variant, result, None if reference is None else snr(reference, result.image))


def compare_file(
    source: Path,
    reference_path: Path | None,
    folder: Path,
    request: Request,
    variants: Sequence[Variant],
    progress: Progress,
) -> list[Trial]:
    outputs = [folder / name for name in _FILES]
    check_outputs([(path, path.name) for path in outputs], [source, *filter(None, [reference_path]), *request.files])
    for path in outputs:
        check_comparison_file(path)
    picture = read_picture(source, max_pixels=request.max_pixels)
    image, reference = picture.pixels, None
    if reference_path:
        reference = on_scale_of(read_reference(reference_path, image, request.max_pixels), image.dtype)
    is_new = not folder.exists()
    make_folder(folder)
    trials: list[Trial] = []
    try:
        for path in outputs:
            check_writable(path)
        progress(0, len(variants))
        for trial in run_trials(image, reference, request.keywords(picture), variants):
            trials.append(trial)
            progress(len(trials), len(variants))
    except DeblurError as error:
        raise type(error)(about(source, str(error))) from None
    finally:
        if is_new and len(trials) < len(variants):
            folder.rmdir()
    _write_tables(folder, source, trials)
    _draw(folder, source.name, image, reference, trials)
    return trials


def _write_tables(folder: Path, source: Path, trials: Sequence[Trial]) -> None:
    rows = [{"input": str(source)} | trial.row() for trial in trials]
    write_table(folder / _TABLE, list(rows[0]), rows)
    steps = (trial.row() | asdict(step) for trial in trials for step in trial.result.history)
    write_table(folder / _HISTORY, ["solver", "q", *(each.name for each in fields(Step))], steps)


def caption(label: str, snr_db: float | None, seconds: float | None = None) -> str:
    figures = [] if snr_db is None else [f"SNR {snr_db:.2f} dB"]
    return f"{label}\n{', '.join(figures if seconds is None else [*figures, f'{seconds:.2f} s'])}"


def _draw(folder: Path, title: str, image: np.ndarray, reference: np.ndarray | None, trials: Sequence[Trial]) -> None:
    from deblur.jobs.figures.plots import draw_curves, draw_pictures

    pictures = [(caption("Input", None if reference is None else snr(reference, image)), image)]
    pictures += [(caption(each.label, each.snr_db, each.result.seconds), each.result.image) for each in trials]
    if reference is not None:
        pictures.insert(0, (caption("Reference", None), stored_as(reference, image.dtype)))
    draw_pictures(folder / _PICTURES, title, pictures, trials[0].result.settings["axes"])
    name, quantity = ("objective", "Objective") if reference is None else ("snr_db", "SNR (dB)")
    curves = [(each.label, [getattr(step, name) for step in each.result.history]) for each in trials]
    draw_curves(folder / _CURVES, title, quantity, [("", curves)])
