"""The work of `deblur kernel`: saves a kernel that is built from a spec, or estimated from an image.

A spec names a kernel by its type and parameters, as in `disk:radius=3`.
"""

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
    """What was saved, for the command to print.

    Attributes:
        blur: The kernel, or the kernel field of a blur that varies across the frame.
        fitted: The spec with its fitted parameters, if a parametric kernel was estimated.
        warnings: Warnings about the estimate, and about what the file's format could not hold.
    """

    blur: np.ndarray | KernelField
    fitted: str | None = None
    warnings: Sequence[str] = ()

    @property
    def size(self) -> str:
        """The kernel's size as text, width first, or the number of kernels in a kernel field."""
        if isinstance(self.blur, KernelField):
            # `nodes` holds the numbers of rows and of columns in the field's grid of kernels.
            return "a field of {1}×{0} kernels".format(*self.blur.nodes)
        return "×".join(map(str, self.blur.shape[::-1]))


def save_spec_kernel(spec: str, target: Path) -> SavedKernel:
    """Build the kernel of `spec`, such as "disk:radius=3", write it to `target`, and return what was saved."""
    kernel = make_kernel(spec)
    check_kernel_format(target)
    check_kernel_file("-o", target)
    return SavedKernel(kernel, None, write_blur(target, kernel))


def estimate_kernel_file(source: Path, target: Path, request: Request) -> SavedKernel:
    """Estimate the blur of an image file, and save it.

    Args:
        source: The blurred image, or `-` for stdin.
        target: The kernel file to write.
        request: The settings of the estimate.

    Returns:
        What was saved.

    Raises:
        SettingsError: The settings give a kernel or per-channel values, or `target` may not be written.
    """
    from deblur.restoration.api import estimate_blur_of

    if request.settings.channels or not is_estimated(request.settings.kernel):
        raise SettingsError("to estimate from an image, the kernel must be auto, auto:size=N or TYPE:auto")
    check_kernel_format(target)
    check_output(target, [source, *request.input_files])
    check_kernel_file("-o", target)
    picture = pipes.load(source, request.max_pixels)
    settings = {"kernel": "auto"} | request.settings_for(picture, may_use_optics=False)
    estimate = estimate_blur_of(picture.pixels, hidden=picture.hidden, **settings)
    blur = estimate.field or estimate.kernel
    format_warnings = write_blur(target, blur)
    return SavedKernel(blur, estimate.spec, [*filter(None, [estimate.warning]), *format_warnings])
