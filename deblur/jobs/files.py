"""`deblur restore` as a function."""

import logging
from contextlib import closing
from os import PathLike, fspath
from pathlib import Path

from deblur.errors import SettingsError
from deblur.jobs.running.run import plan_run

Name = str | PathLike[str]

_log = logging.getLogger("deblur")


def restore_files(
    *inputs: Name,
    output: Name | None = None,
    report: Name | None = None,
    config: Name | None = None,
    recursive: bool = False,
    skip_existing: bool = False,
    series: int | None = None,
    reference: Name | None = None,
    preview: Name | None = None,
    history: Name | None = None,
    save_kernel: Name | None = None,
    save_config: Name | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **settings: object,
) -> list[dict[str, object]]:
    """Deblur files or folders as the command does, in any format and with their metadata.

    Each keyword means what its flag does, and `settings` may hold `depth` and `max_pixels` too. A kernel is a spec or
    a file's name, or a tuple with one for each channel. The answer has the record that `--json` gives for each file;
    one that failed has an `error`.

    Without `jobs`, the files are restored one after another in this process, each on all cores. With `jobs` above 1,
    several run in worker processes, so on macOS and Windows a script needs an `if __name__ == "__main__":` guard.

    Raises:
        SettingsError: A setting is wrong, or an output would overwrite an input or another picture.
        DeblurError: There are no images, or the outputs cannot be written.
    """
    if not inputs:
        raise SettingsError("restore_files needs a file or a folder")
    if not isinstance(scheduler, str | None):
        raise SettingsError(f"scheduler must be an address such as tcp://HOST:8786, not {scheduler!r}")
    files = {"report": report, "config": config, "reference": reference, "preview": preview, "history": history}
    files |= {"save_kernel": save_kernel, "save_config": save_config}
    options = {name: _as_flag(name, value) for name, value in settings.items()}
    options |= {name: _as_path(name, value) for name, value in files.items()}
    options |= {"output": _as_name("output", output) if output else None, "scheduler": scheduler}
    options |= {"recursive": recursive, "skip_existing": skip_existing, "series": series, "jobs": jobs}
    run = plan_run([Path(_as_name("an input", each)) for each in inputs], options, _log.warning)
    with closing(run.outcomes(processes=jobs is not None)) as outcomes:
        records = dict(outcomes)
    return [records[job].as_dict() for job in run.jobs]


def _as_path(keyword: str, value: object) -> Path | None:
    name = "" if value is None or value is False else _as_name(keyword, value)
    return Path(name) if name else None


def _as_name(keyword: str, value: object) -> str:
    if not isinstance(value, str | PathLike):
        raise SettingsError(f"{keyword} must be the name of a file here, not a value of type {type(value).__name__}")
    return str(fspath(value))


def _as_flag(name: str, value: object) -> object:
    if isinstance(value, tuple | list):
        parts = tuple(_as_flag(name, each) for each in value)
        return parts if name == "kernel" else ",".join(map(str, parts))
    if not isinstance(value, str | PathLike | int | float | None):
        raise SettingsError(f"{name} must be text, a number or a file's name here; deblur.restore takes arrays")
    return fspath(value) if isinstance(value, PathLike) else value
