"""The public function `restore_files`, which is the command `deblur restore` for use from Python.

It turns its keywords into the values that the command's flags would have, and then runs the same code as the command.
"""

import logging
from contextlib import closing
from os import PathLike, fspath
from pathlib import Path

from deblur.errors import SettingsError
from deblur.jobs.running.run import plan_run

FileName = str | PathLike[str]

_log = logging.getLogger("deblur")


def restore_files(
    *inputs: FileName,
    output: FileName | None = None,
    report: FileName | None = None,
    config: FileName | None = None,
    recursive: bool = False,
    skip_existing: bool = False,
    same_settings: bool = False,
    series: int | None = None,
    reference: FileName | None = None,
    preview: FileName | None = None,
    history: FileName | None = None,
    save_kernel: FileName | None = None,
    save_config: FileName | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **settings: object,
) -> list[dict[str, object]]:
    """Deblur image files, or folders of them, as the command `deblur restore` does.

    The files may have any supported format, and the outputs keep their metadata. To deblur an array, use `restore`.

    `preview`, `history`, `save_kernel` and `save_config` name side files, each of which describes one image. With a
    folder or several inputs, the image's name goes in front: `preview="looks/p.png"` writes `looks/a.jpg.p.png` for
    `a.jpg`. Warnings that belong to no one image go to the logger `deblur`.

    Args:
        *inputs: The image files, and folders of images, to restore.
        output: A file for a single input, or a folder, in which the outputs keep the names of their inputs. By default,
            each output is `NAME.deblurred.EXT` beside its input.
        report: A file for the records: a review page if its name ends in `.html` or `.htm`, and otherwise a CSV table.
            The entries of earlier runs in that file are kept.
        config: A YAML file of settings. Those in `settings` override it.
        recursive: Whether to look for images in subfolders too.
        skip_existing: Whether to skip each image whose output is already finished, so as to resume a batch.
        same_settings: Whether to make the automatic choices once, on the middle input, and use them for all.
        series: Which series (image) of a microscope's file to restore, counted from 1. By default, all are restored.
        reference: The sharp original, against which SNR, PSNR and SSIM are measured. It may be a folder with an
            original for each input, under the same name or the same stem.
        preview: An image file in which to show the input and the output side by side, with the blur.
        history: A CSV file for the objective and the residuals of each iteration. The image is then solved without
            tiles, which takes more memory.
        save_kernel: A file for the normalised kernel or kernel field, whether it was given or estimated.
        save_config: A YAML file for all settings, with the automatic choices filled in. As `config`, it gives the same
            pixels again.
        jobs: The number of cores to use. By default, the files are restored one after another in this process, each on
            all cores. Above 1, several files run in worker processes, so on macOS and Windows a script needs an
            `if __name__ == "__main__":` guard.
        scheduler: The address of a Dask scheduler, such as `tcp://HOST:8786`. Its cluster then restores the files of a
            batch, or the tiles of a single image.
        **settings: Any setting that has a flag, given as text, a number or a file's name, and not as an array. `kernel`
            is a spec such as `"disk:radius=3"`, a file's name, or a tuple with one of these for each channel. Two more
            keywords are taken: `depth`, the output's type (8, 16, "float" or "counts"; by default the input's), and
            `max_pixels`, above which a file is refused unread.

    Returns:
        A record for each image, in the order of the inputs, with the fields that `--json` prints. `outcome` is
        "restored", "partial", "sharp", "unsolved", "skipped" or "failed". An image that fails has its cause in `error`,
        and does not stop the others.

    Raises:
        SettingsError: A setting is wrong, or an output would overwrite an input or another picture.
        DeblurError: There are no images, or the outputs cannot be written.
    """
    if not inputs:
        raise SettingsError("restore_files needs a file or a folder")
    if not isinstance(scheduler, str | None):
        raise SettingsError(f"scheduler must be an address such as tcp://HOST:8786, not {scheduler!r}")
    path_options = {"report": report, "config": config, "reference": reference, "preview": preview, "history": history}
    path_options |= {"save_kernel": save_kernel, "save_config": save_config}
    options = {name: _as_flag(name, value) for name, value in settings.items()}
    options |= {name: _as_path(name, value) for name, value in path_options.items()}
    options |= {"output": _as_name("output", output) if output else None, "scheduler": scheduler}
    options |= {"recursive": recursive, "skip_existing": skip_existing, "series": series, "jobs": jobs}
    options["same_settings"] = same_settings
    run = plan_run([Path(_as_name("an input", each)) for each in inputs], options, _log.warning)
    with closing(run.execute(processes=jobs is not None)) as finished_jobs:
        records = dict(finished_jobs)
    return [records[job].as_dict() for job in run.jobs]


def _as_path(keyword: str, value: object) -> Path | None:
    """Return the value of an optional file keyword as a path, or None if it is None, False or empty."""
    name = "" if value is None or value is False else _as_name(keyword, value)
    return Path(name) if name else None


def _as_name(keyword: str, value: object) -> str:
    """Return a file's name as text. `keyword` names the argument in the error for a value of any other type."""
    if not isinstance(value, str | PathLike):
        raise SettingsError(f"{keyword} must be the name of a file here, not a value of type {type(value).__name__}")
    return str(fspath(value))


def _as_flag(name: str, value: object) -> object:
    """Return the value of the setting `name` in the form that its command-line flag would have.

    A sequence becomes comma-separated text, as for `--region`. A sequence of kernels stays a tuple, because `--kernel`
    is repeated for each channel.
    """
    if isinstance(value, tuple | list):
        parts = tuple(_as_flag(name, each) for each in value)
        return parts if name == "kernel" else ",".join(map(str, parts))
    if not isinstance(value, str | PathLike | int | float | None):
        raise SettingsError(f"{name} must be text, a number or a file's name here; deblur.restore takes arrays")
    return fspath(value) if isinstance(value, PathLike) else value
