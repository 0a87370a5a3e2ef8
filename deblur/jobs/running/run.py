"""One run of `deblur restore`. The command and `restore_files` both go through here."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from deblur.errors import SettingsError
from deblur.jobs.planning.idle_flags import idle_flag_warnings
from deblur.jobs.planning.plan import Job, Plan
from deblur.jobs.planning.unfinished import mark_finished
from deblur.jobs.report.merging import open_report
from deblur.jobs.request.loading import load_request
from deblur.jobs.running.batch import run_jobs
from deblur.jobs.running.restore_file import Outcomes
from deblur.parallel import usable_cores
from deblur.settings.flags import as_words, flag_of
from deblur.settings.parsers import Number
from deblur.solvers.admm.loop import Progress

_SIDE_FILES = ("preview", "history", "save_kernel", "save_config")


@dataclass(frozen=True)
class Run:
    plan: Plan
    jobs: Sequence[Job]
    cores: int
    scheduler: str | None
    options: Sequence[str]
    """The words of the command line that decide the pixels."""
    warn: Callable[[str], None]

    def outcomes(self, progress: Progress | None = None, processes: bool = True) -> Outcomes:
        """Do the work, and yield each job with its record once that is in the report."""
        with ExitStack() as stack:
            report = None
            if self.plan.report:
                report = open_report(self.plan.report, self.plan.page is not None, self.jobs, self.options, self.warn)
                stack.callback(report.close)
            finished = stack.enter_context(
                closing(run_jobs(self.jobs, self.cores, self.scheduler, progress, processes))
            )
            for job, record in finished:
                is_reported = report is None or report.add(job, record)
                if is_reported and record.status == "restored":
                    mark_finished(job.target)
                yield job, replace(record, views=None)


def plan_run(inputs: Sequence[Path], options: Mapping[str, Any], warn: Callable[[str], None]) -> Run:
    """Check everything that can be checked before the work. `options` has the value of each flag, by its name."""
    flags = dict(options)
    output, config, reference, report = (flags.pop(name) for name in ("output", "config", "reference", "report"))
    recursive, skip_existing, scheduler = (flags.pop(name) for name in ("recursive", "skip_existing", "scheduler"))
    series, cores = (_positive(name, flags.pop(name)) for name in ("series", "jobs"))
    extras = {flag_of(name): path for name in _SIDE_FILES if (path := flags.pop(name))}
    request = replace(load_request(config, flags), series=series)
    plan = Plan(request, inputs, output, reference, extras, report, recursive, skip_existing)
    jobs = plan.jobs()
    for line in idle_flag_warnings([name for name, value in flags.items() if value is not None], request.settings):
        warn(line)
    words = as_words({"config": config, "series": series, **flags})
    return Run(plan, jobs, cores or usable_cores(), scheduler, words, warn)


def _positive(name: str, value: object) -> int | None:
    try:
        return None if value is None else int(Number(least=1, whole=True)(value))
    except ValueError as error:
        raise SettingsError(f"{name} {error}") from None
