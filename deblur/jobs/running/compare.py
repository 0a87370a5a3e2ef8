"""The work of `deblur compare`: restores one image with several solvers or values of q, and compares the results.

q is the exponent of the penalty on the image's gradient. Each combination of a solver and a q is a variant, and the
restoration with one variant is a trial.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import numpy as np

from deblur.errors import DeblurError, SettingsError
from deblur.io.images import read_picture
from deblur.jobs.failures import with_file_name
from deblur.jobs.planning.guard import check_outputs, check_writable, make_folder
from deblur.jobs.planning.side_files import check_comparison_file
from deblur.jobs.report.csv_files import write_table
from deblur.jobs.request.loading import Request
from deblur.jobs.request.optics import known_optics
from deblur.jobs.running.scores import on_scale_of, read_reference
from deblur.model.kernel_specs import KernelSpec
from deblur.restoration.api import restore_as
from deblur.restoration.metrics import snr
from deblur.restoration.prepare.levels import stored_as
from deblur.restoration.result import Result
from deblur.settings import SOLVERS, Settings, check_setting
from deblur.solvers.admm.loop import Monitor, Progress, Step

Variant = dict[str, object]  # It holds the settings in which one trial differs from the others.

_TABLE_FILE = "table.csv"
_HISTORY_FILE = "history.csv"
_PICTURES_FILE = "pictures.png"
_CURVES_FILE = "curves.png"
_FILES = (_TABLE_FILE, _HISTORY_FILE, _PICTURES_FILE, _CURVES_FILE)


@dataclass(frozen=True, eq=False)
class Trial:
    """The restoration of an image with one variant.

    Attributes:
        variant: The solver, the value of q, or both.
        result: The restoration, with the measurements of every iteration.
        snr_db: The result's signal-to-noise ratio against the reference, or None without one.
    """

    variant: Variant
    result: Result
    snr_db: float | None

    @property
    def label(self) -> str:
        """The variant as text for a legend, such as "ilr-admm, q = 0.5"."""
        return ", ".join(f"q = {value:g}" if key == "q" else str(value) for key, value in self.variant.items())

    def row(self) -> dict[str, object]:
        """Return the trial's table row by column. `q` is None if it differs between channels or nothing was solved."""
        used = self.result.settings | self.variant
        measures = {name: getattr(self.result, name) for name in ("residual", "iterations", "seconds")}
        return {"solver": used.get("solver"), "q": used.get("q"), "snr_db": self.snr_db, **measures}


def variants_of(solvers: Sequence[str], exponents: Sequence[str], settings: Settings) -> list[Variant]:
    """List the variants to compare: each solver with each value of q.

    Args:
        solvers: The values of `--solver`, each a comma-separated list. If there are none, all solvers are compared,
            unless there are several values of q, which then use the solver of `settings`.
        exponents: The values of `--q`, each a comma-separated list. If there are none, the variants do not set q.
        settings: The settings that all trials share.

    Returns:
        The variants, without repeats.

    Raises:
        SettingsError: A value is wrong, or several q are given for a penalty that has no exponent.
    """
    q_values, names = _parse_values("q", exponents), _parse_values("solver", solvers)
    if len(q_values) > 1 and settings.penalty != "power":
        raise SettingsError(f"q has no effect on the {settings.penalty} penalty, so there is nothing to compare")
    names = names or ([settings.solver] if len(q_values) > 1 else list(SOLVERS))
    return [{"solver": name} | ({} if q is None else {"q": q}) for name in names for q in q_values or [None]]


def _parse_values(key: str, words: Sequence[str]) -> list[object]:
    """Parse comma-separated `words` as values of the setting `key`, and drop repeats."""
    return list(dict.fromkeys(check_setting(key, part) for word in words for part in word.split(",")))


