"""Carries out one job of `deblur restore`: reads an image file, restores it, scores it and writes the outputs.

`restore_file` holds these steps. It runs in the same way in the main process, in a worker process and on a cluster.

A side file is a further output that describes the image: its preview, iteration history, kernel or config.
"""

from __future__ import annotations

from collections.abc import Generator
from concurrent.futures import CancelledError, Executor
from dataclasses import asdict, fields, replace
from importlib import import_module
from pathlib import Path

from deblur.errors import SettingsError
from deblur.io.images import format_of_file
from deblur.io.picture import Picture
from deblur.jobs import pipes
from deblur.jobs.failures import describe_error, with_file_name
from deblur.jobs.planning import saved_settings
from deblur.jobs.planning.plan import Job
from deblur.jobs.planning.unfinished import marked_unfinished
from deblur.jobs.record import Record
from deblur.jobs.report.csv_files import write_table
from deblur.jobs.running.scores import on_scale_of, read_reference, with_scores
from deblur.parallel import prepared_meanwhile
from deblur.restoration.imports import garbage_collection_paused
from deblur.restoration.result import Result
from deblur.solvers.admm.loop import Monitor, Progress, Step

FinishedJobs = Generator[tuple[Job, Record], None, None]  # It yields each job with its record, as the job ends.
_MIN_BYTES_TO_OVERLAP = 1_000_000  # For a smaller file, a second thread usually costs more time than it saves.


def try_restore_file(
    job: Job, workers: int, executor: Executor | None = None, progress: Progress | None = None
) -> Record:
    """Run `restore_file`, and turn an exception into a failed record, so that the rest of a batch goes on.

    Args:
        job: The files and the settings.
        workers: The number of threads for this image.
        executor: A cluster on which to solve the image's tiles, or None to solve them here.
        progress: A function to call with the steps done and the steps in all.

    Returns:
        The job's record, whether it succeeded or failed.

    Raises:
        SettingsError: The settings do not suit the image, and it is not part of a batch.
        BrokenPipeError: Stdout was closed, and the image is not part of a batch.
        CancelledError: The cluster was lost, and the image is not part of a batch.
    """
    try:
        return restore_file(job, workers, executor, progress)
    except Exception as error:
        # A closed stdout or a lost cluster is no fault of this file, and is handled by the caller.
        if job.is_single_image and isinstance(error, BrokenPipeError | CancelledError):
            raise
        if job.is_single_image and isinstance(error, SettingsError):
            raise SettingsError(with_file_name(pipes.label(job.source), str(error))) from None
        return failed_record(job, describe_error(error))


def skipped_record(job: Job) -> Record:
    """Return the record of a `job` that `--skip-existing` left out."""
    return Record(str(job.source), str(job.target), "skipped", outcome="skipped")


def failed_record(job: Job, cause: str) -> Record:
    """Return the record of a `job` that failed, with the message `cause` after the input's name as its error."""
    return Record(str(job.source), None, "failed", with_file_name(pipes.label(job.source), cause), outcome="failed")


def import_restoration() -> None:
    """Import the code that restores. It is left out of this module's imports, so that it can load beside the read."""
    with garbage_collection_paused():
        import_module("deblur.jobs.running.series")


