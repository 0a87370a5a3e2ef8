"""One job: read, restore, measure, write."""

from __future__ import annotations

from collections.abc import Generator
from concurrent.futures import CancelledError, Executor
from dataclasses import asdict, fields, replace
from pathlib import Path

from deblur.errors import SettingsError
from deblur.io.picture import Picture
from deblur.jobs import pipes
from deblur.jobs.failures import about, cause_of
from deblur.jobs.planning import saved_settings
from deblur.jobs.planning.plan import Job
from deblur.jobs.planning.unfinished import marked_unfinished
from deblur.jobs.record import Record
from deblur.jobs.report.csv_files import write_table
from deblur.jobs.running.scores import on_scale_of, read_reference, with_scores
from deblur.jobs.running.series import is_left_alone, restore_picture
from deblur.restoration.prepare.stars import fwhm_of_stars
from deblur.restoration.result import Result
from deblur.solvers.admm.loop import Monitor, Progress, Step

Outcomes = Generator[tuple[Job, Record], None, None]


def attempt(job: Job, workers: int, executor: Executor | None = None, progress: Progress | None = None) -> Record:
    try:
        return restore_file(job, workers, executor, progress)
    except Exception as error:
        if job.alone and isinstance(error, BrokenPipeError | CancelledError):  # not this file's fault
            raise
        if job.alone and isinstance(error, SettingsError):
            raise SettingsError(about(pipes.label(job.source), str(error))) from None
        return failed(job, cause_of(error))


def skipped(job: Job) -> Record:
    return Record(str(job.source), str(job.target), "skipped", outcome="skipped")


def failed(job: Job, cause: str) -> Record:
    return Record(str(job.source), None, "failed", about(pipes.label(job.source), cause), outcome="failed")


def restore_file(job: Job, workers: int, executor: Executor | None, progress: Progress | None) -> Record:
    request = job.request
    picture = pipes.load(job.source, request.max_pixels, job.target, request.series, request.settings.axes)
    reference = read_reference(job.reference, picture.pixels, request.max_pixels) if job.reference else None
    monitor = Monitor("--history" in job.extras, None, progress)
    truth = on_scale_of(reference, picture.pixels.dtype) if monitor.measure and reference is not None else None
    result, others = restore_picture(picture, request, monitor, truth, workers, executor)
    record = Record(
        str(job.source),
        str(job.target),
        "restored",
        residual=result.residual,
        iterations=result.iterations,
        stop_reason=result.stop_reason,
        seconds=result.seconds,
        settings=saved_settings.for_record(result.settings, request),
        outcome=result.outcome,
        restored_share=result.restored_share,
        fwhm=fwhm_of_stars(request.settings, result),
    )
    if reference is not None:
        record = with_scores(record, reference, picture.pixels, result)
    # The restored image is saved even if a side file cannot be, and is then marked as unfinished.
    failure, notes = None, []
    try:
        for flag, path in job.extras.items():
            notes += _write_extra(flag, path, job, picture, result)
        if job.illustrated:
            from deblur.jobs.report.page.views import make_thumbnails

            record = replace(record, views=make_thumbnails(picture.pixels, result))
    except Exception as error:
        failure = error
    unchanged = is_left_alone(picture, result)
    picture, reference = replace(picture, pixels=result.image, others=others), None  # frees the input
    with marked_unfinished(job.target, needed=job.reported or failure is not None):
        losses = pipes.save(picture, job.target, request.depth, unchanged=unchanged)
    if failure:
        raise failure
    return replace(record, warnings=(*result.warnings, *notes, *losses))


def _write_extra(flag: str, path: Path, job: Job, picture: Picture, result: Result) -> list[str]:
    """Return warnings."""
    if flag == "--history":
        write_table(path, [each.name for each in fields(Step)], map(asdict, result.history))
    elif flag == "--preview":
        from deblur.jobs.figures.preview import write_preview

        write_preview(path, picture.pixels, result)
    elif flag == "--save-kernel":
        from deblur.io.kernels.fields import write_blur

        return write_blur(path, result.field or result.kernel)
    else:
        from deblur.io.config.reading import write_config

        write_config(path, saved_settings.for_config(result.settings, job.request, job.config_names))
    return []