def run_trials(
    image: np.ndarray,
    reference: np.ndarray | None,
    shared_settings: Mapping[str, object],
    variants: Sequence[Variant],
    optics: KernelSpec | None = None,
) -> Iterator[Trial]:
    """Restore an image once for each variant.

    So that the times can be compared, all trials use one engine (NumPy or Numba), and an untimed run of one iteration
    first does the work that is needed only once, such as estimating the kernel.

    Args:
        image: The blurred image.
        reference: The sharp original on the same scale, or None.
        shared_settings: The settings of all trials, by name.
        variants: The settings in which the trials differ.
        optics: What the image's file states of its microscope, for the advice on a z-stack without a kernel.

    Yields:
        Each trial, as it ends.
    """
    settings = Settings().updated(shared_settings)
    # The automatic engine is the same for every solver, but may change with q.
    can_compile = settings.penalty == "power" and settings.precision == "float32"
    if can_compile and settings.engine is None and len({each.get("q") for each in variants}) > 1:
        settings = settings.updated({"engine": "numba"})
    warm_up = restore_as(None, image, settings.updated(variants[0] | {"iterations": 1}), Monitor(measure=True))
    if warm_up.iterations and not settings.channels:
        settings = settings.updated({"kernel": warm_up.settings["kernel"]})
    for variant in variants:
        result = restore_as(None, image, settings.updated(variant), Monitor(measure=True), reference, optics=optics)
        yield Trial(variant, result, None if reference is None else snr(reference, result.image))


def compare_file(
    source: Path,
    reference_path: Path | None,
    folder: Path,
    request: Request,
    variants: Sequence[Variant],
    progress: Progress,
) -> list[Trial]:
    """Run the trials on an image file, and write two tables and two figures that compare them.

    Args:
        source: The blurred image.
        reference_path: Its sharp original, or None.
        folder: The folder for the outputs. It is made if need be, and then removed again if a trial fails.
        request: The settings that all trials share.
        variants: The settings in which the trials differ.
        progress: A function to call with the trials done and the trials in all.

    Returns:
        The trials, in the order of the variants.
    """
    outputs = [folder / name for name in _FILES]
    inputs = [source, *filter(None, [reference_path]), *request.input_files]
    check_outputs([(path, path.name) for path in outputs], inputs)
    for path in outputs:
        check_comparison_file(path)
    picture = read_picture(source, max_pixels=request.max_pixels)
    image = picture.pixels
    reference = None
    if reference_path:
        reference = on_scale_of(read_reference(reference_path, image, request.max_pixels), image.dtype)
    is_new = not folder.exists()
    make_folder(folder)
    trials: list[Trial] = []
    try:
        for path in outputs:
            check_writable(path)
        progress(0, len(variants))
        optics = known_optics(request.settings, picture)
        for trial in run_trials(image, reference, request.settings_for(picture), variants, optics):
            trials.append(trial)
            progress(len(trials), len(variants))
    except DeblurError as error:
        raise type(error)(with_file_name(source, str(error))) from None
    finally:
        if is_new and len(trials) < len(variants):
            folder.rmdir()
    _write_tables(folder, source, trials)
    _draw_figures(folder, source.name, image, reference, trials)
    return trials


def _write_tables(folder: Path, source: Path, trials: Sequence[Trial]) -> None:
    """Write the table with a row for each trial, and the history with a row for each iteration of each trial."""
    rows = [{"input": str(source)} | trial.row() for trial in trials]
    write_table(folder / _TABLE_FILE, list(rows[0]), rows)
    steps = (trial.row() | asdict(step) for trial in trials for step in trial.result.history)
    write_table(folder / _HISTORY_FILE, ["solver", "q", *(each.name for each in fields(Step))], steps)


def caption(label: str, snr_db: float | None, seconds: float | None = None) -> str:
    """Return the caption of a picture in a figure.

    Args:
        label: The first line.
        snr_db: The signal-to-noise ratio for the second line, or None to leave it out.
        seconds: The run time for the second line, or None to leave it out.
    """
    figures = [] if snr_db is None else [f"SNR {snr_db:.2f} dB"]
    return f"{label}\n{', '.join(figures if seconds is None else [*figures, f'{seconds:.2f} s'])}"


def _draw_figures(
    folder: Path, title: str, image: np.ndarray, reference: np.ndarray | None, trials: Sequence[Trial]
) -> None:
    """Draw the pictures side by side, and the curves of the SNR or, without a reference, of the objective."""
    from deblur.jobs.figures.plots import draw_curves, draw_pictures

    pictures = [(caption("Input", None if reference is None else snr(reference, image)), image)]
    pictures += [(caption(each.label, each.snr_db, each.result.seconds), each.result.image) for each in trials]
    if reference is not None:
        pictures.insert(0, (caption("Reference", None), stored_as(reference, image.dtype)))
    draw_pictures(folder / _PICTURES_FILE, title, pictures, trials[0].result.settings["axes"])
    name, quantity = ("objective", "Objective") if reference is None else ("snr_db", "SNR (dB)")
    curves = [(each.label, [getattr(step, name) for step in each.result.history]) for each in trials]
    draw_curves(folder / _CURVES_FILE, title, quantity, [("", curves)])
