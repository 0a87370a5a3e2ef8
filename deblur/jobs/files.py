"""`deblur restore` as a function."""

from os import PathLike, fspath
from pathlib import Path

from deblur.errors import SettingsError
from deblur.jobs.planning.plan import Plan
from deblur.jobs.request import load_request
from deblur.jobs.running.batch import run_jobs
from deblur.jobs.showing.reports import saved_report
from deblur.parallel import usable_cores
from deblur.settings.flags import as_words

Name = str | PathLike[str]


def restore_files(
    *inputs: Name,
    output: Name | None = None,
    report: Name | None = None,
    config: Name | None = None,
    recursive: bool = False,
    skip_existing: bool = False,
    **settings: object,
) -> list[dict[str, object]]:
    """Deblur files or folders as the command does, in any format and with their metadata, one after another.

    Each keyword means what its flag does, and `settings` may hold `depth` too. A kernel is a spec or a file's name,
    or a tuple with one for each channel. The answer has the record that `--json` gives for each file; one that
    failed has an `error`.

    Raises:
        SettingsError: A setting is wrong, or an output would overwrite an input.
        DeblurError: There are no images, or the outputs cannot be written.
    """
    if not inputs:
        raise SettingsError("restore_files needs a file or a folder")
    flags = {name: _as_flag(name, value) for name, value in settings.items()}
    request = load_request(Path(config) if config else None, flags)
    folder, page = fspath(output) if output else None, Path(report) if report else None
    plan = Plan(request, list(map(Path, inputs)), folder, None, {}, page, recursive, skip_existing)
    jobs, records = plan.jobs(), []
    with saved_report(plan, jobs, as_words({"config": config, **flags})) as save:
        for planned in jobs:
            for job, record in run_jobs([planned], usable_cores(), None):
                save(job, record)
                records.append(record.as_dict())
    return records


def _as_flag(name: str, value: object) -> object:
    if isinstance(value, tuple | list):
        parts = tuple(_as_flag(name, each) for each in value)
        return parts if name == "kernel" else ",".join(map(str, parts))
    if not isinstance(value, str | PathLike | int | float | None):
        raise SettingsError(f"{name} must be text, a number or a file's name here; deblur.restore takes arrays")
    return fspath(value) if isinstance(value, PathLike) else value
