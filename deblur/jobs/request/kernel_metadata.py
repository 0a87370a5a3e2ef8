"""Completes the kernels in the settings with metadata from the image's file and from the kernel's file.

A spec names a kernel by its family (its type) and parameters. A microscope spec such as `widefield` gets its missing
optical parameters from the image. A kernel from a file gets that file's voxel size, so that it can later be resampled
to the image's, and a file with several channels gives each image channel its own kernel.
"""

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
from deblur.restoration.prepare.given_kernels import is_photo_cut_out, preprocesses_kernel
from deblur.settings import Settings


def with_kernel_metadata(settings: Settings, picture: Picture, files: Sequence[KernelFile]) -> Settings:
    """Complete each channel's kernel from the metadata. Values that the user gave are never replaced.

    Args:
        settings: The settings that the user requested.
        picture: The image to restore.
        files: The kernel files that were loaded for `settings`.

    Returns:
        The settings with the completed kernels, and with the image's voxel size if those need it.

    Raises:
        SettingsError: A kernel file has several channels, but not as many as the image.
    """
    axes = settings.axes or picture.axes
    channel_count = picture.pixels.shape[axes.index("C")] if "C" in axes and len(axes) == picture.pixels.ndim else 1
    channel_count = len(settings.channels or ()) or channel_count
    requested = [settings.for_channel(index) for index in range(channel_count)]
    kernels = [_channel_kernel(each, index, channel_count, picture, files) for index, each in enumerate(requested)]
    if all(kernel is channel.kernel for kernel, channel in zip(kernels, requested, strict=True)):
        return settings
    # A measured PSF and a microscope spec both need the image's voxel size, which is (pixel, plane) in nm.
    if settings.voxel_size is None and any(isinstance(each, MeasuredKernel | str) for each in kernels):
        sizes = voxel_size_of(picture)
        # A `z_step` from the user replaces the file's distance between planes.
        settings = replace(settings, voxel_size=sizes[: 1 if settings.z_step else 2] or None)
    if channel_count == 1 and not settings.channels:
        return replace(settings, kernel=kernels[0])
    channels = settings.channels or ({},) * channel_count
    with_kernels = (channel | {"kernel": kernel} for channel, kernel in zip(channels, kernels, strict=True))
    return replace(settings, channels=tuple(with_kernels))


def _channel_kernel(
    requested: Settings, channel: int, channel_count: int, picture: Picture, files: Sequence[KernelFile]
) -> object:
    """Return the kernel for the image channel with index `channel`, whose settings are `requested`.

    The result is `requested.kernel` itself if the metadata add nothing to it.
    """
    kernel = requested.kernel
    if is_spec(kernel):
        spec = parse_spec(kernel)
        return str(with_file_optics(spec, picture.optics, channel)) if spec.family in MICROSCOPES else kernel
    # A file's `table` is the array of all its weights, which the settings hold as the kernel.
    file = next((file for file in files if file.table is kernel), None)
    # A file's weights are used as they are if preprocessing (`mend_kernel`) is off, unless they are a 3-D PSF with a
    # channel axis.
    if file is None or not (preprocesses_kernel(requested) or file.table.ndim > 3):
        return kernel
    # A kernel that was cut out of a photograph is passed on as 8-bit RGB, by which the preprocessing recognises it.
    # A grey file can count as such a cut-out only if the image is a JPEG.
    if file.colours is not None and (file.colours.shape[-1] == 3 or picture.format_suffix in (".jpg", ".jpeg")):
        colours = file.colours.repeat(3 // file.colours.shape[-1], axis=-1)
        if is_photo_cut_out(colours):
            return colours
    if len(file.channels) not in (1, channel_count):
        raise SettingsError(f"the kernel has {len(file.channels)} channels, but the image has {channel_count}")
    values = file.channels[channel % len(file.channels)]
    return MeasuredKernel(values, file.voxel_size) if file.voxel_size else values
