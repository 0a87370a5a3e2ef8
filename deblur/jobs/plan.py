"""Which file goes where, settled and checked before any is read."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from deblur.errors import SettingsError
from deblur.io.images import check_writable_format, is_image, writable_suffix
from deblur.jobs.guard import check_kernel_format, check_outputs, check_writable, make_folder
from deblur.jobs.inputs import MARK, Input, References, Search
from deblur.jobs.pipes import PIPE, check_target, label
from deblur.jobs.request import Request
from deblur.jobs.resolved import names_seen_from


@dataclass(frozen=True, eq=False)
class Job:
    source: Path
    target: Path
    request: Request
    reference: Path | None = None
    extras: Mapping[str, Path] = field(default_factory=dict)
    """Further files to write about this image, by their flag."""
    config_names: Mapping[Path, str] = field(default_factory=dict)
    """For --save-config. Found beforehand, as a remote worker cannot see our folders."""
    skipped: bool = False

    @property
    def outputs(self) -> list[Path]:
        return [*self.extras.values(), self.target]


@dataclass(frozen=True)
class Order:
    """The paths on a `restore` command line."""

    inputs: Sequence[Path]
    output: str | None = None
    reference: Path | None = None
    extras: Mapping[str, Path] = field(default_factory=dict)
    report: Path | None = None
    recursive: bool = False
    skip_existing: bool = False

    @property
    def is_batch(self) -> bool:
        """Told by what was typed, so that a folder is treated alike however many images it holds today."""
        return len(self.inputs) > 1 or self.inputs[0].is_dir()

    @property
    def output_folder(self) -> Path | None:
        if self.output is None or self.output == str(PIPE):
            return None
        path = Path(self.output)
        return path if self.is_batch or self.output.endswith(("/", os.sep)) or path.is_dir() else None


def plan(order: Order, request: Request) -> list[Job]:
    """A job for each image. Output folders are made, once nothing speaks against the run."""
    _check_usage(order)
    jobs = _jobs(order, request)
    outputs = [(job.target, label(job.source)) for job in jobs]
    outputs += [(path, f"{flag} of {label(job.source)}") for job in jobs for flag, path in job.extras.items()]
    outputs += [(order.report, "--report")] if order.report else []
    references = [job.reference for job in jobs if job.reference]
    check_outputs(outputs, [*(job.source for job in jobs), *references, *request.files])

    if order.skip_existing:
        jobs = [replace(job, skipped=job.target != PIPE and job.target.is_file()) for job in jobs]
    due = [path for job in jobs if not job.skipped for path in job.outputs]
    folders = [order.output_folder] if order.output_folder else []
    folders += [path.parent for job in jobs if order.is_batch and job.source.exists() for path in job.outputs]
    for folder in dict.fromkeys(folders):
        make_folder(folder)
    # An input that is missing fails by itself, and must not be reported as a folder that cannot be written.
    moot = {path for job in jobs if job.source != PIPE and not job.source.exists() for path in job.outputs}
    for path in due + ([order.report] if order.report else []):
        if path not in moot:
            check_writable(path)
    return jobs


def _check_usage(order: Order) -> None:
    folder = order.output_folder
    if order.is_batch and (PIPE in order.inputs or order.output == str(PIPE)):
        raise SettingsError("- carries one image, and cannot be used with a folder or several inputs")
    if folder and PIPE in order.inputs:
        raise SettingsError("stdin has no name to keep, so -o must be a file")
    if folder and is_image(Path(folder)) and not folder.is_dir() and not str(order.output).endswith(("/", os.sep)):
        raise SettingsError(f"with a folder or several inputs, -o must be a folder, not {folder}")
    for flag, path in {**order.extras, "--report": order.report, "--reference": order.reference}.items():
        if path == PIPE:
            raise SettingsError(f"{flag} needs a file, not -")
    if order.reference and not order.reference.exists():
        raise SettingsError(f"--reference {order.reference} does not exist")
    for flag, path in order.extras.items():
        if path.is_dir():
            raise SettingsError(f"{flag} needs the name of a file, and {path} is a folder")
    if "--preview" in order.extras:
        check_writable_format(order.extras["--preview"])
    if "--save-kernel" in order.extras:
        check_kernel_format(order.extras["--save-kernel"])


def _jobs(order: Order, request: Request) -> list[Job]:
    folder = order.output_folder
    ignored = [*request.files, *filter(None, [folder, order.reference])]
    search = Search(order.recursive, ignored, tuple(f".{path.name}" for path in order.extras.values()))
    inputs = search.inputs(order.inputs)
    if order.output is None:  # `deblur restore *.png`, run again, names the first run's outputs too
        earlier = {_target(each, order, folder) for each in inputs if each.path != PIPE}
        inputs = [each for each in inputs if each.path not in earlier]
    references = References(order.reference) if order.reference and order.reference.is_dir() else None
    jobs = []
    for each in inputs:
        target = _target(each, order, folder)
        if not order.is_batch:
            check_target(target)
        extras = {
            flag: path.parent / f"{each.name}.{path.name}" if order.is_batch else path
            for flag, path in order.extras.items()
        }
        reference = references.match(each.name) if references else order.reference
        names = names_seen_from(extras["--save-config"], request) if "--save-config" in extras else {}
        jobs.append(Job(each.path, target, request, reference, extras, names))
    return jobs


def _target(each: Input, order: Order, folder: Path | None) -> Path:
    suffix = writable_suffix(each.path.suffix)
    if folder:
        return folder / each.name.with_suffix(suffix)
    if order.output is not None:
        return Path(order.output)
    return PIPE if each.path == PIPE else each.path.with_name(f"{each.path.stem}{MARK}{suffix}")
