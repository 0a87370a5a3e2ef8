"""A kernel into a file: drawn from a spec, or estimated from an image."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from deblur.errors import SettingsError
from deblur.io.kernels import write_kernel
from deblur.jobs import pipes
from deblur.jobs.planning.guard import check_kernel_format, check_output
from deblur.jobs.request import Request
from deblur.model.kernels import is_estimated, make_kernel


@dataclass(frozen=True)
class SavedKernel:
    shape: tuple[int, ...]
    fitted: str | None = None
    warning: str | None = None


def draw_kernel(spec: str, target: Path) -> SavedKernel:
    kernel = make_kernel(spec)
    check_kernel_format(target)
    write_kernel(target, kernel)
    return SavedKernel(kernel.shape)


def estimate_kernel_file(source: Path, target: Path, request: Request) -> SavedKernel:
    from deblur.restoration.api import estimate_blur_of

    if request.settings.channels or not is_estimated(request.settings.kernel):
        raise SettingsError("to estimate from an image, the kernel must be auto, auto:size=N or TYPE:auto")
    check_kernel_format(target)
    check_output(target, [source, *request.files])
    picture = pipes.load(source, request.max_pixels)
    estimate = estimate_blur_of(picture.pixels, hidden=picture.hidden, **{"kernel": "auto"} | request.keywords(picture))
    write_kernel(target, estimate.kernel)
    return SavedKernel(estimate.kernel.shape, estimate.spec, estimate.warning)
