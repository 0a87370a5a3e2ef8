"""Which file goes where, settled and checked before any is read."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from deblur.errors import SettingsError
from deblur.io.images import check_writable_format, is_image, split_name, writable_suffix
from deblur.jobs.pipes import PIPE, check_target, label
from deblur.jobs.planning.guard import check_kernel_format, check_outputs, check_own_folder, check_writable, make_folder
from deblur.jobs.planning.inputs import MARK, Input, References, Search
from deblur.jobs.planning.saved_settings import names_seen_from
from deblur.jobs.planning.side_files import check_side_file
from deblur.jobs.planning.unfinished import is_finished
from deblur.jobs.request.loading import Request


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
    alone: bool = False
    """No part of a batch: it has the whole cluster, and settings that do not suit it end the command."""
    illustrated: bool = False
    """Its record is to bring pictures for the page."""
    reported: bool = False
    """Its record goes into a report, so it is not finished when its output is written."""

    @property
    def inputs(self) -> list[Path]:
        return [self.source, self.reference] if self.reference else [self.source]

    @property
    def outputs(self) -> list[Path]:
        return [*self.extras.values(), self.target]


def folder_of_page(page: Path) -> Path:
    """Named as browsers name theirs, which some file managers then move along with the page."""
    return page.with_name(f"{page.stem}_files")


@dataclass(frozen=True)
class Plan:
    """The paths on a `restore` command line, and the jobs that they come to."""

    request: Request
    inputs: Sequence[Path]
    output: str | None = None
    reference: Path | None = None
    extras: Mapping[str, Path] = field(default_factory=dict)
    report: Path | None = None
    recursive: bool = False
    skip_existing: bool = False

    @cached_property
    def is_batch(self) -> bool:
        """Told by what was typed, so that a folder is treated alike however many images it holds today."""
        return len(self.inputs) > 1 or self.inputs[0].is_dir()

    @property
    def page(self) -> Path | None:
        """The report, if it is to be a page and not a table."""
        return self.report if self.report and self.report.suffix.lower() in (".html", ".htm") else None

    @cached_property
    def _folder(self) -> Path | None:
        if self.output is None or self.output == str(PIPE):
            return None
        path = Path(self.output)
        return path if self.is_batch or self.output.endswith(("/", os.sep)) or path.is_dir() else None

    def jobs(self) -> list[Job]:
        """A job for each image. Output folders are made, once nothing speaks against the run."""
        self._check_usage()
        references = References(self.reference) if self.reference and self.reference.is_dir() else None
        jobs = [
            self._job(each, references.match(each.name) if references else self.reference) for each in self._found()
        ]
        outputs = [(job.target, label(job.source)) for job in jobs]
        outputs += [(path, f"{flag} of {label(job.source)}") for job in jobs for flag, path in job.extras.items()]
        outputs += [(self.report, "--report")] if self.report else []
        inputs = [*(path for job in jobs for path in job.inputs), *self.request.files]
        check_outputs(outputs, inputs)
        if self.page:
            check_own_folder(folder_of_page(self.page), [*inputs, *(path for path, _ in outputs)])
        self._check_side_files(jobs)

        # An input that is missing fails by itself, and must not be reported as a folder that cannot be written.
        present = [job for job in jobs if job.source == PIPE or job.source.exists()]
        folders = [self._folder] if self._folder else []
        folders += [path.parent for job in present if self.is_batch for path in job.outputs]
        for folder in dict.fromkeys(folders):
            make_folder(folder)
        due = [path for job in present if not job.skipped for path in job.outputs]
        for path in due + ([self.report] if self.report else []):
            check_writable(path)
        return jobs

    def _check_side_files(self, jobs: Sequence[Job]) -> None:
        # A batch writes under other names than the typed ones. Those are checked too, because a picture that was taken
        # for a flag's value would silently be left out of the batch.
        files = [*self.extras.items(), *([("--report", self.report)] if self.report else [])]
        files += [pair for job in jobs if not job.skipped for pair in job.extras.items()]
        kernels = [self.request.settings.for_channel(0).kernel]
        for flag, path in dict.fromkeys(files):
            check_side_file(flag, path, kernels)

    def _check_usage(self) -> None:
        folder = self._folder
        if self.is_batch and (PIPE in self.inputs or self.output == str(PIPE)):
            raise SettingsError("- carries one image, and cannot be used with a folder or several inputs")
        if folder and PIPE in self.inputs:
            raise SettingsError("stdin has no name to keep, so -o must be a file")
        if folder and is_image(folder) and not folder.is_dir() and not str(self.output).endswith(("/", os.sep)):
            raise SettingsError(
                f"with a folder or several inputs, -o must be a folder, not {folder}; was its name forgotten?"
            )
        for flag, path in {**self.extras, "--report": self.report, "--reference": self.reference}.items():
            if path == PIPE:
                raise SettingsError(f"{flag} needs a file, not -")
        if self.reference and not self.reference.exists():
            raise SettingsError(f"--reference {self.reference} does not exist")
        for flag, path in self.extras.items():
            if path.is_dir():
                raise SettingsError(f"{flag} needs the name of a file, and {path} is a folder")
        if "--preview" in self.extras:
            check_writable_format(self.extras["--preview"])
        if "--save-kernel" in self.extras:
            check_kernel_format(self.extras["--save-kernel"])

    def _found(self) -> list[Input]:
        ignored = [*self.request.files, *filter(None, [self._folder, self.reference])]
        search = Search(self.recursive, ignored, tuple(f".{path.name}" for path in self.extras.values()))
        found = search.inputs(self.inputs)
        # `deblur restore *.png`, run again, names the first run's outputs too.
        earlier = {self._target(each) for each in found if self.output is None and each.path != PIPE}
        return [each for each in found if each.path not in earlier]

    def _job(self, each: Input, reference: Path | None) -> Job:
        target, extras = self._target(each), self.extras
        if self.is_batch:
            extras = {flag: path.parent / f"{each.name}.{path.name}" for flag, path in extras.items()}
        else:
            check_target(target)
        names = names_seen_from(extras["--save-config"], self.request) if "--save-config" in extras else {}
        skipped = self.skip_existing and is_finished(target)
        alone, illustrated, reported = not self.is_batch, self.page is not None, self.report is not None
        return Job(each.path, target, self.request, reference, extras, names, skipped, alone, illustrated, reported)

    def _target(self, each: Input) -> Path:
        stem, own = split_name(each.path)
        suffix = writable_suffix(own)
        if self._folder:
            return self._folder / each.name.parent / f"{stem}{suffix}"
        if self.output is not None:
            return Path(self.output)
        return PIPE if each.path == PIPE else each.path.with_name(f"{stem}{MARK}{suffix}")
