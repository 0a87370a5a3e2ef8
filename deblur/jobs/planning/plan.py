"""Turns the paths of a `deblur restore` command into jobs, one for each image.

All output paths are decided and checked here, before any image is restored. A side file is a further output that
describes one image: its preview, iteration history, kernel or config.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from deblur.errors import SettingsError
from deblur.io.images import check_writable_format, is_image, split_name, writable_suffix
from deblur.jobs.pipes import PIPE, check_target, label
from deblur.jobs.planning.guard import (
    check_kernel_format,
    check_outputs,
    check_thumbnail_folder,
    check_writable,
    make_folder,
)
from deblur.jobs.planning.inputs import OUTPUT_TAG, Input, InputSearch, References
from deblur.jobs.planning.saved_settings import names_seen_from
from deblur.jobs.planning.side_files import check_side_file
from deblur.jobs.planning.unfinished import is_finished
from deblur.jobs.request.loading import Request


@dataclass(frozen=True, eq=False)
class Job:
    """The restoration of one image file. It holds no pixels of that image, and can be sent to a worker.

    Attributes:
        source: The input file, or `-` for stdin.
        target: The output file, or `-` for stdout.
        request: The settings of the run.
        reference: The sharp original to score the result against, if there is one.
        side_files: The path of each side file to write, by its flag, such as "--preview".
        config_names: What a config from `--save-config` calls each kernel and mask file. The names are found
            beforehand, because a remote worker cannot see the local folders.
        skipped: Whether `--skip-existing` leaves the existing output as it is.
        is_single_image: Whether the job is not part of a batch. Its tiles are then spread over the whole cluster, if
            there is one, and settings that do not suit the image end the command.
        needs_thumbnails: Whether its record must carry thumbnails for the review page.
        has_report: Whether its record goes into a report. The job is then finished only once the record is saved.
    """

    source: Path
    target: Path
    request: Request
    reference: Path | None = None
    side_files: Mapping[str, Path] = field(default_factory=dict)
    config_names: Mapping[Path, str] = field(default_factory=dict)
    skipped: bool = False
    is_single_image: bool = False
    needs_thumbnails: bool = False
    has_report: bool = False

    @property
    def inputs(self) -> list[Path]:
        """The image files that the job reads."""
        return [self.source, self.reference] if self.reference else [self.source]

    @property
    def outputs(self) -> list[Path]:
        """The files that the job writes."""
        return [*self.side_files.values(), self.target]


def folder_of_page(page: Path) -> Path:
    """Return the folder for the thumbnails of the review page `page`.

    It is named as browsers name the folder of a saved page, which some file managers then move along with the page.
    """
    return page.with_name(f"{page.stem}_files")


@dataclass(frozen=True)
class Plan:
    """The paths of a `deblur restore` command, from which `jobs` makes the jobs.

    Attributes:
        request: The settings of the run.
        inputs: The files and folders to restore.
        output: The value of `-o`, kept as text because a closing slash marks a folder.
        reference: The sharp original, or a folder of them.
        side_files: The path that was given for each side file, by its flag.
        report: The file for the table or the review page.
        recursive: Whether to look for images in subfolders.
        skip_existing: Whether to skip images whose output is finished.
    """

    request: Request
    inputs: Sequence[Path]
    output: str | None = None
    reference: Path | None = None
    side_files: Mapping[str, Path] = field(default_factory=dict)
    report: Path | None = None
    recursive: bool = False
    skip_existing: bool = False

    @cached_property
    def is_batch(self) -> bool:
        """Whether there are several inputs or a folder. A folder is a batch however many images it holds."""
        return len(self.inputs) > 1 or self.inputs[0].is_dir()

    @property
    def page(self) -> Path | None:
        """The report's path if it is a review page, or None if it is a table or there is no report."""
        return self.report if self.report and self.report.suffix.lower() in (".html", ".htm") else None

    @cached_property
    def _output_folder(self) -> Path | None:
        """The folder that `-o` names, or None if it names a file or stdout, or was not given."""
        if self.output is None or self.output == str(PIPE):
            return None
        path = Path(self.output)
        return path if self.is_batch or self.output.endswith(("/", os.sep)) or path.is_dir() else None

    def jobs(self) -> list[Job]:
        """Check the plan, create the output folders, and return a job for each image.

        Raises:
            SettingsError: The paths contradict each other, or an output would overwrite a file that must be kept.
            DeblurError: There are no images, or an output cannot be written.
        """
        self._check_usage()
        references = References(self.reference) if self.reference and self.reference.is_dir() else None
        jobs = [
            self._make_job(image, references.match(image.name) if references else self.reference)
            for image in self._find_inputs()
        ]
        outputs = [(job.target, label(job.source)) for job in jobs]
        outputs += [(path, f"{flag} of {label(job.source)}") for job in jobs for flag, path in job.side_files.items()]
        outputs += [(self.report, "--report")] if self.report else []
        inputs = [*(path for job in jobs for path in job.inputs), *self.request.input_files]
        check_outputs(outputs, inputs)
        if self.page:
            check_thumbnail_folder(folder_of_page(self.page), [*inputs, *(path for path, _ in outputs)])
        self._check_side_files(jobs)

        # A missing input fails later, when it is read. It must not be reported here as an unwritable output.
        present = [job for job in jobs if job.source == PIPE or job.source.exists()]
        folders = [self._output_folder] if self._output_folder else []
        folders += [path.parent for job in present if self.is_batch for path in job.outputs]
        for folder in dict.fromkeys(folders):
            make_folder(folder)
        to_write = [path for job in present if not job.skipped for path in job.outputs]
        for path in to_write + ([self.report] if self.report else []):
            check_writable(path)
        return jobs

    def _check_side_files(self, jobs: Sequence[Job]) -> None:
        """Refuse a side file or report that would replace a picture or other data of the user's."""
        # A batch writes under other names than the typed ones. A typed name among the inputs is checked too,
        # because a picture that was taken for a flag's value would silently be left out of the batch.
        input_folders = {job.source.parent.resolve() for job in jobs}
        files = [
            (flag, path)
            for flag, path in self.side_files.items()
            if not self.is_batch or path.parent.resolve() in input_folders
        ]
        files += [("--report", self.report)] if self.report else []
        files += [pair for job in jobs if not job.skipped for pair in job.side_files.items()]
        kernels = [self.request.settings.for_channel(0).kernel]
        for flag, path in dict.fromkeys(files):
            check_side_file(flag, path, kernels)

    def _check_usage(self) -> None:
        """Raise `SettingsError` for a path, or a combination of paths, that the command cannot use."""
        folder = self._output_folder
        if self.is_batch and (PIPE in self.inputs or self.output == str(PIPE)):
            raise SettingsError("- carries one image, and cannot be used with a folder or several inputs")
        if folder and PIPE in self.inputs:
            raise SettingsError("stdin has no name to keep, so -o must be a file")
        if folder and is_image(folder) and not folder.is_dir() and not str(self.output).endswith(("/", os.sep)):
            raise SettingsError(
                f"with a folder or several inputs, -o must be a folder, not {folder}; was its name forgotten?"
            )
        for flag, path in {**self.side_files, "--report": self.report, "--reference": self.reference}.items():
            if path == PIPE:
                raise SettingsError(f"{flag} needs a file, not -")
        if self.reference and not self.reference.exists():
            raise SettingsError(f"--reference {self.reference} does not exist")
        for flag, path in self.side_files.items():
            if path.is_dir():
                raise SettingsError(f"{flag} needs the name of a file, and {path} is a folder")
        if "--preview" in self.side_files:
            check_writable_format(self.side_files["--preview"])
        if "--save-kernel" in self.side_files:
            check_kernel_format(self.side_files["--save-kernel"])

    def _find_inputs(self) -> list[Input]:
        """Find the images to restore, leaving out the run's own outputs, side files, references, kernels and mask."""
        ignored = [*self.request.input_files, *filter(None, [self._output_folder, self.reference])]
        search = InputSearch(self.recursive, ignored, tuple(f".{path.name}" for path in self.side_files.values()))
        images = search.inputs(self.inputs)
        # When `deblur restore *.png` is run again, the wildcard also matches the first run's outputs.
        default_outputs = {self._target(each) for each in images if self.output is None and each.path != PIPE}
        return [each for each in images if each.path not in default_outputs]

    def _make_job(self, image: Input, reference: Path | None) -> Job:
        """Make the job of one image. In a batch, the image's name goes in front of each side file's name."""
        target = self._target(image)
        side_files = self.side_files
        if self.is_batch:
            side_files = {flag: path.parent / f"{image.name}.{path.name}" for flag, path in side_files.items()}
        else:
            check_target(target)
        saved_config = side_files.get("--save-config")
        return Job(
            image.path,
            target,
            self.request,
            reference,
            side_files,
            config_names=names_seen_from(saved_config, self.request) if saved_config else {},
            skipped=self.skip_existing and is_finished(target),
            is_single_image=not self.is_batch,
            needs_thumbnails=self.page is not None,
            has_report=self.report is not None,
        )

    def _target(self, image: Input) -> Path:
        """Return the output's path: in the output folder, as `-o` gave it, or by default beside the input."""
        stem, input_suffix = split_name(image.path)
        suffix = writable_suffix(input_suffix)
        if self._output_folder:
            return self._output_folder / image.name.parent / f"{stem}{suffix}"
        if self.output is not None:
            return Path(self.output)
        return PIPE if image.path == PIPE else image.path.with_name(f"{stem}{OUTPUT_TAG}{suffix}")
