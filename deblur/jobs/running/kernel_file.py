"""A kernel into a file: drawn from a spec, or estimated from an image."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from deblur.errors import SettingsError
from deblur.io.kernels.fields import write_blur
from deblur.jobs import pipes
from deblur.jobs.planning.guard import check_kernel_format, check_output
from deblur.jobs.planning.side_files import check_kernel_file
from deblur.jobs.request.loading import Request
from deblur.model.blurs import KernelField
from deblur.model.kernels import is_estimated, make_kernel


@dataclass(frozen=True)
class SavedKernel:
    blur: np.ndarray | KernelField
    fitted: str | None = None
    warnings: Sequence[str] = ()

    @property
    def size(self) -> str:
        if isinstance(self.blur, KernelField):
            return "a field of {1}×{0} kernels".format(*self.blur.nodes)
        return "×".join(map(str, self.blur.shape[::-1]))


def draw_kernel(spec: str, target: Path) -> SavedKernel:
    kernel = make_kernel(spec)
    check_kernel_format(target)
    check_kernel_file("-o", target)
    return SavedKernel(kernel, None, write_blur(target, kernel))


def estimate_kernel_file(source: Path, target: Path, request: Request) -> SavedKernel:
    from deblur.restoration.api import estimate_blur_of

    if request.settings.channels or not is_estimated(request.settings.kernel):
        raise SettingsError("to estimate from an image, the kernel must be auto, auto:size=N or TYPE:auto")
    check_kernel_format(target)
    check_output(target, [source, *request.files])
    check_kernel_file("-o", target)
    picture = pipes.load(source, request.max_pixels)
    estimate = estimate_blur_of(picture.pixels, hidden=picture.hidden, **{"kernel": "auto"} | request.keywords(picture))
    losses = write_blur(target, estimate.field or estimate.kernel)
    return SavedKernel(estimate.field or estimate.kernel, estimate.spec, [*filter(None, [estimate.warning]), *losses])