def restore_file(job: Job, workers: int, executor: Executor | None, progress: Progress | None) -> Record:
    """Read one image, restore it, score it against its reference, and write its side files and its output.

    Args:
        job: The files and the settings.
        workers: The number of threads for this image.
        executor: A cluster on which to solve the image's tiles, or None to solve them here.
        progress: A function to call with the steps done and the steps in all, or None.

    Returns:
        The record of the restoration. Any failure is raised instead.
    """
    request = job.request
    picture = _read_input(job, workers)
    reference = read_reference(job.reference, picture.pixels, request.max_pixels) if job.reference else None
    import_restoration()
    from deblur.jobs.running.series import is_unchanged, restore_picture

    # Measuring the objective, the residuals and the SNR of every iteration takes time, so only --history does it.
    monitor = Monitor("--history" in job.side_files, None, progress)
    truth = on_scale_of(reference, picture.pixels.dtype) if monitor.measure and reference is not None else None
    result, other_series = restore_picture(picture, request, monitor, truth, workers, executor)

    if request.shared_failure and not result.restored_share:
        outcome, warning = request.shared_failure
        result = replace(result, outcome=outcome, warnings=(warning, *result.warnings))

    record = _record_of(job, result)
    if reference is not None:
        record = with_scores(record, reference, picture.pixels, result)

    # An error in a side file is held back until the restored image is saved, which is then marked as unfinished.
    side_file_error = None
    side_file_warnings = []
    try:
        for flag, path in job.side_files.items():
            side_file_warnings += _write_side_file(flag, path, job, picture, result)
        if job.needs_thumbnails:
            from deblur.jobs.report.page.thumbnails import make_thumbnails

            record = replace(record, thumbnails=make_thumbnails(picture.pixels, result, picture.metadata.icc))
    except Exception as error:
        side_file_error = error

    unchanged = is_unchanged(picture, result)
    # Rebinding these two names frees the input's and the reference's pixels before the output is encoded.
    picture = replace(picture, pixels=result.image, others=other_series)
    reference = None
    with marked_unfinished(job.target, needed=job.has_report or side_file_error is not None):
        output_warnings = pipes.save(picture, job.target, request.depth, unchanged=unchanged)
    if side_file_error:
        raise side_file_error
    return replace(record, warnings=(*result.warnings, *side_file_warnings, *output_warnings))


def _read_input(job: Job, workers: int) -> Picture:
    """Read the job's input. A large JPEG or PNG is decoded on one core, so meanwhile another imports the restoration.

    That is safe because these two codecs, once loaded, import nothing that the restoration does.
    """
    request, file_format = job.request, None if job.source == pipes.PIPE else format_of_file(job.source)
    if file_format and file_format.name in ("JPEG", "PNG") and job.source.stat().st_size >= _MIN_BYTES_TO_OVERLAP:
        file_format.codec()
    else:
        workers = 1
    with prepared_meanwhile(import_restoration, workers):
        return pipes.load(job.source, request.max_pixels, job.target, request.series, request.settings.axes)


def _record_of(job: Job, result: Result) -> Record:
    """Return the record of a restoration, still without its scores, warnings and thumbnails."""
    from deblur.restoration.prepare.stars import fwhm_of_stars

    return Record(
        str(job.source),
        str(job.target),
        "restored",
        residual=result.residual,
        iterations=result.iterations,
        stop_reason=result.stop_reason,
        seconds=result.seconds,
        settings=saved_settings.for_record(result.settings, job.request),
        outcome=result.outcome,
        restored_share=result.restored_share,
        fwhm=fwhm_of_stars(job.request.settings, result),
        predicted_gain_db=result.predicted_gain_db,
    )


def _write_side_file(flag: str, path: Path, job: Job, picture: Picture, result: Result) -> list[str]:
    """Write the side file of `flag` to `path`, and return warnings about what its format could not hold."""
    if flag == "--history":
        write_table(path, [each.name for each in fields(Step)], map(asdict, result.history))
    elif flag == "--preview":
        from deblur.jobs.figures.preview import write_preview

        write_preview(path, picture.pixels, result, picture.metadata.icc)
    elif flag == "--save-kernel":
        from deblur.io.kernels.fields import write_blur

        return write_blur(path, result.field or result.kernel)
    else:  # The flag is --save-config.
        from deblur.io.config.writing import write_config

        # One series' automatic choices, such as its PSF, would be wrong for the others, so those stay automatic.
        settings = job.request.settings.as_dict() if picture.others else result.settings
        write_config(path, saved_settings.for_config(settings, job.request, job.config_names))
    return []
