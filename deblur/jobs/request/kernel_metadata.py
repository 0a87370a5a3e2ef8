"""What the files state, put into the settings: the optics, the voxel sizes, and a kernel's channels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from deblur.errors import SettingsError
from deblur.io.kernels.files import KernelFile, voxel_size_of
from deblur.io.picture import Picture
from deblur.jobs.request.optics import with_file_optics
from deblur.model.kernel_specs import MICROSCOPES, parse_spec
from deblur.model.kernels import is_spec
from deblur.model.measured import MeasuredKernel
from deblur.restoration.prepare.given_kernels import is_cut_out, preprocesses_kernel
from deblur.settings import Settings


def with_kernel_metadata(settings: Settings, picture: Picture, files: Sequence[KernelFile]) -> Settings:
    """What the user typed wins."""
    axes = settings.axes or picture.axes
    count = picture.pixels.shape[axes.index("C")] if "C" in axes and len(axes) == picture.pixels.ndim else 1
    count = len(settings.channels or ()) or count
    requested = [settings.for_channel(index) for index in range(count)]
    kernels = [_kernel(own, index, count, picture, files) for index, own in enumerate(requested)]
    if all(kernel is own.kernel for kernel, own in zip(kernels, requested, strict=True)):
        return settings
    if settings.voxel_size is None and any(isinstance(each, MeasuredKernel | str) for each in kernels):
        sizes = voxel_size_of(picture)
        settings = replace(settings, voxel_size=sizes[: 1 if settings.z_step else 2] or None)
    if count == 1 and not settings.channels:
        return replace(settings, kernel=kernels[0])
    channels = settings.channels or ({},) * count
    return replace(settings, channels=tuple(own | {"kernel": k} for own, k in zip(channels, kernels, strict=True)))


def _kernel(requested: Settings, channel: int, count: int, picture: Picture, files: Sequence[KernelFile]) -> object:
    kernel = requested.kernel
    if is_spec(kernel):
        spec = parse_spec(kernel)
        return str(with_file_optics(spec, picture.optics, channel)) if spec.family in MICROSCOPES else kernel
    file = next((file for file in files if file.table is kernel), None)
    if file is None or not (preprocesses_kernel(requested) or file.table.ndim > 3):
        return kernel
    if file.colours is not None and (file.colours.shape[-1] == 3 or picture.format_suffix in (".jpg", ".jpeg")):
        colours = file.colours.repeat(3 // file.colours.shape[-1], axis=-1)
        if is_cut_out(colours):
            return colours
    if len(file.channels) not in (1, count):
        raise SettingsError(f"the kernel has {len(file.channels)} channels, but the image has {count}")
    values = file.channels[channel % len(file.channels)]
    return MeasuredKernel(values, file.voxel_size) if file.voxel_size else values
