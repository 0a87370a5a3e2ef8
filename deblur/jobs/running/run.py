"""One run of `deblur restore`, for both the command and the function `restore_files`.

`plan_run` loads the settings and checks all paths. `Run.execute` then restores the images and updates the report.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from deblur.errors import SettingsError
from deblur.jobs.planning.ineffective_flags import ineffective_flag_warnings
from deblur.jobs.planning.plan import Job, Plan
from deblur.jobs.planning.unfinished import mark_finished
from deblur.jobs.report.merging import open_report
from deblur.jobs.request.loading import load_request
from deblur.jobs.running.batch import run_jobs
from deblur.jobs.running.restore_file import FinishedJobs
from deblur.parallel import usable_cores
from deblur.settings.flags import flag_of
from deblur.settings.parsers import Number
from deblur.solvers.admm.loop import Progress

_SIDE_FILE_OPTIONS = ("preview", "history", "save_kernel", "save_config")


@dataclass(frozen=True)
class Run:
    """A run that has been checked and is ready to start.

    Attributes:
        plan: The paths and the settings that were requested.
        jobs: A job for each image, in the order of the inputs.
        cores: The number of local cores to use.
        scheduler: The address of a Dask scheduler, or None to run locally.
        options: The values of the flags that affect the pixels, by name, for the commands on the review page.
        warn: A function that shows the user a warning.
    """

    plan: Plan
    jobs: Sequence[Job]
    cores: int
    scheduler: str | None
    options: Mapping[str, object]
    warn: Callable[[str], None]

    def execute(self, progress: Progress | None = None, processes: bool = True) -> FinishedJobs:
        """Run the jobs, and add each record to the report if there is one.

        Args:
            progress: A function to call with the steps done and the steps in all, for an image that this process runs.
            processes: Whether a batch may run in worker processes.

        Yields:
            Each job with its record, in the order in which they end. Closing the generator stops the workers and
            completes the report.
        """
        with ExitStack() as stack:
            report = None
            if self.plan.report:
                report = open_report(self.plan.report, self.plan.page is not None, self.jobs, self.options, self.warn)
                stack.callback(report.close)
            finished = stack.enter_context(
                closing(run_jobs(self.jobs, self.cores, self.scheduler, progress, processes))
            )
            for job, record in finished:
                is_recorded = report is None or report.add(job, record)
                # An output that is still marked as unfinished is restored again, even with --skip-existing.
                if is_recorded and record.status == "restored":
                    mark_finished(job.target)
                yield job, replace(record, thumbnails=None)


def plan_run(inputs: Sequence[Path], options: Mapping[str, Any], warn: Callable[[str], None]) -> Run:
    """Load the settings, plan the jobs, and check everything that can be checked before the work.

    Args:
        inputs: The files and folders to restore.
        options: The value of each flag of `deblur restore` by its name, such as "save_kernel". Those that are not
            settings of the restoration must all be present, as None if they were not given.
        warn: A function that shows the user a warning.

    Returns:
        The run, which has made its output folders but written no image yet.
    """
    # The options about files and workers are taken out, which leaves the settings for `load_request`.
    flags = dict(options)
    output, config, reference, report = (flags.pop(name) for name in ("output", "config", "reference", "report"))
    recursive, skip_existing, scheduler = (flags.pop(name) for name in ("recursive", "skip_existing", "scheduler"))
    series, cores = (_positive_integer(name, flags.pop(name)) for name in ("series", "jobs"))
    same_settings = flags.pop("same_settings")
    side_files = {flag_of(name): path for name in _SIDE_FILE_OPTIONS if (path := flags.pop(name))}
    request = replace(load_request(config, flags), series=series)
    plan = Plan(request, inputs, output, reference, side_files, report, recursive, skip_existing)
    jobs: Sequence[Job] = plan.jobs()
    given_flags = [name for name, value in flags.items() if value is not None]
    for line in ineffective_flag_warnings(given_flags, request.settings):
        warn(line)
    repeated = {"config": config, "series": series, **flags}
    cores = cores or usable_cores()
    if same_settings:
        from deblur.jobs.running.same_settings import with_same_settings

        jobs = with_same_settings(jobs, cores)
    return Run(plan, jobs, cores, scheduler, repeated, warn)


def _positive_integer(name: str, value: object) -> int | None:
    """Return the option `name` as a positive integer, or None if it was not given. Raise `SettingsError` otherwise."""
    try:
        return None if value is None else int(Number(least=1, whole=True)(value))
    except ValueError as error:
        raise SettingsError(f"{name} {error}") from None
